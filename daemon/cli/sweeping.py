"""What `calibrate` and `reflectometer` share: options, the plan, and following a run."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from temcal.daemon.bus.api.steps import Stop
from temcal.daemon.bus.api.sweeps import AbortRequest, ProgressRequest, SweepRequest
from temcal.daemon.bus.session import Session
from temcal.daemon.cli.options import Parsed, print_json
from temcal.daemon.config.calibration import MOST_REPEATS
from temcal.daemon.config.schema import positive
from temcal.daemon.core import system, tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.quantities import frequency_hz
from temcal.drivers.units import hertz_text

F = TypeVar("F", bound=Callable[..., Any])

START_WITHIN_S = 90.0
RF_OFF_WITHIN_S = 30.0
_ASK_EVERY_S = 0.2
_FREQUENCY = Parsed("frequency", positive(frequency_hz))


def sweep_options(command: F) -> F:
    """Passes the fields of a `SweepRequest`."""
    options = [
        click.option("--start", "start_hz", type=_FREQUENCY, help='The lowest, as in "10MHz".'),
        click.option("--stop", "stop_hz", type=_FREQUENCY, help="The highest frequency."),
        click.option("--step", "step_hz", type=_FREQUENCY, help="Below it, points go 1-2-5."),
        click.option(
            "--frequency",
            "frequencies_hz",
            type=_FREQUENCY,
            multiple=True,
            help="One frequency, in place of a range. May be repeated.",
        ),
        click.option("--repeats", type=click.IntRange(1, MOST_REPEATS), help="Whole sweeps."),
        click.option("--dry-run", is_flag=True, help="Show the plan and its checks, with no RF."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def show_plan(plan: dict[str, Any], as_json: bool) -> None:
    """Raises JobError if a check does not hold."""
    if as_json:
        print_json(plan)
    else:
        click.echo(f"{'MHz':>10}  incident dBm  forward dBm  generator dBm")
        for point in plan["points"]:
            click.echo(
                f"{point['frequency'] / 1e6:>10.9g}  {point['incident_dbm']:12.2f}  "
                f"{point['forward_dbm']:11.2f}  {point['generator_dbm']:13.2f}"
            )
        click.echo()
        for check in plan["checks"]:
            click.echo(f"{'ok' if check['ok'] else 'FAILS':7}{check['text']}")
        click.echo(f"\n{_outline(plan)}")
    if failures := [check["text"] for check in plan["checks"] if not check["ok"]]:
        raise JobError(f"This run could not start: {'; '.join(failures)}.")


def _outline(plan: dict[str, Any]) -> str:
    field = f" at {plan['field']:g} V/m" if plan["field"] else ""
    stepped = ", ".join(map(hertz_text, plan["linearity"]["frequencies"]))
    seconds = plan["seconds"]
    lasting = "" if seconds is None else f", about {duration_text(seconds)} after zeroing"
    return (
        f"{len(plan['frequencies'])} frequencies × {plan['repeats']}{field}"
        f"{stepped and f', and linearity at {stepped}'}: {plan['visits']} points to measure"
        f"{lasting}."
    )


async def abort(session: Session, reason: str) -> dict[str, Any]:
    """Through `analyze` if it answers, and straight to `acquire` in any case."""
    through_analyze = asyncio.create_task(
        session.call("analyze", "abort", AbortRequest(reason), timeout_s=RF_OFF_WITHIN_S)
    )
    try:
        reply = await session.call("acquire", "rf-off", Stop(reason), timeout_s=RF_OFF_WITHIN_S)
        await asyncio.wait([through_analyze], timeout=2.0)
    finally:
        await tasks.end_task(through_analyze, grace_s=0.1)
        answered = not through_analyze.cancelled() and through_analyze.exception() is None
    return {
        **reply,
        "stopped": reply["stopped"] or (answered and through_analyze.result()["stopped"]),
    }


async def run_attached(session: Session, name: str, request: SweepRequest) -> str:
    """Start a run and follow it to its end. Returns its id. Ctrl-C and SIGTERM abort it."""
    interrupted = asyncio.Event()
    system.on_signals(interrupted.set, reload=lambda: None)
    following = asyncio.create_task(_start_and_follow(session, name, request))
    interruption = asyncio.create_task(interrupted.wait())
    await asyncio.wait([following, interruption], return_when=asyncio.FIRST_COMPLETED)
    interruption.cancel()
    if following.done():
        return following.result()
    await tasks.end_task(following, grace_s=0.1)
    await abort(session, f"`temcal {name}` was interrupted")
    go_on = " Go on with `temcal calibrate --resume`." if name == "calibrate" else ""
    raise JobError(f"Aborted. RF is off, and stays off.{go_on}")


async def _start_and_follow(session: Session, name: str, request: SweepRequest) -> str:
    plan = await session.call("analyze", name, request, timeout_s=START_WITHIN_S)
    click.echo(f"Run {plan['id']}: {_outline(plan)}", err=True)
    with _progress_bar() as show:
        while (progress := await _progress(session, plan["id"]))["active"]:
            show(progress)
            await asyncio.sleep(_ASK_EVERY_S)
        show(progress)
    if progress["state"] != "done":
        go_on = " Go on with `temcal calibrate --resume`." if progress["resumable"] else ""
        raise JobError(
            f"Run {plan['id']} stopped after {progress['done']} of {progress['total']} points: "
            f"{progress['reason']}. {await _rf_state(session)}{go_on}"
        )
    return str(plan["id"])


async def _progress(session: Session, run_id: str) -> dict[str, Any]:
    lease_s = session.config.calibration.lease_s
    deadline_s, request = time.monotonic() + lease_s, ProgressRequest(run_id, attached=True)
    while True:
        try:
            found = await session.caller.call("analyze", "progress", request, timeout_s=lease_s / 4)
        except JobError as error:
            if time.monotonic() > deadline_s:
                raise JobError(
                    f"Contact with run {run_id} was lost. {error} If `acquire` still runs, it "
                    "switches RF off by itself. Finished points of a calibration are kept."
                ) from None
            await asyncio.sleep(_ASK_EVERY_S)
            continue
        if found is None:
            raise JobError(f"`analyze` was restarted, and run {run_id} ended with it.")
        return dict(found)


async def _rf_state(session: Session) -> str:
    """What `acquire` says, for only the generator's own answer counts."""
    rf: dict[str, Any] = {}
    session.feed.ask_for_statuses()
    for _ in range(15):
        await asyncio.sleep(0.2)
        status = session.feed.status("acquire")
        if (rf := status.detail.get("rf", {}) if status else {}).get("on") is False:
            return "RF is off."
    return "RF is on." if rf.get("on") else "RF IS NOT CONFIRMED OFF: look at the generator."


def _stage(progress: dict[str, Any]) -> str:
    if progress["state"] == "paused":
        return f"paused, RF off: {progress['reason']}"
    if progress["state"] != "running":
        return {"preparing": "zeroing"}.get(progress["state"], str(progress["state"]))
    return f"sweep {progress['repeat']} of {progress['repeats']}"


@contextmanager
def _progress_bar() -> Iterator[Callable[[dict[str, Any]], None]]:
    """A bar on a terminal. In a log, a line for each stage."""
    console, said = Console(stderr=True), [""]
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("")

        def show(progress: dict[str, Any]) -> None:
            text, stage = _stage(progress), f"{progress['state']} {progress['repeat']}"
            if not console.is_terminal and stage != said[-1]:
                said.append(stage)
                click.echo(f"{progress['done']}/{progress['total']} {text}", err=True)
            if progress["remaining_s"] is not None and progress["frequency"]:
                left = duration_text(progress["remaining_s"])
                text += f", {hertz_text(progress['frequency'])}, {left} left"
            bar.update(task, completed=progress["done"], total=progress["total"], description=text)

        yield show
