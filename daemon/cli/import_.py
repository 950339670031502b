"""`temcal import`: a logger's file, or what `export` wrote, into the store."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

import click

from temcal.analysis.files.columns import counted
from temcal.analysis.files.log import Log, read_log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import scale_doubts
from temcal.analysis.files.units import CELSIUS
from temcal.daemon.cli.file_options import log_options, print_notes
from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import DAY_NS, NS_PER_S, iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools.importing import ChannelImport, plan_import, run_import


@click.command("import")
@click.argument("file", type=click.Path())
@config_option
@click.option(
    "--channel",
    "choices",
    metavar="COLUMN[=NAME]",
    multiple=True,
    help="Import only this column, optionally as the channel NAME. May be repeated.  "
    "[default: every column]",
)
@click.option("--dry-run", is_flag=True, help="Say what would be stored, and store nothing.")
@log_options
def command(
    file: str, config: Config, choices: Sequence[str], dry_run: bool, read_options: ReadOptions
) -> None:
    """Store the readings in FILE, each column as a channel.

    Importing a file again stores nothing twice, and no stored reading is ever changed.
    `temcal inspect FILE` shows how the file will be read.
    """
    log = read_log(file, read_options)
    with open_store(config) as store:
        plans = plan_import(log, config, store, choices)
        print_notes(log)
        for warning in _warnings(log, plans, config):
            click.echo(f"{log.path}: {warning}", err=True)
        total = sum(len(plan.entries) for plan in plans)
        with click.progressbar(
            length=total, file=sys.stderr, hidden=not sys.stderr.isatty()
        ) as bar:
            for done in run_import(log, plans, config.name, store, dry_run=dry_run):
                bar.update(done)
        if (new := sum(plan.new for plan in plans)) and not dry_run:
            text = f"Imported {counted(new, 'reading')} from {Path(file).name!r}."
            start, end = iso(int(log.time_ns.min())), iso(int(log.time_ns.max()))
            channels = [plan.channel for plan in plans if plan.new]
            named = config.monitor.configuration
            record = event(
                "import", text, channels=channels, start=start, end=end, configuration=named
            )
            store.write(WriteBatch(config.name, records=[record]))
    for plan in plans:
        click.echo(_outcome(plan, dry_run))
    if refusing := [plan for plan in plans if plan.refused]:
        raise JobError(
            f"{log.path}: {counted(sum(plan.refused for plan in refusing), 'reading')} not stored. "
            f'In "{refusing[0].column.name}", {refusing[0].first_refusal}. To keep a second '
            "instrument's readings, give them a channel of their own with --channel COLUMN=NAME."
        )


def _warnings(log: Log, plans: Sequence[ChannelImport], config: Config) -> list[str]:
    warnings = [
        f'"{plan.column.name}" states no unit: took it as {plan.unit}.'
        for plan in plans
        if plan.unit not in ("", CELSIUS) and not plan.column.unit
    ]
    warnings += scale_doubts(plan.column for plan in plans if plan.unit == CELSIUS)
    now_ns, retention_s = time.time_ns(), config.store.retention_s
    if log.time_ns.max() > now_ns + DAY_NS:
        warnings.append(f"Times run into the future, to {iso(int(log.time_ns.max()))}.")
    if retention_s and log.time_ns.min() < now_ns - retention_s * NS_PER_S:
        warnings.append("Readings older than store.retention will be deleted again by the daemon.")
    return warnings


def _outcome(plan: ChannelImport, dry_run: bool) -> str:
    parts = [f"{plan.new:,} {'to store' if dry_run else 'stored'}"]
    parts += [f"{plan.known:,} already there"] * bool(plan.known)
    parts += [f"{plan.refused:,} not stored"] * bool(plan.refused)
    unit = f" ({plan.unit})" if plan.unit else ""
    renamed = f' from "{plan.column.name}"' * (plan.column.name != plan.channel)
    return f"{plan.channel}{unit}{renamed}: {', '.join(parts)}"
