"""`temcal check`."""

import platform
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import click

from temcal.daemon.cli.options import config_option, json_option, print_json
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.redaction import redact
from temcal.daemon.tools.checkup import Checkup, Finding, check_bench, check_setup

_TRACE_HEADING = "# temcal trace 1"


class _TraceFile:
    """The exchange with each instrument, for a bug report. It omits broker and database traffic."""

    def __init__(self, file: Path, config: Config) -> None:
        if file.is_file() and file.stat().st_size:
            with file.open("rb") as earlier:
                if earlier.read(len(_TRACE_HEADING)) != _TRACE_HEADING.encode():
                    raise UsageError(f"{file} exists, and is no trace. Give --trace another file.")
        self._file = file
        self._started_s = time.monotonic()
        self._lines = {name: [f"\n[{name}] {i.driver}"] for name, i in config.instruments.items()}
        self.write()  # Fails on a wrong path before any instrument is queried.

    def add(self, name: str, direction: str, text: str) -> None:
        shown = redact(text).encode("unicode_escape").decode()
        self._lines[name].append(f"{time.monotonic() - self._started_s:8.3f} {direction} {shown}")

    def write(self) -> None:
        software = ", ".join(
            f"{name} {version(name)}" for name in ("temcal", "pyvisa", "pyvisa-py")
        )
        lines = [
            _TRACE_HEADING,
            f"# {software}, Python {platform.python_version()}, {platform.system()}",
            "# seconds, then > sent, < received or # a remark",
            *(line for lines in self._lines.values() for line in lines),
        ]
        self._file.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _print(checkup: Checkup) -> None:
    findings = checkup.instruments + checkup.services
    width = max(len(finding.name) for finding in findings)
    for finding in findings:
        verdict = click.style("ok    ", "green") if finding.ok else click.style("FAILED", "red")
        click.echo(f"{verdict}  {finding.name:{width}}  {finding.summary}")
        for line in _details(finding):
            click.echo(f"{'':{width + 10}}{line}")


def _details(finding: Finding) -> list[str]:
    return [
        *(f"{channel}: {text}" for channel, text in finding.readings.items()),
        *(f"{channel}: {click.style(text, 'red')}" for channel, text in finding.faults.items()),
        *(click.style(f"note: {note}", "yellow") for note in finding.notes),
    ]


@click.command("check")
@config_option
@click.option(
    "--trace",
    "trace_file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the exchange with each instrument to this file, for a bug report.",
)
@json_option
def command(config: Config, trace_file: Path | None, as_json: bool) -> None:
    """Check bench.toml, read each instrument once, and try the broker's topics and the database.

    It never switches RF on, and puts back the settings that it changed. While `acquire` runs, it
    does not query the instruments, and shows their status from `acquire`. It reads the URL of each
    alert target, and sends nothing to it. The exit status is 1 if anything is wrong.
    """
    physics = check_setup(config)
    trace = _TraceFile(trace_file, config) if trace_file else None
    checkup = tasks.run(
        check_bench(config, physics, lambda n: partial(trace.add, n) if trace else None)
    )
    if trace:
        for finding in checkup.instruments:
            for text in (finding.summary, *finding.faults.values(), *finding.notes):
                trace.add(finding.name, "#", text)
        trace.write()
    if as_json:
        print_json(checkup)
    else:
        _print(checkup)
    if not checkup.ok:
        failed = [each.name for each in checkup.instruments + checkup.services if not each.ok]
        raise JobError(f"Something is wrong with: {', '.join(failed)}.")
