"""What all swept analyzers share: a trace that changes only with a sweep, and a marker."""

import math
from dataclasses import dataclass

from temcal.drivers.simulator.world import HARMONICS

from .. import rf
from ..faults import NOT_A_NUMBER, SENTINELS
from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Count, Number, Refusal, flag
from ..world import ANALYZER_CLOCK_ERROR

RETRACE_S = 0.1
ALIGNMENT_S = 8.0
OWN_NOISE_DBM_PER_HZ = -155.0
OPTICAL_NOISE_DBM_PER_HZ = -146.0
MIXER_LIMIT_DBM = -5.0
AC_CORNER_HZ = 1e6


@dataclass(frozen=True)
class Trace:
    centre_hz: float
    span_hz: float
    bandwidth_hz: float
    tone_hz: float
    tone_w: float
    noise_w: float
    overloaded: bool
    fault: str | None

    @property
    def peak_hz(self) -> float:
        half_hz = self.span_hz / 2
        return min(max(self.tone_hz, self.centre_hz - half_hz), self.centre_hz + half_hz)

    def power_w(self, frequency_hz: float) -> float:
        half_widths = 2 * (frequency_hz - self.tone_hz) / self.bandwidth_hz
        return self.tone_w * math.pow(0.5, half_widths**2) + self.noise_w


