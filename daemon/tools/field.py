"""The calibrated probe as a field meter, with temperatures from a file, the store or the bus."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from msgspec.structs import asdict

from temcal.analysis.calibration.correction import (
    DriftTracker,
    check_model,
    steady_state_correction,
    stored_model,
)
from temcal.analysis.calibration.raw import DriftCorrection, RawSweep
from temcal.analysis.calibration.readings import Array, ProbeFile, ProbeReading
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.calibration.table import mhz
from temcal.analysis.calibration.transfer import FieldConverter, FieldReading
from temcal.analysis.drift import DriftModel
from temcal.analysis.drift.tone import is_other_tone
from temcal.analysis.errors import InputError
from temcal.daemon.bench.changes import why_held
from temcal.daemon.bench.probe import is_bench_probe
from temcal.daemon.bus.api.models import MODEL, OneModel
from temcal.daemon.bus.api.status import Statuses
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.session import connect
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import TRUSTED, Reading
from temcal.daemon.core.times import NS_PER_S, iso
from temcal.daemon.store import open_store
from temcal.daemon.store.base import StoreError

History = dict[str, tuple[Array, Array]]

_LEAST_HISTORY_S = 3600.0
_SILENCE_S = 30.0


class FieldRow(FieldReading, frozen=True):
    time: str | None
    calibration: str
    simulated: bool


@dataclass(frozen=True)
class FieldMeter:
    """`frequency_hz` and `room_c` are for readings that lack a frequency or temperature."""

    converter: FieldConverter
    model: DriftModel | None
    frequency_hz: float | None
    room_c: float | None
    config: Config | None
    warn: Callable[[str], None]

    def convert_now(self, readings: Sequence[ProbeReading]) -> list[FieldRow]:
        self.converter.factor(self._frequency_hz(readings[0]))
        now_s, drift = time.time(), None
        if self.model and self.room_c is not None:
            drift = steady_state_correction(self.model, self.room_c)
        elif self.model:
            drift = DriftTracker(self.model, self._stored(now_s, now_s)).at(now_s)
            if drift is None:
                self.warn(
                    "No recent temperature is known, so nothing is corrected. Give --temperature."
                )
        return [self._row(reading, drift, self.room_c) for reading in readings]

    def convert_file(self, file: ProbeFile, *, skip_invalid: bool = False) -> list[FieldRow]:
        """One row for each reading, in the file's order."""
        furthest_c = _furthest_c(
            file.thermometers, self.converter.calibration.raw.setup.reference_c
        )
        rows, skipped = [], 0
        for reading, drift in zip(file.readings, self._drifts(file), strict=True):
            covered = True
            try:
                covered = self.converter.covers(self._frequency_hz(reading))
                if skip_invalid and not covered:
                    skipped += 1
                else:
                    room_c = self._steady_c(reading)
                    rows.append(self._row(reading, drift, furthest_c if room_c is None else room_c))
            except InputError as error:
                remedy = "" if covered else " --skip-invalid leaves such readings out."
                raise InputError(f"{reading.place}: {error}{remedy}") from None
        if skipped:
            self.warn(f"{skipped} readings lie outside the valid range, and are left out.")
        if self.model and (uncorrected := sum(row.drift_db is None for row in rows)):
            self.warn(f"{uncorrected} readings have no temperature, and are not corrected.")
        return rows

    async def follow(self, show: Callable[[FieldRow], None], count: int | None = None) -> None:
        """Convert each `probe` reading of the running bench, for ever or `count` times."""
        config = self.config
        # The file of another PC names no instruments.
        if config is None or (config.instruments and "probe" not in config.measured_units):
            raise UsageError("This bench has no `probe` channel to follow.")
        if self.frequency_hz is not None:
            self.converter.factor(self.frequency_hz)
        arrivals: asyncio.Queue[list[Reading]] = asyncio.Queue()
        async with connect(config) as session:
            session.feed.on_batches(lambda b: arrivals.put_nowait(b.readings), backlog=False)
            if "acquire" not in (statuses := await session.statuses()):
                raise JobError(f"The bench is not running. Start `temcal run -c {config.file}`.")
            now_s = time.time()
            history = await asyncio.to_thread(self._stored, now_s, now_s)
            tracker = DriftTracker(self.model, history) if self.model else None
            shown, room_c = 0, None
            # A model that was given in spite of a change is the user's choice.
            known = warned = self.model and _why_held(statuses, self.model)
            while shown != count:
                readings = await self._trusted(arrivals)
                held = self.model and _why_held(session.feed.statuses(), self.model)
                if held and held != warned:
                    self.warn(warned := held)
                for each in readings:
                    time_s = each.time_ns / NS_PER_S
                    if tracker:
                        tracker.feed(each.channel, time_s, each.value)
                    if each.channel == "room":
                        room_c = each.value
                    elif each.channel == "probe" and shown != count:
                        drift = tracker.at(time_s) if tracker and held in (None, known) else None
                        row = partial(self._row, self._from_bus(each, config), drift, room_c)
                        show(await asyncio.to_thread(row))
                        shown += 1

    async def _trusted(self, arrivals: asyncio.Queue[list[Reading]]) -> list[Reading]:
        try:
            readings = await asyncio.wait_for(arrivals.get(), _SILENCE_S)
        except TimeoutError:
            self.warn(f"Nothing from the bench for {_SILENCE_S:g} s. Still waiting.")
            return []
        return sorted((r for r in readings if r.quality in TRUSTED), key=lambda r: r.time_ns)

    def _from_bus(self, reading: Reading, config: Config) -> ProbeReading:
        tuned_hz = reading.frequency_hz or self.frequency_hz or config.monitor.frequency_hz
        return ProbeReading(
            reading.value,
            frequency_hz=tuned_hz,
            time_text=iso(reading.time_ns),
            simulated=reading.simulated,
        )

    def _frequency_hz(self, reading: ProbeReading) -> float:
        own_hz, given_hz = reading.frequency_hz, self.frequency_hz
        if own_hz and is_other_tone(own_hz, given_hz):
            raise InputError(f"The reading is at {mhz(own_hz)}. Leave out --frequency.")
        frequency_hz = given_hz if own_hz is None else own_hz
        if frequency_hz is None:
            raise InputError("The reading's frequency is not known. Give it with --frequency.")
        return frequency_hz

    def _row(
        self, reading: ProbeReading, drift: DriftCorrection | None, room_c: float | None
    ) -> FieldRow:
        calibration = self.converter.calibration
        result = self.converter.convert(
            self._frequency_hz(reading), reading.probe_dbm, drift=drift, room_c=room_c
        )
        return FieldRow(
            **asdict(result),
            time=reading.time_text or None,
            calibration=calibration.id,
            simulated=calibration.raw.simulated or reading.simulated,
        )

    def _steady_c(self, reading: ProbeReading) -> float | None:
        return reading.room_c if self.room_c is None else self.room_c

    def _drifts(self, file: ProbeFile) -> list[DriftCorrection | None]:
        if (model := self.model) is None:
            return [None] * len(file.readings)
        times_s = [reading.time_s for reading in file.readings if reading.time_s is not None]
        if self.room_c is not None or not times_s:
            at = cache(partial(steady_state_correction, model))
            steady = map(self._steady_c, file.readings)
            return [None if room_c is None else at(room_c) for room_c in steady]
        history = _matched(model, file.thermometers)
        if not history and file.dated:
            history = self._stored(min(times_s), max(times_s))
        tracker = DriftTracker(model, history)
        drifts = {time_s: tracker.at(time_s) for time_s in sorted(times_s)}
        return [drifts[time_s] for time_s in times_s]

    def _stored(self, start_s: float, end_s: float) -> History:
        """The model's thermometers from the store, from early enough for its lags to settle."""
        if self.model is None or self.config is None:
            return {}
        start_ns = round((start_s - max(self.model.history_s, _LEAST_HISTORY_S)) * NS_PER_S)
        end_ns = round((end_s + 1) * NS_PER_S)
        try:
            with open_store(self.config) as store:
                found = {
                    name: store.series(self.config.name, name, start_ns, end_ns)
                    for name in self.model.thermometers
                }
        except StoreError as error:
            self.warn(f"The bench's temperatures cannot be read. {error}")
            return {}
        return {
            name: (np.asarray(series.time_ns) / NS_PER_S, np.asarray(series.value))
            for name, series in found.items()
        }


