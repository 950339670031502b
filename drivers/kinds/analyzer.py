"""A spectrum analyzer that reads the peak of a narrow span about the tone."""

import re
from collections.abc import Mapping
from typing import ClassVar

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.kinds.tunable import Tunable
from temcal.drivers.replies import Event, garbled, parse_number
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec

ALIGNMENT_TIMEOUT_S = 900.0
_AC_COUPLING_FROM_HZ = 10e6
_MODE = re.compile(r"[A-Za-z]{2,8}|[01]")
ANALYZER_SETTINGS = {
    "unit": "unit",
    "single": "continuous sweep",
    "centre": "centre frequency",
    "span": "span",
    "rbw": "resolution bandwidth",
    "auto_vbw": "automatic video bandwidth",
    "auto_sweep_time": "automatic sweep time",
    "attenuation": "attenuation",
    "reference_level": "reference level",
    "no_level_offset": "level offset",
    "no_corrections": "correction table",
    "no_preamplifier": "preamplifier",
    "impedance": "input impedance",
    "trigger": "trigger source",
    "trace_mode": "trace mode",
    "detector": "detector",
    "marker_trace": "marker's trace",
}
"""What every family holds, by the names of its commands."""


class Analyzer(Tunable):
    """A spectrum analyzer, which reads the peak level in a narrow span about its frequency.

    Reach one through `Instrument.use_as`. Methods raise `Refusal` if a value or setting fails, and
    another `InstrumentFault` if the link does.
    """

    kind = "analyzer"
    UNITS = ("dBm",)
    DEFAULT_CHANNELS: ClassVar[Mapping[str, ChannelSpec]] = {"probe": ChannelSpec()}
    OVERLOAD_BITS: ClassVar[int] = 0

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self.span_hz = options.number("span_hz", 10e3, 100, 1e9)
        self.rbw_hz = options.number("rbw_hz", 1e3, 1, 10e6)
        self.attenuation_db = options.number("attenuation_db", 10.0, 0, 80)
        self.reference_level_dbm = options.number("reference_level_dbm", 0.0, -130, 30)
        self.coupling = ""
        if "coupling" in self.COMMANDS:
            self.coupling = options.choice("coupling", "", ("AC", "DC"))
        self._alignment_mode: str | None = None
        self._sent_span_hz: float | None = None

    def set_up(self) -> None:
        self.send("unit")
        self.send("single")
        self.send("rbw", value=self.rbw_hz)
        self.send("attenuation", value=self.attenuation_db)
        self.send("reference_level", value=self.reference_level_dbm)
        self._sent_span_hz = None
        self._set_span(self.span_hz)
        if self.coupling:
            self.send("coupling", value=self.coupling)
        if self._alignment_mode:
            self.set_auto_alignment(self._alignment_mode)

    def start(self) -> None:
        super().start()
        if not self._HELD:
            return
        sweep_s = self.span_hz / self.rbw_hz**2
        if self.has("sweep_time") and (
            reply := self._setting_reader.ask(self.command("sweep_time"))
        ):
            # It is that of the present span, which is narrower at a low tone.
            sweep_s = parse_number(reply) * self.span_hz / (self._sent_span_hz or self.span_hz)
        remedy = "Lower options.span_hz, raise options.rbw_hz"
        self._expect_within_timeout(sweep_s, "a sweep", remedy)

    def settings(self) -> dict[str, str | None]:
        if self._HELD:
            return super().settings()
        return {
            "centre frequency": self.ask("get_centre"),
            "sweep mode": self.ask_optional("get_single"),
            "unit": self.ask_optional("get_unit"),
        }

    def read_frequency_hz(self) -> float:
        return self.ask_number("get_centre")

    def apply_frequency(self, frequency_hz: float) -> float:
        # A narrower span at the lowest tones keeps out the analyzer's own peak at 0 Hz.
        self._set_span(min(self.span_hz, max(frequency_hz / 4, 100)))
        self.send("centre", value=frequency_hz)
        low = frequency_hz < _AC_COUPLING_FROM_HZ
        if low and not self.coupling and self.ask_optional("get_coupling") == "AC":
            self.notes["get_coupling"] = (
                'an AC-coupled input reads low under 10 MHz; set options.coupling = "DC" '
                "if no direct voltage can reach it"
            )
        return self.read_frequency_hz()

    def _set_span(self, span_hz: float) -> None:
        if span_hz != self._sent_span_hz:
            self.send("span", value=span_hz)
            self._sent_span_hz = span_hz

    def sweep(self) -> None:
        """Run one sweep, and wait for its end."""
        self.link.write(self.command("sweep"))
        self.complete()

    def read_dbm(self) -> float:
        """Run a new sweep, and return its peak level in dBm.

        Raises `Overload` if the input is too strong, and `Refusal` during an alignment.
        """
        if self.aligning():
            raise Refusal("the analyzer is aligning itself")
        self.sweep()
        self.link.write(self.command("peak"))
        reply = self.ask("level")
        overloaded = self.overloaded()
        self.expect_no_error(self.command("level"))
        if overloaded:
            raise Overload("overload: raise options.attenuation_db or options.reference_level_dbm")
        return parse_number(reply)

    def measure(self, channel: Channel) -> float:
        return self.read_dbm()

    def peak_frequency_hz(self) -> float:
        """Return the frequency of the last reading's peak."""
        reply = self.ask("peak_frequency")
        self.expect_no_error(self.command("peak_frequency"))
        return parse_number(reply)

    def noise_dbm(self) -> float:
        """Return the peak noise level in dBm, two spans away from the tone. RF may stay on."""
        centre_hz = self.frequency_hz or self.read_frequency_hz()
        offset_hz = 2 * (self._sent_span_hz or self.span_hz)
        if not self.reaches(centre_hz + offset_hz):
            offset_hz = -offset_hz
        self.send("centre", value=centre_hz + offset_hz)
        try:
            level_dbm = self.read_dbm()
        except Refusal:
            self.send("centre", value=centre_hz)
            raise
        self.send("centre", value=centre_hz)
        return level_dbm

    def overloaded(self) -> bool | None:
        """Return whether the input is overloaded, or None if the analyzer cannot report it."""
        return self.status("overload", self.OVERLOAD_BITS)

    def auto_alignment(self) -> str | None:
        """Return the auto-alignment mode, for `set_auto_alignment`, or None if unsupported."""
        mode = self.ask_optional("get_auto_alignment")
        if mode is not None and not _MODE.fullmatch(mode):
            raise garbled(mode, "a mode of alignment")
        return mode and {"0": "OFF", "1": "ON"}.get(mode, mode.upper())

    def set_auto_alignment(self, mode: str) -> bool:
        """Set the auto-alignment mode, such as "ON" or "OFF". It is restored after a reconnect.

        Returns False if the analyzer does not support it. Raises `Refusal` for a malformed mode.
        """
        if not _MODE.fullmatch(mode):
            raise Refusal(f'"{mode}" is not a mode of alignment')
        if not self.has("auto_alignment"):
            return False
        self._alignment_mode = None
        self.link.write(self.command("auto_alignment", value=mode))
        self.complete(ALIGNMENT_TIMEOUT_S)  # Switching it on runs an overdue alignment.
        if self.errors():
            self._note("auto_alignment", f'the analyzer refused the mode of alignment "{mode}"')
            return False
        self._alignment_mode = mode
        return True

    def aligning(self) -> bool:
        """Return whether an alignment is running. False if the analyzer cannot report it."""
        return False

    def alignment_due(self) -> bool | None:
        """Return whether the analyzer asks for an alignment, or None if it cannot report it."""
        return None

    def align(self) -> None:
        """Align now, wait for the end, and record an event. Raises `Refusal` if it fails.

        Switch RF off first: a tone can spoil the alignment.
        """
        self.run_alignment()
        self.events.append(Event("alignment", "the analyzer was aligned on request"))

    def run_alignment(self) -> None:
        """Send the model's alignment commands, and wait. For drivers; callers use `align`."""
        if not self.has("align"):
            raise Refusal("the analyzer has no command to align it; set commands.align")
        self.link.write(self.command("align"))
        self.complete(ALIGNMENT_TIMEOUT_S)
        self.expect_no_error(self.command("align"))
