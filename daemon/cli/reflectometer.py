"""`temcal reflectometer`."""

import csv
import os
from pathlib import Path
from typing import Any

import click

from temcal.analysis.storage import write_atomically
from temcal.daemon.bus.api.sweeps import COUPLING, REFLECTOMETER, FetchRequest, ReflectometerRequest
from temcal.daemon.bus.session import call, connect
from temcal.daemon.cli import sweeping
from temcal.daemon.cli.options import Between, config_option, json_option, print_json
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import UsageError


async def _measure(config: Config, request: ReflectometerRequest) -> tuple[str, str]:
    async with connect(config) as session:
        run_id = await sweeping.run_attached(session, REFLECTOMETER, request)
        return run_id, (await session.call(COUPLING, FetchRequest(run_id))).csv


def _points(table: str) -> list[dict[str, Any]]:
    _, *rows = csv.reader(table.splitlines())
    return [
        {
            "frequency": float(hz),
            "forward_coupling": float(db),
            "sd": float(sd) if sd else None,
            "simulated": simulated == "true",
        }
        for hz, db, sd, simulated in rows
    ]


@click.command("reflectometer")
@config_option
@sweeping.sweep_options
@click.option(
    "--pad",
    "pad_db",
    type=Between(0, 100),
    default=0.0,
    show_default=True,
    help="Loss in dB of an attenuator in front of the `through` sensor.",
)
@click.option(
    "-o",
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the table to this new file, rather than to standard output.",
)
@json_option
def command(config: Config, out: Path | None, as_json: bool, **given: Any) -> None:
    """Calibrate the reflectometer against a sensor at its output.

    First connect the `through` sensor in place of the cell. The result is a table for
    reflectometer.forward_coupling. RF stays off afterwards, so that you can reconnect the cell.
    """
    if out is not None and out.exists():
        raise UsageError(f"{out} exists, and a bench may rely on it. Choose another name.")
    if out is not None and not os.access(out.absolute().parent, os.W_OK):
        raise UsageError(f"{out} cannot be written. Choose a folder that you may write to.")
    if (request := ReflectometerRequest(**given)).dry_run:
        plan = call(config, REFLECTOMETER, request)
        sweeping.show_plan(plan, as_json)
        return
    run_id, table = tasks.run(_measure(config, ReflectometerRequest(**given, attached=True)))
    if out is not None:
        write_atomically(out, table.encode())
    if as_json:
        print_json({"id": run_id, "points": _points(table)})
    elif out is None:
        click.echo(table, nl=False)
    click.echo(
        f"RF is off. Reconnect the cell, name {out or 'this table'} as "
        "reflectometer.forward_coupling, and reload. `temcal calibrate --tone` brings back a tone.",
        err=True,
    )
