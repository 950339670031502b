"""`temcal init`."""

from importlib import resources
from pathlib import Path

import click

from temcal.daemon.core.errors import UsageError


@click.command("init")
@click.argument(
    "folder", metavar="[DIR]", type=click.Path(file_okay=False, path_type=Path), default="."
)
def command(folder: Path) -> None:
    """Write a commented bench.toml into DIR, or into this folder."""
    file = folder / "bench.toml"
    folder.mkdir(parents=True, exist_ok=True)
    template = resources.files("temcal.daemon.config.templates").joinpath("bench.toml")
    try:
        with file.open("xb") as stream:
            stream.write(template.read_bytes())
    except FileExistsError:
        raise UsageError(f"{file} exists, and is left as it is. Name another folder.") from None
    click.echo(
        f"Wrote {file}. Put in your instruments' addresses (`temcal scan` lists them), then:\n"
        f"  temcal check -c {file}\n"
        f"  temcal run -c {file}"
    )
