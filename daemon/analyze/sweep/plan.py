"""Plans the points of a sweep, and checks that the bench can measure them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from temcal.daemon.bench.drive import Drive
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Part, Procedure, Survey, Temperature
from temcal.daemon.bus.api.sweeps import MOST_FREQUENCIES, CalibrateRequest, Check, SweepRequest
from temcal.daemon.config.bench import Config
from temcal.daemon.config.calibration import CalibrationSettings
from temcal.daemon.core.errors import UsageError
from temcal.drivers.units import hertz_text

_NEEDED: dict[Procedure, tuple[str, ...]] = {
    "calibration": ("generator", "probe", "forward"),
    "reflectometer": ("generator", "forward", "through"),
}
_WITHOUT = {
    "reflected": "the match is not checked, and reflected power cannot switch RF off",
    "through": "only the generator's level checks the power, and a certificate is a draft",
    "counter": "the generator's frequency is taken on trust",
    "room": "the room's temperature is not watched",
}


class Station(NamedTuple):
    """One measurement of the plan: a frequency and a field, in one repeat."""

    frequency_hz: float
    repeat: int
    field_v_per_m: float
    is_linearity: bool = False


class Plan(Struct, frozen=True, kw_only=True):
    frequencies_hz: tuple[float, ...]
    repeats: int
    field_v_per_m: float = 0.0
    readings: int = 0
    linearity_hz: tuple[float, ...] = ()
    linearity_v_per_m: tuple[float, ...] = ()
    label: str = ""
    item: str = ""
    serial: str = ""

    @property
    def stations(self) -> list[Station]:
        """Whole sweeps, one after another, so that the repeats' scatter includes slow drift."""
        sweeps = [
            Station(hz, repeat, self.field_v_per_m)
            for repeat in range(self.repeats)
            for hz in self.frequencies_hz
        ]
        steps = [
            Station(hz, 0, field, is_linearity=True)
            for hz in self.linearity_hz
            for field in self.linearity_v_per_m
        ]
        return sweeps + steps


def ladder(start_hz: float, stop_hz: float, step_hz: float) -> tuple[float, ...]:
    """Both ends, every multiple of the step, and 1, 2, 5, 10, … below one step."""
    if stop_hz < start_hz:
        raise UsageError(
            f"The sweep would stop at {hertz_text(stop_hz)}, below its start at "
            f"{hertz_text(start_hz)}. Give both ends."
        )
    if (stop_hz - start_hz) / step_hz > MOST_FREQUENCIES:
        raise UsageError(f"That is over {MOST_FREQUENCIES} frequencies. Take a larger step.")
    below = (m * 10.0**e for e in range(13) for m in (1, 2, 5) if m * 10.0**e < step_hz)
    multiples = range(math.ceil(start_hz / step_hz), math.floor(stop_hz / step_hz) + 1)
    between = (*below, *(round(n * step_hz, 3) for n in multiples))
    return tuple(sorted({start_hz, stop_hz, *(hz for hz in between if start_hz < hz < stop_hz)}))


def frequencies_of(request: SweepRequest, settings: CalibrationSettings) -> tuple[float, ...]:
    if request.frequencies_hz:
        if request.start_hz or request.stop_hz or request.step_hz:
            raise UsageError("Give either single frequencies or a range, not both.")
        return tuple(sorted(set(request.frequencies_hz)))
    if settings.frequencies_hz and request.step_hz is None:
        low_hz, high_hz = request.start_hz or 0.0, request.stop_hz or math.inf
        if not (listed := {hz for hz in settings.frequencies_hz if low_hz <= hz <= high_hz}):
            raise UsageError("None of calibration.frequencies lies in that range. Give a step.")
        return tuple(sorted(listed))
    return ladder(
        request.start_hz or settings.start_hz,
        request.stop_hz or settings.stop_hz,
        request.step_hz or settings.step_hz,
    )


