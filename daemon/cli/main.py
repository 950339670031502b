"""The `temcal` command. It imports a command's module only to run it, so `--help` is quick."""

import errno
import importlib
import io
import os
import sys

import click

from temcal.daemon.core.errors import JobError, UsageError

COMMANDS = {
    "Start": {
        "demo": "Run a simulated bench with every role.",
        "init": "Write a commented bench.toml.",
        "scan": "List VISA instruments, with the driver that fits each.",
        "check": "Test the instruments, the broker and the database.",
        "simulate": "Run only the simulated instruments.",
        "install": "Write systemd units or Grafana's provisioning.",
    },
    "Run": {
        "run": "Run the daemon, or some of its roles.",
        "status": "Show instruments, backlog, model and alerts.",
        "alerts": "List, acknowledge, silence, test and replay alerts.",
        "note": "Store a note with the bench's events.",
        "accept": "Accept a new instrument or probe, and keep the drift model.",
        "zero": "Zero the power sensors, with RF off.",
        "align": "Align the analyzer, with RF off.",
    },
    "Data": {
        "export": "Write stored readings as CSV.",
        "import": "Load readings from a logger's file or an export.",
        "inspect": "Show how a file is read.",
        "reprocess": "Recompute derived channels.",
        "report": "Report the room's conditions for a period, as PDF or CSV.",
        "backup": "Copy a bench's data into a ZIP file, even while it runs.",
        "restore": "Unpack a backup into an empty data folder.",
        "refill": "Refill a lost database from the journals.",
        "claim": "Make this PC the one that records under the bench's name.",
    },
    "Drift": {
        "fit": "Fit a drift model to a file.",
        "correct": "Apply a drift model to a file.",
        "models": "List, pin and compare the bench's drift models.",
    },
    "Calibration": {
        "cell": "Compute a TEM cell's impedance, field and modes.",
        "budget": "Evaluate an uncertainty budget.",
        "reflectometer": "Calibrate the reflectometer against a sensor at its output.",
        "calibrate": "Run a sweep on the running bench.",
        "calibrations": "List, export, recompute, compare and join calibrations.",
        "certificate": "Write a calibration's certificate as PDF.",
        "field": "Turn analyzer readings into V/m.",
    },
}

_WRONG_PATH = {
    errno.ENOENT: "Check the path, and that its folder exists.",
    errno.ENOTDIR: "Check the path.",
    errno.EEXIST: "Choose another name.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EISDIR: "Name a file.",
    errno.EACCES: "Choose another place, or run this as a user who may use it.",
    errno.EROFS: "Choose another place.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if cmd_name not in names:
            from temcal.daemon.config.schema import suggestion

            ctx.fail(f'No such command "{cmd_name}". {suggestion(cmd_name, names)}')
        module = "import_" if cmd_name == "import" else cmd_name
        command: click.Command = importlib.import_module(f"{__package__}.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl(list(section.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="temcal")
def cli() -> None:
    """Acquisition and drift-corrected probe calibration for a TEM cell."""
    import logging

    # A service user has no home folder. matplotlib works without one, but warns each time.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)


def _explain(error: Exception) -> tuple[str, int]:
    """One line for the user, and the exit status."""
    from temcal.analysis.errors import InputError

    if isinstance(error, ExceptionGroup):
        return _explain(error.exceptions[0])
    if isinstance(error, click.ClickException):
        return error.format_message(), error.exit_code
    if isinstance(error, UsageError | InputError):
        return str(error), 2
    if isinstance(error, JobError):
        return str(error), 1
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return "There is not enough memory. Use a smaller file or a shorter range, or free some.", 1
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return f"{error.filename or 'The output'} is not whole: the disk is full. Make room.", 1
    if isinstance(error, OSError) and error.filename:
        remedy = _WRONG_PATH.get(error.errno or 0, "")
        return f"{error.filename}: {error.strerror}. {remedy}".strip(), 2 if remedy else 1
    return (
        f"Unexpected {type(error).__name__}: {error}. "
        "Run again with TEMCAL_DEBUG=1, and report what it prints.",
        1,
    )


def _prepare_streams() -> None:
    """Files and pipes get UTF-8 in every locale. A terminal that lacks Ω or √ shows an escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def main() -> None:
    _prepare_streams()
    try:
        status = cli.main(prog_name="temcal", standalone_mode=False)
    except click.Abort:
        sys.exit(130)
    except Exception as error:
        if os.environ.get("TEMCAL_DEBUG"):
            raise
        error.__traceback__ = None  # its frames may hold all the memory
        message, status = _explain(error)
        click.echo(message, err=True)
    sys.exit(status if isinstance(status, int) else 0)
