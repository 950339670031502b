"""`temcal status`."""

import time
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from temcal.daemon.bus.api.overview import overview
from temcal.daemon.bus.session import connect
from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.times import NS_PER_S, parse_time_ns

_STYLES = {"up": "green", "starting": "yellow", "faulty": "yellow", "down": "red"}


async def _ask(config: Config) -> dict[str, Any]:
    async with connect(config) as session:
        return overview(config.name, await session.statuses())


def _instruments(instruments: dict[str, Any]) -> Table:
    table = Table("instrument", "state", "poll", "missed", "channels", "", box=None)
    for name, state in instruments.items():
        table.add_row(
            Text(name),
            Text(state["state"], _STYLES.get(state["state"], "")),
            "" if state["poll_s"] is None else f"{state['poll_s'] * 1000:.0f} ms",
            str(state["missed"]),
            Text(", ".join(state["channels"])),
            Text(state["problem"] or ""),
        )
    return table


def _facts(status: dict[str, Any]) -> Table:
    store = status["store"]
    if store is None:
        stored = "`record` is not running for this bench"
    elif store["last_stored"] is None:
        stored = f"{store['name']}; nothing stored since it started"
    else:
        age_s = (time.time_ns() - parse_time_ns(store["last_stored"])) / NS_PER_S
        name = store["name"] or "no `record` of its own"
        stored = f"{name}; the last stored reading is {age_s:.0f} s old"
    model = status["model"]
    alerts = [f"{alert['rule']} ({alert['state']})" for alert in status["alerts"]]
    rows = [
        ("roles", ", ".join(status["roles"])),
        ("store", stored),
        ("backlog", f"{status['backlog']} readings"),
        ("model", model["verdict"] if model else status["model_note"] or "none"),
        ("alerts", ", ".join(alerts) or ("none" if "alert" in status["roles"] else "not watched")),
    ]
    rows += [
        ("drift", status[key]) for key in ("model_misfit", "coefficient_change") if status[key]
    ]
    if reasons := dict.fromkeys((status["not_derived"] or {}).values()):
        rows.append(("not derived", f"{', '.join(status['not_derived'])}: {'; '.join(reasons)}"))
    if (rf := status["rf"]) and rf["on"] is not None:
        rows.append(("RF", f"{'on' if rf['on'] else 'off'}: {rf['why']}"))
    if run := status["calibration"]:
        progress = f"{run['id']}: {run['state']}, {run['done']} of {run['total']}"
        rows.append((run["procedure"], progress + (f". {run['reason']}" if run["reason"] else "")))
    table = Table(box=None, show_header=False)
    for label, text in rows:
        table.add_row(Text(label, "bold"), Text(text))
    for problem in status["problems"]:
        table.add_row(Text("problem", "bold red"), Text(problem))
    return table


@click.command("status")
@config_option
@json_option
def command(config: Config, as_json: bool) -> None:
    """Show instruments, backlog, model and alerts. Exits 0 once the daemon is ready."""
    status = tasks.run(_ask(config))
    if not status["roles"]:
        raise JobError(
            f'No role of bench "{config.name}" answers. '
            f"Start them with `temcal run -c {config.file}`."
        )
    if as_json:
        print_json(status)
    else:
        console = Console(highlight=False)
        console.print(
            Text(config.name + (" (simulated)" if config.bench.simulated else ""), "bold")
        )
        if status["instruments"]:
            console.print(_instruments(status["instruments"]), "")
        console.print(_facts(status))
    if not status["ready"]:
        raise JobError("The daemon is not ready yet, or one of its roles is restarting.")
