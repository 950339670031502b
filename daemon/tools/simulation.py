"""The `bench.toml` of a simulated bench. Only `demo` and `simulate` import this."""

from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from temcal.analysis.storage import write_atomically
from temcal.daemon.core.errors import UsageError
from temcal.drivers.simulator import SimulatedBench

_FIRST_LINE = "# A simulated bench."


def _table(points: Sequence[tuple[float, float]]) -> str:
    rows = [f'["{hz / 1e6:.9g}MHz", {db:.4f}],' for hz, db in points]
    lines = ["    " + " ".join(rows[at : at + 4]) for at in range(0, len(rows), 4)]
    return "\n".join(["[", *lines, "]"])


def config_text(bench: SimulatedBench, name: str = "simulated", alert_after: str = "2min") -> str:
    template = resources.files("temcal.daemon.config.templates").joinpath("simulated.toml")
    return Template(template.read_text(encoding="utf-8")).substitute(
        {key: _table(points) for key, points in bench.world.true_tables().items()},
        name=name,
        alert_after=alert_after,
        control=bench.control_resource,
        **{driver.replace("-", "_"): resource for driver, resource in bench.resources.items()},
    )


def write_config(file: Path, text: str) -> None:
    """Write atomically, since a script may wait for it. A real bench's file is never replaced."""
    if file.exists() and (old := file.read_bytes()) and not old.startswith(_FIRST_LINE.encode()):
        raise UsageError(f"{file} exists, and is not a simulated bench's. Choose another place.")
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, text.encode())
