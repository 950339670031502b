"""Looks up the set-up that applied at each time, from the stored records."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from temcal.analysis.errors import InputError
from temcal.daemon.analyze.derive.holds import Holds
from temcal.daemon.analyze.targets import PROBE
from temcal.daemon.bench import setup_record as stored_setups
from temcal.daemon.bench.physics import Physics, physics_of
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import (
    EARLIEST_NS,
    LATEST_NS,
    NS_PER_S,
    distinct_now_ns,
    iso,
    parse_time_ns,
)
from temcal.daemon.store.base import Store

AMENDMENT_TABLE = "amendment"


@dataclass(frozen=True, eq=False)
class PreparedSetup:
    """A set-up, ready to compute with."""

    id: str
    frequency_hz: float | None
    physics: Physics | None
    problem: str | None = None


class Period(NamedTuple):
    prepared: PreparedSetup
    configuration: str


class Import(NamedTuple):
    time_ns: int
    start_ns: int
    end_ns: int
    channels: list[str]
    configuration: str | None


def read_imports(
    store: Store, bench: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
) -> list[Import]:
    imports = []
    for record in store.records(bench, "event", start_ns, end_ns, {"kind": "import"}):
        data = record.data
        first_ns, last_ns = parse_time_ns(data["start"]), parse_time_ns(data["end"])
        imports.append(
            Import(
                record.time_ns, first_ns, last_ns + 1, data["channels"], data.get("configuration")
            )
        )
    return imports


def amendment(config: Config, start_ns: int, end_ns: int) -> Record:
    """A record that this range had today's cell and reflectometer, whatever was recorded then."""
    record = Setup.of(config).record(distinct_now_ns())
    fields = {**record.fields, "start": iso(start_ns), "end": iso(end_ns)}
    return Record(AMENDMENT_TABLE, record.time_ns, {}, fields)


def _time_ns(record: Record, field: str) -> int:
    return parse_time_ns(str(record.fields[field]))


def prepare_present_setup(config: Config) -> PreparedSetup:
    """May block for a second or two. Raises UsageError for a bad geometry or calibration file."""
    try:
        return PreparedSetup(Setup.of(config).id, config.monitor.frequency_hz, physics_of(config))
    except InputError as error:
        raise UsageError(f"{config.file.name}: {error}") from None


@lru_cache(maxsize=32)
def _prepare_stored_setup(content: bytes, data_dir: Path) -> PreparedSetup:
    setup = msgspec.json.decode(content, type=Setup)
    return PreparedSetup(setup.id, setup.monitor.frequency_hz, physics_of(setup, data_dir))


