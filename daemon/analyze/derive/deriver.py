"""Computes derived readings from measured ones, for live values, repairs and `reprocess`."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from temcal.analysis.calibration.raw import Allowances
from temcal.analysis.cell import calibration_factor, standard_field_v_per_m
from temcal.analysis.drift.tone import is_other_tone
from temcal.daemon.analyze.derive.pairing import Pairer
from temcal.daemon.analyze.derive.samples import Sample, pairer_for, sample_of
from temcal.daemon.analyze.derive.setups import Setups
from temcal.daemon.analyze.model_store import ActivePeriod, ActivePeriods, ModelKey
from temcal.daemon.analyze.targets import FORWARD, Target, targets_of
from temcal.daemon.analyze.temperatures import TemperatureFeed, Temperatures
from temcal.daemon.bench.changes import why_held
from temcal.daemon.config.bench import Config
from temcal.daemon.config.drift import corrected_channels
from temcal.daemon.core.readings import EXTRAPOLATED, SETTLING, Reading
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS

NO_MODEL = "there is no usable model yet"


class Corrected(NamedTuple):
    drift: float
    uncertainty: float
    quality: str
    model: str


def _field_v_per_m(sample: Sample) -> float:
    physics = sample.period.prepared.physics
    assert physics is not None
    return standard_field_v_per_m(sample.at_cell_dbm[FORWARD], physics.cell, physics.impedance.ohm)


def _factor(sample: Sample) -> tuple[float, ...]:
    field_v_per_m = _field_v_per_m(sample)
    return field_v_per_m, calibration_factor(field_v_per_m, sample.reading.value)


def _corrected_factor(sample: Sample, corrected: Corrected) -> tuple[float, ...]:
    probe_dbm = sample.reading.value - corrected.drift
    percent = 100 * (10 ** (corrected.uncertainty / 20) - 1)
    return probe_dbm, calibration_factor(_field_v_per_m(sample), probe_dbm), percent


def _corrected_value(sample: Sample, corrected: Corrected) -> tuple[float, ...]:
    return sample.reading.value - corrected.drift, corrected.uncertainty


def _through_check(sample: Sample) -> tuple[float, ...]:
    return (sample.at_cell_dbm["through"] - sample.at_cell_dbm[FORWARD],)


def _reflection(sample: Sample) -> tuple[float, ...]:
    return (10 ** ((sample.at_cell_dbm["reflected"] - sample.at_cell_dbm[FORWARD]) / 20),)


@dataclass(frozen=True)
class _ChannelGroup:
    """Channels that need the same inputs. A slow or dead sensor holds up only its own group."""

    target: Target
    pairer: Pairer
    plain: tuple[str, ...] = ()
    plain_values: Callable[[Sample], tuple[float, ...]] = lambda _: ()
    corrected: tuple[str, ...] = ()
    corrected_values: Callable[[Sample, Corrected], tuple[float, ...]] = _corrected_value

    @property
    def channels(self) -> tuple[str, ...]:
        return self.plain + self.corrected


def _groups(config: Config) -> Iterator[_ChannelGroup]:
    for target in targets_of(config):
        pairer = pairer_for(config, target)
        if not target.in_cell:
            yield _ChannelGroup(target, pairer, corrected=corrected_channels(target.channel))
            continue
        corrected = ("probe_corrected", "c_r_corrected", "c_r_uncertainty")
        yield _ChannelGroup(target, pairer, ("field", "c_r"), _factor, corrected, _corrected_factor)
        for sensor, channel, values in (
            ("through", "through_check", _through_check),
            ("reflected", "reflection", _reflection),
        ):
            # A bench that does not measure C_r itself may have any of them imported.
            if sensor in config.measured_units or not config.derives_c_r:
                yield _ChannelGroup(target, pairer_for(config, target, sensor), (channel,), values)


def derived_channels(config: Config) -> list[str]:
    return [channel for group in _groups(config) for channel in group.channels]


@dataclass
class Derived:
    readings: list[Reading] = field(default_factory=list)
    refused: dict[str, dict[int, str]] = field(default_factory=dict)
    """Channel → time → why it has no value there."""
    done_to_ns: dict[str, int] = field(default_factory=dict)
    """Channel → the earliest time that is not yet derived."""
    sample_count: int = 0
    """How many more readings a fit could now use."""

    def refuse(self, channels: Iterable[str], time_ns: int, reason: str) -> None:
        for channel in channels:
            self.refused.setdefault(channel, {})[time_ns] = reason


class Deriver:
    """Its results depend only on the readings, not on how they are split into batches."""

    def __init__(
        self,
        config: Config,
        setups: Setups,
        active_periods: ActivePeriods,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
    ) -> None:
        self.setups = setups
        self._config = config
        self._start_ns, self._end_ns = start_ns, end_ns
        share = config.calibration.allow.other_frequency
        # The allowance is the half-width of a rectangular distribution.
        self._other_tone_share = (Allowances().other_frequency if share is None else share) / 3**0.5
        self._groups = list(_groups(config))
        self._pairers: dict[str, list[Pairer]] = {}
        for group in self._groups:
            for channel in (group.pairer.channel, *group.pairer.inputs):
                self._pairers.setdefault(channel, []).append(group.pairer)
        self._feeds: dict[str, tuple[str, TemperatureFeed]] = {}
        self.temperatures = Temperatures(
            name for group in self._groups for name in group.target.thermometers
        )
        self.use(active_periods)

    def use(self, active_periods: ActivePeriods) -> None:
        self.active_periods = active_periods
        self._history_ns = active_periods.history_ns

    def learn(self, past: Temperatures) -> None:
        """Merge in missed temperatures, and restart the models' lags from them."""
        self.temperatures.merge(past)
        self._feeds.clear()

    @property
    def paired_channels(self) -> list[str]:
        return list(self._pairers)

    @property
    def channels_by_source(self) -> dict[str, list[str]]:
        """The measured channel → the derived channels that share its timestamps."""
        found: dict[str, list[str]] = {}
        for group in self._groups:
            found.setdefault(group.target.channel, []).extend(group.channels)
        return found

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys([*self._pairers, *self.temperatures.thermometers]))

    @property
    def is_waiting(self) -> bool:
        return any(group.pairer.waiting_since_ns is not None for group in self._groups)

    def feed(self, readings: Iterable[Reading]) -> None:
        """Each channel's readings must come in time order."""
        for reading in readings:
            self.temperatures.add(reading)
            in_range = self._start_ns <= reading.time_ns < self._end_ns
            for pairer in self._pairers.get(reading.channel, ()):
                if in_range or pairer.channel != reading.channel:
                    pairer.add(reading)

    def derive(self, complete_to_ns: int) -> Derived:
        """Derive all that is final, given that every reading before that time has been fed."""
        derived = Derived()
        off_below_dbm = self._config.drift.tone_off_below_dbm
        for group in self._groups:
            samples = []
            for pair in group.pairer.take(complete_to_ns):
                if isinstance(sample := sample_of(pair, self.setups, off_below_dbm), str):
                    derived.refuse(group.channels, pair.reading.time_ns, sample)
                    continue
                samples.append(sample)
                values = group.plain_values(sample)
                derived.readings += self._readings(sample, group.plain, values, sample.quality)
            if group.corrected:
                derived.sample_count += len(samples)
                self._correct(group, samples, derived)
            waiting_ns = group.pairer.waiting_since_ns
            open_ns = min(complete_to_ns if waiting_ns is None else waiting_ns, self._end_ns)
            derived.done_to_ns |= dict.fromkeys(group.channels, max(open_ns, self._start_ns))
        open_ns = min(derived.done_to_ns.values(), default=complete_to_ns)
        self.temperatures.forget_before(open_ns - self._history_ns)
        return derived

    def _correct(self, group: _ChannelGroup, samples: list[Sample], derived: Derived) -> None:
        def active_period_of(sample: Sample) -> ActivePeriod | None:
            model_key = ModelKey(group.target.channel, sample.period.configuration)
            found = self.active_periods.at(model_key, sample.reading.time_ns)
            return found if found and group.target.suits(found.stored.model.unit) else None

        for active_period, in_period in groupby(samples, active_period_of):
            run = list(in_period)
            results = (
                self._corrections(active_period, run) if active_period else [NO_MODEL] * len(run)
            )
            thermometers = active_period.stored.model.thermometers if active_period else None
            inputs = group.target.inputs(thermometers)
            for sample, result in zip(run, results, strict=True):
                if sample.held and (why := why_held(sample.held, inputs)):
                    derived.refuse(group.corrected, sample.reading.time_ns, why)
                elif isinstance(result, str):
                    derived.refuse(group.corrected, sample.reading.time_ns, result)
                else:
                    values = group.corrected_values(sample, result)
                    derived.readings += self._readings(
                        sample, group.corrected, values, result.quality, result.model
                    )

    def _corrections(
        self, active_period: ActivePeriod, samples: list[Sample]
    ) -> Iterable[Corrected | str]:
        stored = active_period.stored
        fed_id, feed = self._feeds.get(stored.channel, (None, None))
        if feed is None or fed_id != stored.id:
            feed = TemperatureFeed(stored.model)
            self._feeds[stored.channel] = (stored.id, feed)
        found = feed.over(self.temperatures, [sample.reading.time_ns for sample in samples])
        intervals_s = {name: self._config.interval_s(name) for name in stored.model.thermometers}
        for sample, drift in zip(samples, found, strict=True):
            overdue = [
                name
                for name, interval_s in intervals_s.items()
                if self.temperatures.is_overdue(name, sample.reading.time_ns, interval_s)
            ]
            if drift is None or drift.stale or overdue:
                named = " or ".join(f"`{name}`" for name in overdue or intervals_s)
                yield f"{named} has no fresh reading"
                continue
            other_tone = is_other_tone(stored.tone_hz, sample.tone_hz)
            doubt = other_tone * self._other_tone_share * drift.drift
            quality = sample.quality
            if drift.outside or other_tone:
                quality = EXTRAPOLATED
            elif drift.settling:
                quality = SETTLING
            uncertainty = math.hypot(
                drift.uncertainty, stored.model.noise_sd, active_period.misfit_sd, doubt
            )
            yield Corrected(drift.drift, uncertainty, quality, stored.id)

    def _readings(
        self,
        sample: Sample,
        channels: Sequence[str],
        values: Sequence[float],
        quality: str,
        model: str | None = None,
    ) -> list[Reading]:
        time_ns, units = sample.reading.time_ns, self._config.units
        marks = (quality, sample.simulated, sample.tone_hz, None, sample.period.prepared.id, model)
        return [
            Reading(channel, time_ns, value, units[channel], *marks)
            for channel, value in zip(channels, values, strict=True)
        ]
