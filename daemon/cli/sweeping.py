"""What `calibrate` and `reflectometer` share: options, the plan, and following a run."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from temcal.analysis.calibration.item import Item
from temcal.daemon.bus import sweep_client
from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.api.sweeps import CALIBRATE, SweepPlan, SweepProgress, SweepRequest
from temcal.daemon.bus.session import Session
from temcal.daemon.cli.options import Parsed, print_json
from temcal.daemon.cli.tables import print_table
from temcal.daemon.config.calibration import MOST_REPEATS
from temcal.daemon.config.schema import positive
from temcal.daemon.core import system, tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.quantities import frequency_hz
from temcal.daemon.core.text import duration_text, one_line
from temcal.drivers.units import hertz_text

A = TypeVar("A", bound=SweepRequest)
F = TypeVar("F", bound=Callable[..., Any])

_FREQUENCY = Parsed("frequency", positive(frequency_hz))


def sweep_options(command: F) -> F:
    """Passes the fields of a `SweepRequest`."""
    options = [
        click.option(
            "--start",
            "start_hz",
            type=_FREQUENCY,
            help='Lowest frequency, such as "10MHz".  [default: calibration.start]',
        ),
        click.option(
            "--stop",
            "stop_hz",
            type=_FREQUENCY,
            help='Highest frequency, such as "1GHz".  [default: calibration.stop]',
        ),
        click.option(
            "--step",
            "step_hz",
            type=_FREQUENCY,
            help='Frequency step, such as "50MHz". Below one step, frequencies follow '
            "1, 2, 5, 10, …  [default: calibration.step]",
        ),
        click.option(
            "--frequency",
            "frequencies_hz",
            type=_FREQUENCY,
            multiple=True,
            help='A frequency to measure instead of a range, such as "100MHz". May be repeated.',
        ),
        click.option(
            "--repeats",
            type=click.IntRange(1, MOST_REPEATS),
            help="How many times the whole sweep is measured.  [default: calibration.repeats]",
        ),
        click.option(
            "--dry-run",
            is_flag=True,
            help="Show the planned points and the checks, and measure nothing.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def show_plan(plan: SweepPlan, as_json: bool) -> None:
    """Print the plan. Raises JobError if one of its checks fails."""
    if as_json:
        print_json(plan)
    else:
        rows = (
            [
                f"{point.frequency / 1e6:.9g}",
                *(
                    f"{dbm:.2f}"
                    for dbm in (point.incident_dbm, point.forward_dbm, point.generator_dbm)
                ),
            ]
            for point in plan.points
        )
        print_table(["MHz", "incident dBm", "forward dBm", "generator dBm"], rows, right=range(4))
        click.echo()
        print_table([], (["ok" if check.ok else "FAILS", check.text] for check in plan.checks))
        if plan.item or plan.serial:
            click.echo(f"\nItem: {one_line(str(Item(plan.item, plan.serial)))}")
        click.echo(f"\n{_outline(plan)}")
    if failures := [check.text for check in plan.checks if not check.ok]:
        raise JobError(f"This run could not start: {'; '.join(failures)}.")


def _outline(plan: SweepPlan) -> str:
    field = f" at {plan.field:g} V/m" if plan.field else ""
    stepped = ", ".join(map(hertz_text, plan.linearity.frequencies))
    seconds = plan.seconds
    lasting = "" if seconds is None else f", about {duration_text(seconds)} after zeroing"
    return (
        f"{len(plan.frequencies)} frequencies × {plan.repeats}{field}"
        f"{stepped and f', and linearity at {stepped}'}: {plan.visits} points to measure"
        f"{lasting}."
    )


async def run_attached(session: Session, command: Command[A, SweepPlan], request: A) -> str:
    """Start a run and follow it to its end. Returns its id.

    Ctrl-C, SIGTERM and closing the terminal abort it.
    """
    interrupted = asyncio.Event()
    system.on_signals(interrupted.set, reload=lambda: None)
    following = asyncio.create_task(_start_and_follow(session, command, request))
    interruption = asyncio.create_task(interrupted.wait())
    await asyncio.wait([following, interruption], return_when=asyncio.FIRST_COMPLETED)
    interruption.cancel()
    # A write to the closed terminal may fail before the signal comes.
    if following.done() and not isinstance(following.exception(), OSError):
        return following.result()
    await tasks.end_task(following, grace_s=0.1)
    await sweep_client.abort(session.call, f"`temcal {command.name}` was interrupted")
    go_on = f" {sweep_client.RESUME_HINT}" if command.name == CALIBRATE.name else ""
    raise JobError(f"Aborted. RF is off, and stays off.{go_on}")


async def _start_and_follow(session: Session, command: Command[A, SweepPlan], request: A) -> str:
    plan = await session.call(command, request)
    click.echo(f"Run {plan.id}: {_outline(plan)}", err=True)
    with _progress_bar() as show:
        await sweep_client.follow(session, plan.id, show)
    return plan.id


def _state_text(progress: SweepProgress) -> str:
    if progress.state == "paused":
        return f"paused, RF off: {progress.reason}"
    if progress.state != "running":
        return {"preparing": "zeroing"}.get(progress.state, progress.state)
    return f"sweep {progress.repeat} of {progress.repeats}"


@contextmanager
def _progress_bar() -> Iterator[Callable[[SweepProgress], None]]:
    """A bar on a terminal. Elsewhere, one line whenever the state or the repeat changes."""
    console, printed = Console(stderr=True), [""]
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("")

        def show(progress: SweepProgress) -> None:
            text, phase = _state_text(progress), f"{progress.state} {progress.repeat}"
            if not console.is_terminal and phase != printed[-1]:
                printed.append(phase)
                click.echo(f"{progress.done}/{progress.total} {text}", err=True)
            if progress.remaining_s is not None and progress.frequency:
                left = duration_text(progress.remaining_s)
                text += f", {hertz_text(progress.frequency)}, {left} left"
            bar.update(task, completed=progress.done, total=progress.total, description=text)

        yield show