class Setups:
    """The recorded set-ups. Where there is none, as for imported readings, the present one holds.

    Adding a record may block for a second or two; looking up never does.
    """

    def __init__(self, config: Config, present: PreparedSetup, holds: Holds | None = None) -> None:
        self.holds = holds or Holds()
        self.present = Period(present, config.monitor.configuration)
        self._config = config
        self._is_read = False
        self._recorded: dict[int, Period] = {}
        self._imports: list[Import] = []
        self._amendments: list[tuple[int, int, PreparedSetup]] = []
        self._repeated: set[tuple[int, int]] = set()
        self._timeline: tuple[list[int], list[Period]] = ([EARLIEST_NS], [self.present])

    def read(self, store: Store) -> Self:
        self._is_read = True
        self._imports = read_imports(store, self._config.name)
        self._amendments = [
            (_time_ns(r, "start"), _time_ns(r, "end"), self._prepared(Setup.from_record(r)))
            for r in store.records(self._config.name, AMENDMENT_TABLE)
        ]
        self.add(store.records(self._config.name, stored_setups.TABLE))
        self.read_clock_steps(store, EARLIEST_NS, LATEST_NS)
        return self

    def read_clock_steps(self, store: Store, start_ns: int, end_ns: int) -> None:
        intervals_s = (each.interval_s for each in self._config.instruments.values())
        # A reading just outside may have its partner within.
        margin_ns = round((2 * max(intervals_s, default=1.0) + 1) * NS_PER_S)
        for step in store.records(self._config.name, "event", start_ns, end_ns, {"kind": "clock"}):
            if (back_ns := -round(step.data["step_s"] * NS_PER_S)) > 0:
                self._repeated.add((step.time_ns - margin_ns, step.time_ns + back_ns + margin_ns))

    def is_repeated(self, time_ns: int) -> bool:
        """Whether a clock that was set back has shown this time twice."""
        return any(start_ns <= time_ns <= end_ns for start_ns, end_ns in self._repeated)

    def add(self, records: Sequence[Record]) -> None:
        for record in records:
            setup = Setup.from_record(record)
            self._recorded[record.time_ns] = Period(
                self._prepared(setup), setup.monitor.configuration
            )
        self.holds.add(records)
        self._arrange()

    def at(self, time_ns: int) -> Period:
        starts_ns, periods = self._timeline
        period = periods[bisect_right(starts_ns, time_ns) - 1]
        # Until the store is read, this PC's file may name another configuration than `acquire` had.
        if not self._is_read and (configuration := self.holds.configuration_at(time_ns)):
            return period._replace(configuration=configuration)
        return period

    @property
    def revision(self) -> tuple[object, ...]:
        """Changes with every amendment, import or acceptance, which outdates cached fit data."""
        imported_ns = (each.time_ns for each in self._imports)
        return (len(self._amendments), *imported_ns, *self.holds.accepted_ns.values())

    def changes_s(self) -> list[float]:
        starts_ns, periods = self._timeline
        return [
            start_ns / NS_PER_S
            for start_ns, before, after in zip(starts_ns[1:], periods, periods[1:], strict=False)
            if (before.prepared.id, before.configuration)
            != (after.prepared.id, after.configuration)
        ]

    def _prepared(self, setup: Setup) -> PreparedSetup:
        present = self.present.prepared
        if setup.id == present.id:
            return present
        if setup.cell is None or not setup.reflectometer.forward_coupling:
            return PreparedSetup(
                present.id, setup.monitor.frequency_hz or present.frequency_hz, present.physics
            )
        try:
            return _prepare_stored_setup(msgspec.json.encode(setup), self._config.data_dir)
        except (InputError, OSError) as error:
            problem = f"set-up {setup.id} cannot be used: {error}"
            return PreparedSetup(setup.id, setup.monitor.frequency_hz, None, problem)

    def _arrange(self) -> None:
        """Unrecorded times keep their configuration, or a new one would inherit their data."""
        recorded = dict(sorted(self._recorded.items()))
        recorded_ns = list(recorded)

        def unrecorded(known_ns: int, configuration: str | None = None) -> Period:
            if configuration is None and recorded:
                latest = max(bisect_right(recorded_ns, known_ns) - 1, 0)
                configuration = recorded[recorded_ns[latest]].configuration
            return Period(self.present.prepared, configuration or self.present.configuration)

        timeline = {EARLIEST_NS: unrecorded(EARLIEST_NS), **recorded}
        corrected = {PROBE, *self._config.drift.channels}
        for each in self._imports:
            # `acquire` records its set-up daily, so a record within means that it was measuring.
            measured = any(each.start_ns <= at_ns < each.end_ns for at_ns in recorded_ns)
            if corrected.isdisjoint(each.channels) or measured:
                continue
            for at_ns in _split(timeline, each.start_ns, each.end_ns):
                timeline[at_ns] = unrecorded(each.time_ns, each.configuration)
        for start_ns, end_ns, prepared in self._amendments:
            for at_ns in _split(timeline, start_ns, end_ns):
                then = timeline[at_ns]
                tone_hz = then.prepared.frequency_hz or prepared.frequency_hz
                timeline[at_ns] = Period(
                    replace(prepared, frequency_hz=tone_hz), then.configuration
                )
        starts_ns = sorted(timeline)
        self._timeline = (starts_ns, [timeline[start_ns] for start_ns in starts_ns])


def _split(timeline: dict[int, Period], start_ns: int, end_ns: int) -> list[int]:
    """Let periods begin at both ends of a range, and list the starts of those within it."""
    for edge_ns in (start_ns, end_ns):
        timeline[edge_ns] = timeline[max(at_ns for at_ns in timeline if at_ns <= edge_ns)]
    return [at_ns for at_ns in timeline if start_ns <= at_ns < end_ns]