class Analyzer(ScpiTwin):
    highest_hz: float
    attenuation_header: str
    peak_header = "CALCulate#:MARKer#:MAXimum[:PEAK]"
    reference_header = "DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel"
    coupling = "AC"
    fixed_points: int | None = None

    def declare(self) -> None:
        frequency = Number(0.0, self.highest_hz, "Hz")
        bandwidth = Number(1.0, 8e6, "Hz")
        resolution = "[SENSe#]:BANDwidth|BWIDth[:RESolution]"
        video = "[SENSe#]:BANDwidth|BWIDth:VIDeo"
        for pattern, key, parse, default in (
            (resolution, "bandwidth_hz", bandwidth, 3e6),
            (video, "video_hz", bandwidth, 3e6),
            ("[SENSe#]:SWEep:TIME", "sweep_s", Number(1e-6, 4000.0, "s"), 1e-3),
            (self.attenuation_header, "attenuation_db", Number(0.0, 70.0, "dB"), 10.0),
        ):
            self._coupled_setting(pattern, key, parse, default)
        for pattern, key, parse, default in (
            ("[SENSe#]:FREQuency:CENTer", "centre_hz", frequency, self.highest_hz / 2),
            ("[SENSe#]:FREQuency:SPAN", "span_hz", frequency, self.highest_hz),
        ):
            self.setting(pattern, key, parse, default, changed=self._retune)
        self.setting(self.reference_header, "reference_dbm", Number(-170, 30, "dBm"), 0.0)
        if self.fixed_points:
            self.query("[SENSe#]:SWEep:POINts?", lambda: self.fixed_points)
        else:
            self.setting("[SENSe#]:SWEep:POINts", "points", Count(101, 32001), 1001)
        self.setting("UNIT#:POWer", "unit", Choice("DBM", "DBUV", "W"), "DBM")
        self.setting("CALCulate#:MARKer#:STATe", "marker_on", flag, False)
        self.command("INITiate#:CONTinuous", self._set_continuous, 1)
        self.query("INITiate#:CONTinuous?", lambda: self._continuous)
        self.action("INITiate#[:IMMediate]", self.sweep)
        self.action("ABORt")
        self.action(self.peak_header, self.find_peak)
        self.command("CALCulate#:MARKer#:X", lambda call: self._move(frequency(call[0])), 1)
        self.query("CALCulate#:MARKer#:X?", self._marker_x)
        self.query("CALCulate#:MARKer#:Y?", self._marker_y)

    def _coupled_setting(self, pattern: str, key: str, parse: Number, default: float) -> None:
        """A setting that the analyzer chooses itself until it is given."""

        def uncouple(suffix: int) -> None:
            self.settings[f"auto_{key}"] = False
            self._retune(suffix)

        self.setting(pattern, key, parse, default, changed=uncouple)
        self.setting(pattern + ":AUTO", f"auto_{key}", flag, True, changed=self._retune)

    def reset(self) -> None:
        super().reset()
        self.settings["coupling"] = self.coupling
        self._continuous = True
        self._marker_hz = self.settings["centre_hz"]
        self._shown = self._coming = self._measure(None)
        self._sweep_ends_s = self._settled_s = 0.0
        self.outdated = False

    def power_on(self) -> None:
        super().power_on()
        self._note_alignment()
        self._alignment_ends_s = 0.0

    # Sweeps

    def _retune(self, _suffix: int) -> None:
        settings = self.settings
        if settings["auto_bandwidth_hz"] and settings["span_hz"]:
            settings["bandwidth_hz"] = min(3e6, max(1.0, settings["span_hz"] / 100))
        if settings["auto_sweep_s"]:
            settings["sweep_s"] = max(1e-3, 2 * settings["span_hz"] / settings["bandwidth_hz"] ** 2)
        self._settled_s = self.now_s + (RETRACE_S + settings["sweep_s"]) * self.time_scale
        self.outdated = True

    def _set_continuous(self, call: Call) -> None:
        wanted = flag(call[0])
        if self._continuous and not wanted and self.now_s >= self._settled_s:
            self._shown = self._coming = self._measure(None)
        self._continuous = wanted

    def sweep(self) -> None:
        if self.aligning:
            self.finish()
        if not self.sweeping:
            self._shown = self._coming
        self._coming = self._measure(self.value_fault())
        self._sweep_ends_s = self.begin(RETRACE_S + self.settings["sweep_s"])
        self.outdated = False

    @property
    def sweeping(self) -> bool:
        return self.now_s < self._sweep_ends_s

    @property
    def trace(self) -> Trace:
        """What the screen shows: the last sweep that has ended."""
        return self._shown if self.sweeping else self._coming

    def _run_freely(self) -> None:
        if self._continuous and self.now_s >= self._settled_s and not self.sweeping:
            self._coming = self._measure(self.value_fault())
            self.outdated = False

    def _measure(self, fault: str | None) -> Trace:
        world, settings = self.world, self.settings
        tone_hz = world.true_frequency_hz() / (1.0 + ANALYZER_CLOCK_ERROR)
        harmonic = min(HARMONICS, key=lambda n: abs(n * tone_hz - settings["centre_hz"]))
        tone_hz, tone_w = harmonic * tone_hz, world.probe_tone_w(harmonic)
        if settings["coupling"] == "AC":
            tone_w /= 1.0 + (AC_CORNER_HZ / tone_hz) ** 4
        limit_w = rf.watts(MIXER_LIMIT_DBM + settings["attenuation_db"])
        overloaded = tone_w > limit_w or fault == "overload"
        if overloaded:  # compressed, but still plausible
            tone_w = 0.7 * min(tone_w, limit_w)
        density_w_per_hz = rf.watts(OWN_NOISE_DBM_PER_HZ + settings["attenuation_db"])
        if world.optical_link:
            density_w_per_hz += rf.watts(OPTICAL_NOISE_DBM_PER_HZ)
        noise_w = density_w_per_hz * settings["bandwidth_hz"] * rf.ratio(world.noise.gauss(0, 1))
        tuning = (settings["centre_hz"], settings["span_hz"], settings["bandwidth_hz"])
        return Trace(*tuning, tone_hz, tone_w, noise_w, overloaded, fault)

    # The marker

    def find_peak(self) -> None:
        self._run_freely()
        self._move(self.trace.peak_hz)

    def _move(self, frequency_hz: float) -> None:
        self._marker_hz = frequency_hz
        self.settings["marker_on"] = True

    def _marker_x(self) -> float:
        if not self.settings["marker_on"]:
            return self.marker_is_off()
        return float(self._marker_hz) if self.trace.span_hz else 0.0  # zero span counts time

    def _marker_y(self) -> str:
        self._run_freely()
        trace = self.trace
        frequency_hz = self._marker_hz if trace.span_hz else trace.centre_hz
        if not self.settings["marker_on"]:
            value = self.marker_is_off()
        elif trace.fault in SENTINELS:
            value = SENTINELS[trace.fault]
        elif abs(frequency_hz - trace.centre_hz) > trace.span_hz / 2 + 1e-3:
            value = NOT_A_NUMBER
        else:
            power_w = trace.power_w(frequency_hz)
            levels = {"W": power_w, "DBM": rf.dbm(power_w), "DBUV": rf.dbm(power_w) + 106.99}
            value = levels[self.settings["unit"]]
        return self.reading("probe", self.format_number(value), trace.fault)

    def marker_is_off(self) -> float:
        raise Refusal(-221, "Settings conflict;marker is off")

    # Alignment

    def align(self) -> None:
        self.world.align_analyzer()
        self._note_alignment()
        self._alignment_ends_s = self.begin(ALIGNMENT_S)

    def align_and_wait(self) -> int:
        self.align()
        self.finish()
        return 0

    def _note_alignment(self) -> None:
        self.aligned_at_s = self.world.clock()
        self.aligned_at_c = self.inside_c()

    def inside_c(self) -> float:
        return self.world.room.analyzer.temperature_c + 14.0

    @property
    def aligning(self) -> bool:
        return self.now_s < self._alignment_ends_s

    @property
    def alignment_due(self) -> bool:
        age_s = self.world.clock() - self.aligned_at_s
        return abs(self.inside_c() - self.aligned_at_c) > 3.0 or age_s > 86_400.0

    def operation_condition(self) -> int:
        return 1 * self.aligning + 8 * (self.sweeping or self._continuous)
