"""The room's record for a period: what `temcal report` says, and the same as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

from temcal.analysis.files.csv_out import CsvWriter
from temcal.daemon.config.alerts import Band, Rule
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, MINUTE_NS, iso, parse_time_ns
from temcal.daemon.limits.band import BandTally, Span
from temcal.daemon.limits.engine import RuleState
from temcal.daemon.limits.episode import Episode
from temcal.daemon.store.base import Bucket, Store, UnitSpan
from temcal.daemon.store.one_unit import OneUnitStore

CHART_BUCKETS = 900
CSV_COLUMNS = (
    *("record", "channel", "unit", "from", "to", "seconds", "readings", "minimum", "maximum"),
    *("mean", "below", "above", "recorded_seconds", "outside_seconds", "in_band_percent", "side"),
    *("peak", "peak_time", "ongoing", "alerted", "acknowledged_by", "acknowledged_at", "note"),
    *("calibration", "outcome", "simulated"),
)

_SWEEP_BEGINS = ("started", "resumed")
_SWEEP_ENDS = ("done", "aborted", "failed", "interrupted")


class Signature(NamedTuple):
    """An alert's acknowledgement."""

    by: str
    note: str
    time_ns: int


class Run(NamedTuple):
    """A calibration, or the part of one between a start and a stop."""

    id: str
    span: Span
    outcome: str


@dataclass(frozen=True)
class Excursion:
    channel: str
    side: str
    span: Span
    ongoing: bool
    """It had not ended at the last reading."""
    peak: float
    peak_ns: int
    alerted: bool
    signatures: list[Signature]
    runs: list[Run]


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    tally: BandTally
    excursions: list[Excursion]
    outline: list[Bucket]
    bucket_ns: int
    other_units: list[UnitSpan]
    """These readings are left out, so their time is a gap."""


@dataclass(frozen=True)
class RoomRecord:
    bench: str
    period: Span
    channels: list[Channel]
    runs: list[Run]
    simulated: bool

    @property
    def excursions(self) -> list[Excursion]:
        found = (excursion for channel in self.channels for excursion in channel.excursions)
        return sorted(found, key=lambda excursion: excursion.span)

    @property
    def left_out(self) -> list[str]:
        """A sentence for each unit that a channel had before."""
        return [s.left_out_text(each.name) for each in self.channels for s in each.other_units]


class _Reported(NamedTuple):
    """An alert, from its events."""

    channel: str
    episode: Episode
    signature: Signature | None


def gather(
    store: Store,
    config: Config,
    bands: dict[str, Band | None],
    period: Span,
    units: Mapping[str, str],
) -> RoomRecord:
    """`bands` names the channels. Their readings in `units` are read once, in pieces."""
    store = OneUnitStore(store, units.get)
    # All events, since an alert may fire before the period, or be acknowledged after it.
    reported = _reported(store.records(config.name, "event", tags={"kind": "alert"}))
    sweeps = store.records(config.name, "event", tags={"kind": "sweep"})
    runs = [run for run in _runs(sweeps) if _overlap(run.span, period)]
    channels = [
        _channel(store, config, name, units[name], band, period, reported, runs)
        for name, band in bands.items()
    ]
    simulated = config.bench.simulated or any(each.tally.simulated for each in channels)
    return RoomRecord(config.name, period, channels, runs, simulated)


def _overlap(one: Span, other: Span) -> bool:
    return one.start_ns <= other.end_ns and other.start_ns <= one.end_ns


