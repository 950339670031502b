"""`temcal reprocess`."""

import sys
from contextlib import suppress

import click
import msgspec

from temcal.daemon.analyze.derive.deriver import derived_channels
from temcal.daemon.analyze.derive.history import Purpose, Tally, Walk
from temcal.daemon.analyze.derive.setups import Setups, amendment, prepare_present_setup
from temcal.daemon.analyze.model_store import ActivePeriod, ActivePeriods
from temcal.daemon.analyze.models.commands import ACTIVE, ForRange, ListModels, OneModel
from temcal.daemon.analyze.targets import targets_of
from temcal.daemon.bench import setup_record
from temcal.daemon.cli.options import config_option, json_option, print_json, range_options
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store, WriteBatch
from temcal.daemon.tools import model_commands


@click.command("reprocess")
@config_option
@range_options
@click.option(
    "--model",
    "model_id",
    metavar="ID|active",
    help="Correct all of the range with this model.  "
    "[default: a pinned one, or else the one that was in use at each time]",
)
@click.option(
    "--present-setup",
    is_flag=True,
    help="Record that the range had today's cell and reflectometer, as after mending a coupling.",
)
@json_option
def command(
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    model_id: str | None,
    present_setup: bool,
    as_json: bool,
) -> None:
    """Recompute the derived channels from the stored readings, all or for a range.

    Measured readings never change. A value that can no longer be derived is marked "withdrawn".
    It works whether or not the daemon runs.
    """
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise UsageError("--from must lie before --to.")
    if not (targets_of(config) or config.instruments):
        raise UsageError(
            f"{config.file.name} has no instruments and no [cell]. "
            "Reprocessing needs the bench's whole file."
        )
    if model_id not in (None, ACTIVE):
        model_commands.look_up(config, "model", OneModel(model_id))
    tally = Tally()
    if not targets_of(config):
        click.echo("This bench has no derived channels.", err=True)
    else:
        with open_store(config) as store:
            span = _span(config, store, start_ns, end_ns)
            if span is None:
                click.echo("There are no readings to derive from in this range.", err=True)
            else:
                tally = _reprocess(config, store, span, model_id, present_setup)
    _report(config, tally, as_json)


def _span(
    config: Config, store: Store, start_ns: int | None, end_ns: int | None
) -> tuple[int, int] | None:
    channels = [*(target.channel for target in targets_of(config)), *derived_channels(config)]
    spans = [span for channel in channels if (span := store.span(config.name, channel))]
    first_ns = min((span[0] for span in spans), default=LATEST_NS)
    last_ns = max((span[1] for span in spans), default=EARLIEST_NS)
    first_ns = first_ns if start_ns is None else max(first_ns, start_ns)
    end_ns = last_ns + 1 if end_ns is None else min(last_ns + 1, end_ns)
    return (first_ns, end_ns) if first_ns < end_ns else None


def _active_periods(config: Config, span: tuple[int, int], model_id: str | None) -> ActivePeriods:
    channels = model_commands.look_up(config, "models", ListModels(limit=0))["channels"]
    if model_id in (None, ACTIVE) and not all(each["model"] for each in channels.values()):
        try:
            model_commands.refit_now(config)
        except JobError as error:
            click.echo(f"No model could be fitted: {error}", err=True)
    found = model_commands.look_up(config, "tenures", ForRange(*span, model_id))
    return ActivePeriods.among(msgspec.convert(found, list[ActivePeriod]))


def _reprocess(
    config: Config, store: Store, span: tuple[int, int], model_id: str | None, present_setup: bool
) -> Tally:
    start_ns, end_ns = span
    prepared = prepare_present_setup(config)
    with suppress(OSError):
        setup_record.keep_files(config)
    active_periods = _active_periods(config, span, model_id)
    if present_setup:
        store.write(WriteBatch(config.name, records=[amendment(config, start_ns, end_ns)]))
    setups = Setups(config, prepared).read(store)
    walk = Walk(config, store, setups, active_periods, start_ns, end_ns, Purpose.REDO)
    written = 0
    with click.progressbar(length=1000, file=sys.stderr, hidden=not sys.stderr.isatty()) as bar:
        while not walk.is_done:
            written += walk.step()
            bar.update(1000 * (walk.done_to_ns - start_ns) // (end_ns - start_ns) - bar.pos)
    if written:
        text = f"Reprocessed {iso(start_ns)} to {iso(end_ns)}: {written:,} values were written."
        data = {"start": iso(start_ns), "end": iso(end_ns), "values": written, "model": model_id}
        record = event("reprocess", text, None, **data, present_setup=present_setup)
        store.write(WriteBatch(config.name, records=[record]))
    return walk.tally


def _report(config: Config, tally: Tally, as_json: bool) -> None:
    counts = {
        channel: {
            "added": tally.added[channel],
            "changed": tally.changed[channel],
            "unchanged": tally.same[channel],
            "withdrawn": tally.withdrawn[channel],
        }
        for channel in derived_channels(config)
    }
    if as_json:
        print_json({c: {**each, "not_derived": tally.refused[c]} for c, each in counts.items()})
        return
    for channel, each in counts.items():
        done = [f"{count:,} {what}" for what, count in each.items() if count]
        left = [f"none for {n:,}, as {why}" for why, n in tally.refused[channel].most_common(3)]
        if parts := [*filter(None, [", ".join(done)]), *left]:
            click.echo(f"{channel}: {'; '.join(parts)}")