def choose_model(
    calibration: Calibration,
    config: Config | None,
    file: Path | None,
    warn: Callable[[str], None] = lambda _: None,
) -> tuple[DriftModel | None, float | None]:
    """A usable drift model and its tone: the file's, the running bench's, or the calibration's."""
    model, tone_hz = stored_model(calibration), calibration.raw.tone_hz
    if file:
        model, tone_hz = DriftModel.from_json(file.read_bytes()), None
    elif config and config.name == calibration.raw.bench:
        in_use, statuses = tasks.run(_model_in_use(config, calibration.raw))
        model, tone_hz = in_use or (model, tone_hz)
        # The calibration's own model is no nearer to a new instrument.
        if model and (held := _why_held(statuses, model)):
            warn(held)
            return None, None
    if model is None or not model.usable:
        return None, None
    check_model(model, calibration)
    return model, tone_hz


async def _model_in_use(
    config: Config, raw: RawSweep
) -> tuple[tuple[DriftModel, float | None] | None, Statuses]:
    """Another configuration's model describes another probe, cable or analyzer."""
    configuration = raw.configuration.get("monitor", {}).get("configuration", "default")
    statuses = Statuses()
    with suppress(BrokerError):  # the bench need not be running
        async with connect(config) as session:
            statuses = await session.statuses()
            is_own = is_bench_probe(config.lab, raw.item, raw.serial)
            summary = statuses.analyze.model if statuses.analyze and is_own else None
            if summary and summary.channel == "probe" and summary.configuration == configuration:
                answer = await session.call(MODEL, OneModel(summary.id))
                return (DriftModel.from_json(answer.file), summary.tone), statuses
    return None, statuses


def _why_held(statuses: Statuses, model: DriftModel) -> str | None:
    if not (statuses.acquire and (changes := statuses.acquire.changes)):
        return statuses.analyze.model_held if statuses.analyze else None
    held = why_held(changes.held, ["probe", "forward", *model.thermometers])
    return held and f"No drift model is applied: {held}."


def _matched(model: DriftModel, thermometers: History) -> History:
    """The file's thermometers under the model's names."""
    by_name = {name.casefold(): series for name, series in thermometers.items()}
    if all(name.casefold() in by_name for name in model.thermometers):
        return {name: by_name[name.casefold()] for name in model.thermometers}
    candidates = [series for name, series in by_name.items() if name != "cell"]
    if len(candidates) == len(model.thermometers) == 1:
        return {model.thermometers[0]: candidates[0]}
    return {}


def _furthest_c(thermometers: History, reference_c: float) -> float | None:
    values = np.concatenate([[], *(value_c for _, value_c in thermometers.values())])
    values = values[np.isfinite(values)]
    return float(values[np.abs(values - reference_c).argmax()]) if values.size else None
