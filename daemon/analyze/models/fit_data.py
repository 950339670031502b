"""The history that a model is fitted on: read in pieces, and reduced as it is read."""

import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.drift.tone import is_other_tone
from temcal.analysis.storage import write_atomically
from temcal.daemon.analyze.derive.history import Reader
from temcal.daemon.analyze.derive.pairing import reach_ns
from temcal.daemon.analyze.derive.samples import pairer_for, sample_of
from temcal.daemon.analyze.derive.setups import Setups
from temcal.daemon.analyze.targets import Target
from temcal.daemon.analyze.temperatures import is_temperature, seconds
from temcal.daemon.bench.changes import why_held
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import GOOD, Reading
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.store.base import Store

MOST_ROWS = 40_000
FINEST_S = 2.0**-10
_UNREADABLE = (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile)
CACHE_VERSION = 1
_NOISE = "(noise)"

Floats = NDArray[np.float64]


@dataclass
class Means:
    """A series as means over equal bins, whose width doubles whenever there are too many."""

    width_s: float = FINEST_S
    rows: Floats = field(default_factory=lambda: np.empty((3, 0)))
    """Mean time, mean value and count."""

    @property
    def time_s(self) -> Floats:
        return np.asarray(self.rows[0])

    @property
    def value(self) -> Floats:
        return np.asarray(self.rows[1])

    def __len__(self) -> int:
        return len(self.time_s)

    def extend(self, times_ns: list[int], values: list[float]) -> None:
        """Append readings, which must be later than all earlier ones."""
        if not times_ns:
            return
        self.rows = np.hstack([self.rows, [seconds(times_ns), values, np.ones(len(values))]])
        self._regroup()
        while len(self) > MOST_ROWS:
            self.width_s *= 2
            self._regroup()

    def _regroup(self) -> None:
        bins = np.floor(self.time_s / self.width_s)
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        if len(starts) < len(self):
            counts = np.add.reduceat(self.rows[2], starts)
            means = np.add.reduceat(self.rows[:2] * self.rows[2], starts, axis=1) / counts
            self.rows = np.vstack([means, counts])

    def drop_before(self, time_s: float) -> None:
        self.rows = self.rows[:, self.time_s >= time_s]


@dataclass
class FitData:
    """One target's values in the present configuration and at one tone, with its thermometers."""

    config: Config
    target: Target
    tone_hz: float | None
    read_to_ns: int
    series: dict[str, Means] = field(default_factory=dict)
    simulated: bool = False
    refusal: str | None = None
    """The reason for the most recent exclusion of a reading."""

    def __post_init__(self) -> None:
        names = (self.target.channel, _NOISE, *self.target.thermometers)
        self.series = {name: Means() for name in names}

    @property
    def values(self) -> Means:
        return self.series[self.target.channel]

    @property
    def thermometers(self) -> dict[str, tuple[Floats, Floats]]:
        found = {name: self.series[name] for name in self.target.thermometers}
        return {name: (each.time_s, each.value) for name, each in found.items() if len(each)}

    def averaged_away(self, noise_sd: float) -> float:
        """The noise variance that binning removed, given the noise SD of the binned means."""
        squares = self.series[_NOISE].value
        if not len(squares) or self.values.rows[2].max() == 1:
            return 0.0
        without_steps = np.minimum(squares, 20 * squares.mean())
        variance = np.average(without_steps, weights=self.series[_NOISE].rows[2])
        return max(float(variance) - noise_sd**2, 0.0)

    def read(self, store: Store, setups: Setups, end_ns: int) -> None:
        """Read from `read_to_ns` up to `end_ns`."""
        start_ns = self.read_to_ns
        if end_ns <= start_ns:
            return
        pairer = pairer_for(self.config, self.target)
        margin_ns = max((reach_ns(self.config.interval_s(n)) for n in pairer.inputs), default=0)

        def take(readings: Iterable[Reading]) -> None:
            found: dict[str, list[Reading]] = {name: [] for name in self.target.thermometers}
            for reading in readings:
                in_range = start_ns <= reading.time_ns < end_ns
                if in_range or reading.channel != pairer.channel:
                    pairer.add(reading)
                if in_range and reading.channel in found and is_temperature(reading):
                    held = setups.holds.at(reading.time_ns)
                    if not (held and why_held(held, [reading.channel])):
                        found[reading.channel].append(reading)
            for name, new in found.items():
                self.series[name].extend([r.time_ns for r in new], [r.value for r in new])

        channels = [pairer.channel, *pairer.inputs, *self.target.thermometers]
        reader = Reader(store, self.config.name, channels, start_ns - margin_ns)
        while reader.at_ns < end_ns + margin_ns:
            reader.read(end_ns + margin_ns, take)
            times_ns, values = [], []
            for pair in pairer.take(reader.at_ns):
                sample = sample_of(pair, setups, self.config.drift.tone_off_below_dbm)
                if isinstance(sample, str):
                    self.refusal = sample
                elif sample.period.configuration != self.config.monitor.configuration:
                    self.refusal = "they belong to another configuration"
                elif is_other_tone(self.tone_hz, sample.tone_hz):
                    self.refusal = "they are at another tone"
                elif sample.held and (why := why_held(sample.held, self.target.inputs())):
                    self.refusal = why
                elif sample.quality == GOOD:
                    times_ns.append(sample.reading.time_ns)
                    values.append(sample.fitted_value)
                    self.simulated |= sample.simulated
            self.values.extend(times_ns, values)
            self.series[_NOISE].extend(times_ns[2:], (np.diff(values, 2) ** 2 / 6).tolist())
        self.read_to_ns = end_ns

    def save(self, file: Path, key: str) -> None:
        """Cache the data, so that the next fit reads only what is new. A full disk is ignored."""
        with suppress(*_UNREADABLE), file.open("rb") as stream, np.load(stream) as saved:
            if int(str(saved["key"]).split()[0]) > CACHE_VERSION:
                return
        content = BytesIO()
        np.savez(
            content,
            *(means.rows for means in self.series.values()),
            key=f"{CACHE_VERSION} {key}",
            widths_s=[means.width_s for means in self.series.values()],
            read_to_ns=self.read_to_ns,
            simulated=self.simulated,
        )
        with suppress(OSError):
            file.parent.mkdir(exist_ok=True)
            write_atomically(file, content.getvalue())

    def resume(self, file: Path, key: str, latest_ns: int) -> None:
        """Load the cache, if it has the same `key` and ends by `latest_ns`."""
        start_ns = self.read_to_ns
        with suppress(*_UNREADABLE), file.open("rb") as stream, np.load(stream) as saved:
            read_to_ns = int(saved["read_to_ns"])
            if str(saved["key"]) == f"{CACHE_VERSION} {key}" and start_ns < read_to_ns <= latest_ns:
                series = {
                    name: Means(float(saved["widths_s"][number]), saved[f"arr_{number}"])
                    for number, name in enumerate(self.series)
                }
                self.simulated = bool(saved["simulated"])
                self.series, self.read_to_ns = series, read_to_ns
        for means in self.series.values():
            means.drop_before(start_ns / NS_PER_S)
