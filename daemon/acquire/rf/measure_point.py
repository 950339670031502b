"""Measures one point of a sweep: tunes, levels, and reads all instruments at the same time."""

import threading
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.levelling import is_on_target
from temcal.daemon.acquire.rf.source import Source
from temcal.daemon.bus.api.steps import Visit, Visited
from temcal.drivers.faults import OutOfRange, Overload, Refusal
from temcal.drivers.kinds import Analyzer, Counter

T = TypeVar("T")

_COUNTER_RESOLUTION_HZ = 1.0
# Nearer to the noise, the highest point of a trace says nothing about the tone's frequency.
_CLEAR_PEAK_DB = 15.0
_EDGE_OF_SPAN = 0.45


class PointMeasurement:
    """A reading without a value marks the point as faulty. A lost link or an RF limit raises."""

    def __init__(
        self,
        instruments: RfInstruments,
        source: Source,
        visit: Visit,
        counter_ppm: float,
        counted_hz: dict[float, float],
    ) -> None:
        """`counted_hz` has the last counter reading at each frequency, and is shared by a run."""
        self._counted_hz = counted_hz
        self._instruments = instruments
        self._source = source
        self._drive = visit.drive
        self._frequency_hz = visit.drive.frequency_hz
        self._probe_readings = visit.probe_readings
        self._harmonics = visit.harmonics
        self._analyzer = instruments.probe if visit.probe_readings else None
        self._counter_ppm = counter_ppm
        self._abandoned = threading.Event()
        self._overload = False
        self._faults: list[str] = []
        self._alignments: list[str] = []

    async def measure(self) -> Visited:
        try:
            return await self._measure()
        finally:
            self._abandoned.set()

    async def _measure(self) -> Visited:
        approach, noise_dbm, counts = await together(
            self._source.tune(self._drive),
            self._recording_faults(self._read_noise()),
            self._tune_counter(),
        )
        # On a repeat, level and count are known, and are checked while the analyzer is reading.
        counter_hz, is_levelled = None, not approach.is_known
        if is_levelled:
            _, counter_hz = await together(self._source.level(approach), self._try_count(counts))
            counter_hz = await self._checked_count(counter_hz) if counts else None
        else:
            await self._source.settle()
        while True:
            began_s = time.time()
            probe_dbm, powers, recount_hz = await together(
                self._recording_faults(self._read_probe(noise_dbm)),
                self._source.read(self._drive),
                self._try_count(counts and approach.is_known),
            )
            time_s, forward_dbm = (began_s + time.time()) / 2, powers.dbm.get("forward")
            if is_levelled or is_on_target(forward_dbm, self._drive):
                break
            await self._source.level(approach)
            is_levelled = True
        if counts and approach.is_known:
            counter_hz = await self._checked_count(recount_hz)
        if "through" in powers.refusals:
            self._faults.append(powers.refusals["through"])
        harmonics_dbm = await self._read_harmonics() if probe_dbm else ()
        await self._source.confirm(self._drive, forward_dbm)
        assert forward_dbm is not None and self._source.level_dbm is not None
        return Visited(
            time_s=time_s,
            generator_dbm=self._source.level_dbm,
            forward_dbm=forward_dbm,
            reflected_dbm=powers.dbm.get("reflected"),
            through_dbm=powers.dbm.get("through"),
            probe_dbm=probe_dbm or (),
            noise_floor_dbm=noise_dbm,
            harmonics_dbm=harmonics_dbm,
            counter_hz=counter_hz,
            overload=self._overload,
            fault="; ".join(dict.fromkeys(self._faults)),
            alignments=tuple(dict.fromkeys(self._alignments)),
        )

    async def _recording_faults(self, reading: Coroutine[Any, Any, T]) -> T | None:
        try:
            return await reading
        except OutOfRange:
            raise
        except Overload:
            self._overload = True
        except Refusal as refusal:
            self._faults.append(str(refusal))
        return None

    async def _tune_counter(self) -> bool:
        def tune(counter: Counter) -> bool:
            if reaches := counter.reaches(self._frequency_hz):
                counter.set_frequency_hz(self._frequency_hz)
            return reaches

        return self._instruments.counter is not None and await use(
            self._instruments.counter, Counter, tune
        )

    async def _count(self) -> float:
        assert self._instruments.counter is not None
        return await use(self._instruments.counter, Counter, lambda counter: counter.read_hz())

    async def _try_count(self, counts: bool) -> float | None:
        with suppress(Refusal):
            return await self._count() if counts else None
        return None

    async def _checked_count(self, counter_hz: float | None) -> float | None:
        if not self._agrees(counter_hz):  # the tone may have been too weak at the first try
            counter_hz = await self._recording_faults(self._count())
        if counter_hz is not None and self._agrees(counter_hz):
            self._counted_hz[self._frequency_hz] = counter_hz
        elif counter_hz is not None:
            off_hz = counter_hz - self._frequency_hz
            self._faults.append(f"the counter is {off_hz:+.0f} Hz from the generator")
        return counter_hz

    def _agrees(self, counter_hz: float | None) -> bool:
        allowed_hz = _COUNTER_RESOLUTION_HZ + self._counter_ppm * 1e-6 * self._frequency_hz
        return counter_hz is not None and abs(counter_hz - self._frequency_hz) <= allowed_hz

    async def _read_noise(self) -> float | None:
        def read(analyzer: Analyzer) -> float:
            analyzer.set_frequency_hz(self._frequency_hz)
            try:
                return analyzer.noise_dbm()
            finally:
                self._note_alignments(analyzer)

        return await use(self._analyzer, Analyzer, read) if self._analyzer else None

    async def _read_probe(self, noise_dbm: float | None) -> tuple[float, ...]:
        centre_hz = self._counted_hz.get(self._frequency_hz, self._frequency_hz)

        def read(analyzer: Analyzer) -> tuple[float, ...]:
            reached_hz = round(centre_hz) if analyzer.reaches(round(centre_hz)) else None
            analyzer.set_frequency_hz(reached_hz or self._frequency_hz)
            readings: list[float] = []
            try:
                while len(readings) < self._probe_readings:
                    if self._abandoned.is_set():
                        return ()
                    readings.append(analyzer.read_dbm())
            finally:
                self._note_alignments(analyzer)
            is_clear = noise_dbm is not None and readings[-1] - noise_dbm > _CLEAR_PEAK_DB
            edge_hz = _EDGE_OF_SPAN * analyzer.span_hz
            if is_clear and abs(analyzer.peak_frequency_hz() - centre_hz) > edge_hz:
                raise Refusal("the tone lies at the edge of the span; widen options.span_hz")
            return tuple(readings)

        return await use(self._analyzer, Analyzer, read) if self._analyzer else ()

    async def _read_harmonics(self) -> tuple[float, ...]:
        """As many as the analyzer can read. The budget allows for the others."""
        centre_hz = self._counted_hz.get(self._frequency_hz, self._frequency_hz)

        def read(analyzer: Analyzer) -> tuple[float, ...]:
            readings = []
            with suppress(Refusal):
                for order in range(2, 2 + self._harmonics):
                    analyzer.set_frequency_hz(round(order * centre_hz))
                    readings.append(analyzer.read_dbm())
            self._note_alignments(analyzer)
            return tuple(readings)

        return (
            await use(self._analyzer, Analyzer, read) if self._analyzer and self._harmonics else ()
        )

    def _note_alignments(self, analyzer: Analyzer) -> None:
        self._alignments += [event.text for event in analyzer.events if event.kind == "alignment"]
