"""Makes derived channels again from the stored readings."""

from collections.abc import Callable
from contextlib import suppress

from temcal.daemon.analyze.derive.deriver import derived_channels
from temcal.daemon.analyze.derive.history import ChangeCounts, HistoryPass, Purpose
from temcal.daemon.analyze.derive.setups import Setups, amendment, prepare_present_setup
from temcal.daemon.analyze.model_store import ActivePeriods
from temcal.daemon.analyze.models.commands import ACTIVE, ACTIVE_PERIODS, ForRange
from temcal.daemon.analyze.targets import targets_of
from temcal.daemon.bench import setup_record
from temcal.daemon.bus.api.models import MODEL, MODELS, ListModels, OneModel
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.store import open_in_present_units
from temcal.daemon.store.base import Store, WriteBatch
from temcal.daemon.tools import model_commands


def reprocess(
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    model_id: str | None,
    *,
    present_setup: bool,
    warn: Callable[[str], None],
    show_share_done: Callable[[float], None],
) -> ChangeCounts:
    """`model_id` is as in `ForRange`. A start or end of None means that of the stored readings."""
    if not (targets_of(config) or config.instruments):
        raise UsageError(
            f"{config.file.name} has no instruments and no [cell]. "
            "Reprocessing needs the bench's whole file."
        )
    if model_id is not None and model_id != ACTIVE:
        model_commands.look_up(config, MODEL, OneModel(model_id))
    if not targets_of(config):
        warn("This bench has no derived channels.")
        return ChangeCounts()
    with open_in_present_units(config) as store:
        if (span := _span(config, store, start_ns, end_ns)) is None:
            warn("There are no readings to derive from in this range.")
            return ChangeCounts()
        start_ns, end_ns = span
        prepared = prepare_present_setup(config)
        with suppress(OSError):
            setup_record.keep_files(config)
        active_periods = _active_periods(config, span, model_id, warn)
        if present_setup:
            store.write(WriteBatch(config.name, records=[amendment(config, start_ns, end_ns)]))
        setups = Setups(config, prepared).read(store)
        history_pass = HistoryPass(
            config, store, setups, active_periods, start_ns, end_ns, Purpose.REDO
        )
        written = 0
        while not history_pass.is_done:
            written += history_pass.step()
            show_share_done((history_pass.done_to_ns - start_ns) / (end_ns - start_ns))
        if written:
            start, end = iso(start_ns), iso(end_ns)
            text = f"Reprocessed {start} to {end}: {written:,} values were written."
            data = {"start": start, "end": end, "values": written, "model": model_id}
            record = event("reprocess", text, None, **data, present_setup=present_setup)
            store.write(WriteBatch(config.name, records=[record]))
    return history_pass.tally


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


def _active_periods(
    config: Config, span: tuple[int, int], model_id: str | None, warn: Callable[[str], None]
) -> ActivePeriods:
    channels = model_commands.look_up(config, MODELS, ListModels(limit=0)).channels
    if model_id in (None, ACTIVE) and not all(each.model for each in channels.values()):
        try:
            model_commands.refit_now(config)
        except JobError as error:
            warn(f"No model could be fitted: {error}")
    found = model_commands.look_up(config, ACTIVE_PERIODS, ForRange(*span, model_id))
    return ActivePeriods.among(found)
