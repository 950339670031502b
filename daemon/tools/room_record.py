"""Chooses the channels, limits and period of the room's record, and gathers it."""

import time
from collections.abc import Sequence

from temcal.daemon.config.alerts import Band
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.times import iso
from temcal.daemon.limits.band import Span
from temcal.daemon.reports.room import RoomRecord, gather
from temcal.daemon.store import open_store
from temcal.daemon.store.base import Store

_ROOM_UNITS = ("degC", "%RH")


def room_record(
    config: Config, names: Sequence[str], limits_c: Band, start_ns: int | None, end_ns: int | None
) -> RoomRecord:
    """No names means the thermometers and humidity. A limit of None comes from the alert rules."""
    with open_store(config) as store:
        units = _channels(store, config, names)
        bands = {
            name: _band(config.band_of(name), *(limits_c if unit == "degC" else (None, None)))
            for name, unit in units.items()
        }
        period = _period(store, config, list(bands), start_ns, end_ns)
        return gather(store, config, bands, period, units)


def _channels(store: Store, config: Config, names: Sequence[str]) -> dict[str, str]:
    """The chosen channels and their units. The store may also hold imported or removed ones."""
    units = dict(config.measured_units)
    for name in store.channels(config.name):
        if name not in config.units and (latest := store.latest(config.name, name)):
            units[name] = latest.unit
    known = config.units | units
    for name in names:
        if name not in known:
            raise UsageError(f'--channel: there is no "{name}". {suggestion(name, known)}')
    chosen = names or [n for n, unit in units.items() if unit in _ROOM_UNITS or n == "humidity"]
    if not chosen:
        raise UsageError("This bench has no channel in degC. Name one with --channel.")
    return {name: known[name] for name in chosen}


def _band(own: Band | None, below: float | None, above: float | None) -> Band | None:
    if below is None and above is None:
        return own
    own = own or Band(None, None)
    band = Band(own.below if below is None else below, own.above if above is None else above)
    if band.below is not None and band.above is not None and band.below >= band.above:
        raise UsageError(
            f"The limits are crossed: {band.below:g} to {band.above:g}. --below is the lower one."
        )
    return band


def _period(
    store: Store, config: Config, names: Sequence[str], start_ns: int | None, end_ns: int | None
) -> Span:
    """Defaults to the first and last reading. It ends by now, as the future is not a gap."""
    spans = [span for name in names if (span := store.span(config.name, name))]
    if start_ns is None:
        if not spans:
            raise JobError(f"{store.name} has no reading of {', '.join(names)} yet.")
        start_ns = min(first for first, _ in spans)
        end_ns = max(last for _, last in spans) + 1 if end_ns is None else end_ns
    present_ns = max([time.time_ns(), *(last + 1 for _, last in spans)])
    end_ns = present_ns if end_ns is None else min(end_ns, present_ns)
    if start_ns >= end_ns:
        raise UsageError(
            f"The period is empty: it starts at {iso(start_ns)} and ends at {iso(end_ns)}. "
            "Change --from or --to."
        )
    return Span(start_ns, end_ns)