def calibration_plan(request: CalibrateRequest, config: Config) -> Plan:
    settings = config.calibration
    frequencies_hz = frequencies_of(request, settings)
    linearity_hz: Sequence[float] = ()
    if request.linearity or settings.linearity:
        # Not the top of the range, where the cell's higher modes are.
        thirds = {frequencies_hz[len(frequencies_hz) * n // 3] for n in range(3)}
        linearity_hz = sorted(set(settings.linearity_hz) or thirds)
    item, serial = config.lab.item_and_serial(request.item, request.serial)
    return Plan(
        frequencies_hz=frequencies_hz,
        repeats=request.repeats or settings.repeats,
        field_v_per_m=request.field_v_per_m or settings.field_v_per_m,
        readings=settings.readings,
        linearity_hz=tuple(linearity_hz),
        linearity_v_per_m=tuple(sorted(set(settings.linearity_v_per_m))) if linearity_hz else (),
        label=request.label,
        item=item,
        serial=serial,
    )


def room_problem(room: Temperature | None, config: Config, margin_c: float = 0.0) -> str | None:
    if "room" not in config.measured_units:
        return None
    low_c, high_c = config.calibration.room_min_c, config.calibration.room_max_c
    margin_c = min(margin_c, (high_c - low_c) / 4)
    if room is None or not room.fresh:
        return "the room's thermometer gives no reading"
    if not low_c + margin_c <= room.value_c <= high_c - margin_c:
        where = "at the edge of" if low_c <= room.value_c <= high_c else "outside"
        return f"the room is at {room.value_c:.2f} °C, {where} {low_c:g} to {high_c:g} °C"
    return None


def checks(
    procedure: Procedure, drives: Sequence[Drive], survey: Survey, config: Config
) -> Iterator[Check]:
    if survey.setup != Setup.of(config).id:
        yield Check(False, "`acquire` and `analyze` run with different set-ups; reload both")
    if survey.clock_problem:
        yield Check(False, f"the result would get a wrong date. {survey.clock_problem.rstrip('.')}")
    for role in _NEEDED[procedure]:
        if role not in survey.parts:
            what = "a generator" if role == "generator" else f"the channel `{role}`"
            yield Check(False, f"a {procedure} needs {what}, with that instrument's own driver")
    low_hz = min(drive.frequency_hz for drive in drives)
    high_hz = max(drive.frequency_hz for drive in drives)
    ranged = {part.name: (role, part) for role, part in survey.parts.items()}
    for role, part in ranged.values():
        if role != "probe" or procedure == "calibration" or part.problem:
            yield from _covers(role, part, low_hz, high_hz)
    yield from _powers(drives, survey)
    if problem := room_problem(room := survey.temperatures.get("room"), config):
        yield Check(False, problem)
    elif room is not None:
        yield Check(True, f"the room is at {room.value_c:.2f} °C")
    if procedure == "calibration":
        for role, consequence in _WITHOUT.items():
            if role not in survey.parts:
                yield Check(True, f"without `{role}`, {consequence}")


def _covers(role: str, part: Part, low_hz: float, high_hz: float) -> Iterator[Check]:
    if part.problem:
        yield Check(False, part.problem)
    elif part.range_hz is not None:
        text = f"{part.name} covers {' to '.join(map(hertz_text, part.range_hz))}"
        if part.range_hz[0] <= low_hz and high_hz <= part.range_hz[1]:
            yield Check(True, text)
        elif role == "counter":
            yield Check(True, f"{text}; beyond that the generator is taken on trust")
        else:
            yield Check(False, f"{text}, not {hertz_text(low_hz)} to {hertz_text(high_hz)}")


def _powers(drives: Sequence[Drive], survey: Survey) -> Iterator[Check]:
    highest_dbm = max(drive.incident_dbm for drive in drives)
    ok = highest_dbm <= survey.max_power_dbm
    yield Check(
        ok,
        f"the incident power reaches {highest_dbm:.1f} dBm, {'within' if ok else 'over'} "
        f"calibration.max_power ({survey.max_power_dbm:g} dBm)",
    )
    if (generator := survey.parts.get("generator")) and generator.level_range_dbm:
        low_dbm, high_dbm = generator.level_range_dbm
        for drive in drives:
            if (
                not low_dbm
                <= (level_dbm := drive.incident_dbm - survey.amplifier_gain_db)
                <= high_dbm
            ):
                yield Check(
                    False,
                    f"{generator.name} gives {low_dbm:g} to {high_dbm:g} dBm, not {level_dbm:.1f}; "
                    "change the field, or give calibration.amplifier_gain",
                )
                return


def estimate_s(
    visits: int, readings: int, survey: Survey, settings: CalibrationSettings
) -> float | None:
    """The run's duration from the poll times, if known. It excludes zeroing and alignment."""
    polls_s = {role: part.poll_s for role, part in survey.parts.items()}
    forward_s, probe_s = polls_s.get("forward"), polls_s.get("probe") if readings else 0.0
    if forward_s is None or probe_s is None:
        return None
    levelling_s = 1.5 * (settings.settle_s + forward_s)
    reading_s = max((readings + 1) * probe_s, forward_s)
    return visits * (levelling_s + reading_s)
