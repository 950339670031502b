"""`temcal status`."""

import time

import click

from temcal.daemon.bus.api.acquire import InstrumentStatus
from temcal.daemon.bus.api.overview import Overview, overview, relies_on_alert
from temcal.daemon.bus.session import connect
from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.cli.tables import print_table
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.times import NS_PER_S, parse_time_ns

_COLOURS = {"up": "green", "starting": "yellow", "faulty": "yellow", "down": "red"}


async def _ask(config: Config) -> Overview:
    async with connect(config) as session:
        return overview(config.name, await session.statuses(), needs_alert=relies_on_alert(config))


def _print_instruments(instruments: dict[str, InstrumentStatus]) -> None:
    rows = (
        [
            name,
            each.state,
            "" if each.poll_s is None else f"{each.poll_s * 1000:.0f} ms",
            str(each.missed),
            ", ".join(each.channels),
            each.problem or "",
        ]
        for name, each in instruments.items()
    )
    print_table(["instrument", "state", "poll", "missed", "channels", ""], rows, colours=_COLOURS)
    click.echo()


def _facts(status: Overview) -> list[tuple[str, str]]:
    store = status.store
    if store is None:
        stored = "`record` is not running for this bench"
    elif store.last_stored is None:
        stored = f"{store.name}; nothing stored since it started"
    else:
        age_s = (time.time_ns() - parse_time_ns(store.last_stored)) / NS_PER_S
        name = store.name or "no `record` of its own"
        stored = f"{name}; the last stored reading is {age_s:.0f} s old"
    model = status.model
    alerts = [f"{alert.rule} ({alert.state})" for alert in status.alerts]
    rows = [
        ("roles", ", ".join(status.roles)),
        ("store", stored),
        ("backlog", f"{status.backlog} readings"),
        ("model", model.verdict if model else status.model_note or "none"),
        ("alerts", ", ".join(alerts) or ("none" if "alert" in status.roles else "not watched")),
    ]
    reports = (status.model_held, status.model_misfit, status.coefficient_change)
    rows += [("drift", text) for text in reports if text]
    if status.not_derived:
        reasons = dict.fromkeys(status.not_derived.values())
        rows.append(("not derived", f"{', '.join(status.not_derived)}: {'; '.join(reasons)}"))
    if (rf := status.rf) and rf.on is not None:
        rows.append(("RF", f"{'on' if rf.on else 'off'}: {rf.why}"))
    if run := status.calibration:
        progress = f"{run.id}: {run.state}, {run.done} of {run.total}"
        rows.append((run.procedure, progress + (f". {run.reason}" if run.reason else "")))
    return rows + [("problem", problem) for problem in status.problems]


@click.command("status")
@config_option
@json_option
def command(config: Config, as_json: bool) -> None:
    """Show instruments, backlog, model and alerts. Exits 0 once the daemon is ready."""
    status = tasks.run(_ask(config))
    if not status.roles:
        raise JobError(
            f'No role of bench "{config.name}" answers. '
            f"Start them with `temcal run -c {config.file}`."
        )
    if as_json:
        print_json(status)
    else:
        click.secho(config.name + (" (simulated)" if config.bench.simulated else ""), bold=True)
        if status.instruments:
            _print_instruments(status.instruments)
        print_table([], _facts(status), colours={"problem": "red"})
    if not status.ready:
        raise JobError("The daemon is not ready yet, or one of its roles is restarting.")