def _channel(
    store: Store,
    config: Config,
    name: str,
    unit: str,
    band: Band | None,
    period: Span,
    reported: Sequence[_Reported],
    runs: Sequence[Run],
) -> Channel:
    tally = BandTally(band, period, config.expected_interval_s(name))
    rule, rule_state = band and _band_rule(config, name, band), RuleState(EARLIEST_NS)
    episodes: list[Episode] = []
    for piece in store.readings(config.name, name, *period):
        tally.add(piece)
        if rule:
            for reading in piece:
                episodes += [
                    each for each in rule_state.feed(rule, reading) if each.until_ns is None
                ]
    tally.finish()
    own = [each for each in reported if each.channel == name]
    excursions = [_excursion(name, episode, rule_state.last_ns, own, runs) for episode in episodes]
    # Whole minutes are much the quickest to read, but would flatten a short period.
    step_ns = MINUTE_NS if period.seconds > 6 * 3600 else MINUTE_NS // 60
    width_ns = -((period.start_ns - period.end_ns) // (CHART_BUCKETS * step_ns)) * step_ns
    outline = store.buckets(config.name, name, *period, width_ns)
    other_units = store.other_units(config.name, name, unit, *period)
    return Channel(name, unit, tally, excursions, outline, width_ns, other_units)


def _band_rule(config: Config, channel: str, band: Band) -> Rule:
    """Every excursion counts, however short. Hysteresis keeps noise from splitting one."""
    rules = [rule for rule in config.alerts.values() if rule.channel == channel]
    hysteresis = max((rule.hysteresis for rule in rules), default=0.0)
    if band.below is not None and band.above is not None:
        hysteresis = min(hysteresis, (band.above - band.below) / 2)
    return Rule(channel, band.below, band.above, hysteresis=hysteresis)


def _excursion(
    channel: str, episode: Episode, last_ns: int, reported: Sequence[_Reported], runs: Sequence[Run]
) -> Excursion:
    assert episode.peak is not None and episode.peak_ns is not None
    span = Span(episode.since_ns, episode.until_ns or last_ns)
    overlapping = [each for each in reported if each.episode.overlaps(episode)]
    alerts = [a for a in overlapping if span.start_ns <= a.episode.since_ns <= span.end_ns]
    # Else one from before the period, or with a tighter limit, if it is known to have lasted.
    alerts = alerts or [
        each
        for each in overlapping
        if each.episode.since_ns < span.start_ns and (each.episode.until_ns or not episode.until_ns)
    ]
    return Excursion(
        channel,
        episode.kind,
        span,
        ongoing=episode.until_ns is None,
        peak=episode.peak,
        peak_ns=episode.peak_ns,
        alerted=bool(alerts),
        signatures=[each.signature for each in alerts if each.signature],
        runs=[run for run in runs if _overlap(run.span, span)],
    )


def _reported(events: Sequence[Record]) -> list[_Reported]:
    latest: dict[str, dict[str, Any]] = {}
    for data in (event.data for event in events):
        if data.get("kind") in ("above", "below"):
            known = latest.setdefault(data["id"], {})
            known.update({key: value for key, value in data.items() if value is not None})
    found = []
    for data in latest.values():
        # A flapping alert stays open, so it covers every later excursion until it ends.
        open_until_ns = LATEST_NS if data.get("flapping") else None
        episode = Episode(
            kind=data["kind"],
            since_ns=parse_time_ns(data["since"]),
            until_ns=parse_time_ns(data["until"]) if "until" in data else open_until_ns,
        )
        signed = data.get("acknowledged")
        signature = signed and Signature(
            signed["by"], signed["note"], parse_time_ns(signed["time"])
        )
        found.append(_Reported(data["channel"], episode, signature))
    return found


def _runs(events: Sequence[Record]) -> list[Run]:
    runs: list[Run] = []
    running: Run | None = None
    for event in events:
        run_id, state = event.data.get("id"), event.data.get("state")
        # One bench runs one sweep at a time, so a run has ended by the next one's start.
        if running and (state in _SWEEP_BEGINS or (state in _SWEEP_ENDS and run_id == running.id)):
            outcome = state if state in _SWEEP_ENDS else running.outcome
            runs.append(Run(running.id, Span(running.span.start_ns, event.time_ns), outcome))
            running = None
        if state in _SWEEP_BEGINS:
            running = Run(str(run_id), Span(event.time_ns, LATEST_NS), "no end recorded")
    return [*runs, running] if running else runs


def write_csv(record: RoomRecord, stream: TextIO) -> None:
    """One table. Its first column says what each row is."""
    writer = CsvWriter(stream)
    writer.row(CSV_COLUMNS)
    for row in _rows(record):
        row["simulated"] = record.simulated
        writer.row([row.get(column) for column in CSV_COLUMNS])


def _when(span: Span) -> dict[str, Any]:
    if span.end_ns == LATEST_NS:
        return {"from": iso(span.start_ns)}
    return {"from": iso(span.start_ns), "to": iso(span.end_ns), "seconds": round(span.seconds, 3)}


def _rows(record: RoomRecord) -> Iterator[dict[str, Any]]:
    for channel in record.channels:
        tally, share = channel.tally, channel.tally.in_band_share
        common = {"channel": channel.name, "unit": channel.unit}
        limits = tally.band._asdict() if tally.band else {}
        yield {"record": "range", **common, **_when(record.period), **limits} | {
            "readings": tally.count,
            "minimum": tally.minimum,
            "maximum": tally.maximum,
            "mean": tally.mean and float(f"{tally.mean:.12g}"),
            "recorded_seconds": round(tally.recorded_s, 3),
            "outside_seconds": round(tally.outside_s, 3) if tally.band else None,
            "in_band_percent": share and round(100 * share, 6),
        }
        for each in channel.excursions:
            yield {"record": "excursion", **common, **_when(each.span), **limits} | {
                "side": each.side,
                "peak": each.peak,
                "peak_time": iso(each.peak_ns),
                "ongoing": each.ongoing,
                "alerted": each.alerted,
                "acknowledged_by": "; ".join(signed.by for signed in each.signatures),
                "acknowledged_at": "; ".join(iso(signed.time_ns) for signed in each.signatures),
                "note": "; ".join(signed.note for signed in each.signatures if signed.note),
                "calibration": "; ".join(dict.fromkeys(run.id for run in each.runs)),
            }
        for gap in tally.gaps:
            yield {"record": "gap", **common, **_when(gap)}
        for other in channel.other_units:
            when = _when(Span(other.first_ns, other.last_ns))
            yield {"record": "other_unit", "channel": channel.name, "unit": other.unit, **when}
        for run in dict.fromkeys(run for each in channel.excursions for run in each.runs):
            outcome = {"calibration": run.id, "outcome": run.outcome}
            yield {"record": "calibration", **common, **_when(run.span), **outcome}
