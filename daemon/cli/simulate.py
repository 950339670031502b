"""`temcal simulate`."""

import asyncio
from pathlib import Path

import click

from temcal.daemon.cli.tables import print_table
from temcal.daemon.core import system, tasks
from temcal.daemon.tools import simulation
from temcal.drivers.simulator import SimulatedBench


@click.command("simulate")
@click.option(
    "--write-config",
    "file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a bench.toml for the simulated instruments to this path.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="Random seed for the simulated noise and weather.",
)
def command(file: Path | None, seed: int) -> None:
    """Run only the simulated instruments, on loopback, until Ctrl-C."""

    async def serve() -> None:
        stopped = asyncio.Event()
        system.on_signals(stopped.set)
        with SimulatedBench(seed=seed) as bench:
            if file is not None:
                simulation.write_config(file, simulation.config_text(bench))
            print_table([], {**bench.resources, "control": bench.control_resource}.items())
            then = f" Now run: temcal run -c {file}" if file else ""
            click.echo(f"The simulated instruments run until Ctrl-C.{then}", err=True)
            await stopped.wait()

    tasks.run(serve())
