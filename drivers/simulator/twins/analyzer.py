"""What all swept analyzers share: a trace that changes only with a sweep, and a marker."""

import math
from dataclasses import dataclass, replace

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
PREAMPLIFIER_DB = 20.0
PREAMPLIFIER_ERROR_DB = 0.4
ANTENNA_FACTOR_DB = 14.0  # of the correction table, or transducer, that it holds
# What a detector loses of a tone that is narrower than one point of the trace.
DETECTOR_LOSS_DB = {"NEG": 6.0, "SAMP": 0.5, "AVER": 1.0, "RMS": 1.0}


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
    preamplifier_header = "[SENSe]:POWer[:RF]:GAIN[:STATe]"
    corrections_header = "[SENSe]:CORRection:CSET:ALL[:STATe]"
    detector_header = "[SENSe#]:DETector#[:FUNCtion]"
    impedance_header = "INPut#:IMPedance"
    trace_header = "TRACe#:MODE"
    trace_modes = Choice("WRITe", "AVERage", "MAXHold", "MINHold", "VIEW", "BLANk")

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
        self.query("INITiate#:CONTinuous?", lambda: self.settings["continuous"])
        self._declare_level_settings()
        self.action("INITiate#[:IMMediate]", self.sweep)
        self.action("ABORt")
        self.action(self.peak_header, self.find_peak)
        self.command("CALCulate#:MARKer#:X", lambda call: self._move(frequency(call[0])), 1)
        self.query("CALCulate#:MARKer#:X?", self._marker_x)
        self.query("CALCulate#:MARKer#:Y?", self._marker_y)

    def _declare_level_settings(self) -> None:
        self.setting(f"{self.reference_header}:OFFSet", "offset_db", Number(-200, 200, "dB"), 0.0)
        self.setting("[SENSe#]:FREQuency:OFFSet", "offset_hz", Number(-1e11, 1e11, "Hz"), 0.0)
        self.setting(self.corrections_header, "corrections", flag, False, survives_reset=True)
        self.setting(self.preamplifier_header, "preamplifier", flag, False)
        self.setting(self.impedance_header, "impedance_ohm", Count(50, 75), 50)
        self.setting(self.trace_header, "trace_mode", self.trace_modes, "WRIT")
        detectors = Choice("NORMal", "APEak", "POSitive", "NEGative", "SAMPle", "AVERage", "RMS")
        self._coupled_setting(self.detector_header, "detector", detectors, "NORM")
        sources = Choice("IMMediate", "VIDeo", "EXTernal")
        self.setting("TRIGger#[:SEQuence]:SOURce", "trigger", sources, "IMM")
        self.setting("CALCulate#:MARKer#:TRACe", "marker_trace", Count(1, 6), 1)

    def declare_marker_modes(self) -> None:
        """For makers whose one marker also serves as delta, fixed and noise marker."""
        self.setting(
            "CALCulate#:MARKer#:FUNCtion", "marker_function", Choice("OFF", "NOISe"), "OFF"
        )
        self.command("CALCulate#:MARKer#:MODE", self._set_marker_mode, 1)
        self.query(
            "CALCulate#:MARKer#:MODE?",
            lambda: self.settings["marker_mode"] if self.settings["marker_on"] else "OFF",
        )

    def _set_marker_mode(self, call: Call) -> None:
        mode = Choice("POSition", "DELTa", "FIXed", "OFF")(call[0])
        self.settings |= {"marker_on": mode != "OFF", "marker_mode": mode.replace("OFF", "POS")}
        self._marked_w = self.trace.power_w(self.trace.peak_hz)

    def _coupled_setting(
        self, pattern: str, key: str, parse: Number | Choice, default: float | str
    ) -> None:
        """A setting that the analyzer chooses itself until it is given."""

        def uncouple(suffix: int) -> None:
            self.settings[f"auto_{key}"] = False
            self._retune(suffix)

        self.setting(pattern, key, parse, default, changed=uncouple)
        self.setting(pattern + ":AUTO", f"auto_{key}", flag, True, changed=self._retune)

    def reset(self) -> None:
        super().reset()
        self.settings |= {"coupling": self.coupling, "continuous": True, "marker_mode": "POS"}
        self._marker_hz = self.settings["centre_hz"]
        self._shown = self._coming = self._other_trace = self._measure(None)
        self._sweep_ends_s = self._settled_s = self._marked_w = 0.0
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
        if settings["auto_video_hz"]:
            settings["video_hz"] = settings["bandwidth_hz"]
        if settings["auto_sweep_s"]:
            settings["sweep_s"] = self._needed_sweep_s()
        self._settled_s = self.now_s + (RETRACE_S + settings["sweep_s"]) * self.time_scale
        self.outdated = True

    def _needed_sweep_s(self) -> float:
        settings = self.settings
        filters_hz2 = settings["bandwidth_hz"] * min(settings["bandwidth_hz"], settings["video_hz"])
        return float(min(4000.0, max(1e-3, 2 * settings["span_hz"] / filters_hz2)))

    def _set_continuous(self, call: Call) -> None:
        wanted = flag(call[0])
        if self.settings["continuous"] and not wanted and self.now_s >= self._settled_s:
            self._shown = self._coming = self._next_trace(None)
        self.settings["continuous"] = wanted

    def sweep(self) -> None:
        if self.aligning:
            self.finish()
        if not self.sweeping:
            self._shown = self._coming
        self._coming = self._next_trace(self.value_fault())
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
        if self.settings["continuous"] and self.now_s >= self._settled_s and not self.sweeping:
            self._coming = self._next_trace(self.value_fault())
            self.outdated = False

    def _next_trace(self, fault: str | None) -> Trace:
        """What a new sweep makes of the trace, by its mode."""
        settings, old, new = self.settings, self._coming, self._measure(fault)
        mode = "AVER" if settings.get("averaging") else settings["trace_mode"]
        updating = settings.get("updating", True) and settings["trigger"] == "IMM"
        if mode in ("VIEW", "BLAN") or not updating:
            return old
        if old.centre_hz != new.centre_hz:
            return new
        tones_w = (old.tone_w, new.tone_w)
        combined_w = {"MAXH": max(tones_w), "MINH": min(tones_w), "AVER": sum(tones_w) / 2}
        return replace(new, tone_w=combined_w.get(mode, new.tone_w))

    def _gain_db(self) -> float:
        settings = self.settings
        return float(
            settings["offset_db"]
            - settings.get("external_gain_db", 0.0)
            + ANTENNA_FACTOR_DB * settings["corrections"]
            + PREAMPLIFIER_ERROR_DB * settings["preamplifier"]
            + 10 * math.log10(settings["impedance_ohm"] / 50)
        )

    def _measure(self, fault: str | None) -> Trace:
        world, settings = self.world, self.settings
        tone_hz = world.true_frequency_hz() / (1.0 + ANALYZER_CLOCK_ERROR)
        harmonic = min(HARMONICS, key=lambda n: abs(n * tone_hz - settings["centre_hz"]))
        tone_hz, tone_w = harmonic * tone_hz, world.probe_tone_w(harmonic)
        if settings["coupling"] == "AC":
            tone_w /= 1.0 + (AC_CORNER_HZ / tone_hz) ** 4
        padding_db = settings["attenuation_db"] - PREAMPLIFIER_DB * settings["preamplifier"]
        limit_w = rf.watts(MIXER_LIMIT_DBM + padding_db)
        overloaded = tone_w > limit_w or fault == "overload"
        if overloaded:  # compressed, but still plausible
            tone_w = 0.7 * min(tone_w, limit_w)
        density_w_per_hz = rf.watts(OWN_NOISE_DBM_PER_HZ + padding_db)
        if world.optical_link:
            density_w_per_hz += rf.watts(OPTICAL_NOISE_DBM_PER_HZ)
        noise_w = density_w_per_hz * settings["bandwidth_hz"] * rf.ratio(world.noise.gauss(0, 1))
        tuning = (settings["centre_hz"], settings["span_hz"], settings["bandwidth_hz"])
        tone_w *= rf.ratio(-DETECTOR_LOSS_DB.get(settings["detector"], 0.0))
        if not settings["auto_sweep_s"]:  # swept too fast, the filters do not settle
            tone_w *= math.sqrt(min(1.0, settings["sweep_s"] / self._needed_sweep_s()))
        gain = rf.ratio(self._gain_db())
        shown_hz = tone_hz + settings["offset_hz"]
        return Trace(*tuning, shown_hz, tone_w * gain, noise_w * gain, overloaded, fault)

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
            power_w = self._marker_w(trace, frequency_hz)
            levels = {"W": power_w, "DBM": rf.dbm(power_w), "DBUV": rf.dbm(power_w) + 106.99}
            value = levels[self.settings["unit"]]
        return self.reading("probe", self.format_number(value), trace.fault)

    def _marker_w(self, trace: Trace, frequency_hz: float) -> float:
        settings = self.settings
        if settings["marker_trace"] != 1:
            return self._other_trace.noise_w
        power_w = trace.power_w(frequency_hz)
        if settings.get("marker_function") == "NOIS":
            power_w /= trace.bandwidth_hz
        if settings["marker_mode"] == "DELT":
            return 1e-3 * power_w / self._marked_w
        return self._marked_w if settings["marker_mode"] == "FIX" else power_w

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
        return 1 * self.aligning + 8 * bool(self.sweeping or self.settings["continuous"])
