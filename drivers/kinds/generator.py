"""A signal generator. Opening and polling only read; nothing here switches RF on by itself."""

from collections.abc import Iterator, Sequence

from temcal.drivers.driver import Channel
from temcal.drivers.faults import InstrumentFault, OutOfRange, Refusal
from temcal.drivers.kinds.tunable import Tunable
from temcal.drivers.replies import garbled, parse_number
from temcal.drivers.settings import Options
from temcal.drivers.spec import SettingsError

_LEVEL_STEP_DB = 0.02
GENERATOR_SETTINGS = {
    "frequency": "frequency",
    "modulation_off": "modulation",
    "fixed_frequency": "frequency mode",
    "fixed_level": "level mode",
    "level_unit": "level unit",
    "no_frequency_offset": "frequency offset",
    "no_level_offset": "level offset",
    "no_correction": "user correction",
    "auto_attenuator": "automatic attenuator",
}
"""What every family holds, by the names of its commands."""


class Generator(Tunable):
    """A signal generator. Only `set_output` switches RF on; connecting and polling only read.

    Reach one through `Instrument.use_as`. Methods raise `Refusal` if a setting fails, and another
    `InstrumentFault` if the link does.
    """

    kind = "generator"
    level_range_dbm = (-110.0, 18.0)
    """A default, replaced by the instrument's own range if it reports one."""

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self._switched_rf_on = False
        if self._extra_setup:
            problem = "a generator is only read until a tone is asked for. Remove it."
            raise SettingsError("options.setup", problem)

    def set_up(self) -> None:
        self._prepared = self._level_is_known = False
        self._asked_hz = None
        self._read_level_range()

    def start(self) -> None:
        super().start()
        # Under temcal's own tone, what another user has changed meanwhile must not stay.
        self._switched_rf_on = self._switched_rf_on and bool(self._HELD) and self.output_is_on()
        if self._switched_rf_on:
            try:
                self.prepare_tone()
            except Refusal:
                self.set_output(False)

    def _changed_by_set_up(self) -> Iterator[str]:
        return iter(())

    def _hold_settings(self) -> None:
        self._find_rows()  # Only a tone is reason to change anything.

    def settings(self) -> dict[str, str | None]:
        return super().settings() if self._HELD else {"frequency": self.ask("get_frequency")}

    def tune(self, frequency_hz: float) -> None:
        """Do nothing: polling never changes a generator."""

    def measure_batch(self, channels: Sequence[Channel]) -> list[float]:
        """Check that the generator answers. It has no channels, so the result is empty."""
        self.output_is_on()
        return []

    def prepare_tone(self) -> None:
        """Clear modulation, sweeps and offsets left by an earlier user, once per connection."""
        if not self._prepared:
            self.errors()
            for name in ("modulation_off", "fixed_frequency", "fixed_level", "level_unit"):
                self.send(name)
            self.send("no_frequency_offset")
            self.send("no_level_offset")
            super()._hold_settings()
            self._witness_except(lambda _: True)
            self._prepared = True
            self._read_level_range()

    def _read_level_range(self) -> None:
        self.level_range_dbm = type(self).level_range_dbm
        low, high = self.ask_optional("min_level"), self.ask_optional("max_level")
        # A model that ignores MIN and MAX answers with its present level.
        if low and high and parse_number(high) > parse_number(low):
            self.level_range_dbm = (parse_number(low), parse_number(high))
        # Above its limit a generator gives less than it reports.
        if limit := self.ask_optional("level_limit"):
            low_dbm, high_dbm = self.level_range_dbm
            self.level_range_dbm = (low_dbm, min(high_dbm, parse_number(limit)))

    def read_frequency_hz(self) -> float:
        return self.ask_number("get_frequency")

    def apply_frequency(self, frequency_hz: float) -> float:
        self.prepare_tone()
        self.send("frequency", value=frequency_hz)
        self.complete()
        return self.read_frequency_hz()

    def read_level_dbm(self) -> float:
        """Return the level that is set, in dBm, whether or not RF is on."""
        return self.ask_number("get_level")

    def set_level_dbm(self, level_dbm: float) -> float:
        """Set the level in dBm, and return the level read back.

        Raises `OutOfRange` outside `level_range_dbm`. If the generator rejects the level or goes to
        another, RF is switched off and `Refusal` is raised.
        """
        self.prepare_tone()
        low_dbm, high_dbm = self.level_range_dbm
        if not low_dbm <= level_dbm <= high_dbm:
            raise OutOfRange(
                f"{level_dbm:.2f} dBm is outside the {low_dbm:g} to {high_dbm:g} dBm "
                f"of the {self.model}"
            )
        self._level_is_known = False
        try:
            self.send("level", value=round(level_dbm, 2))
            self.complete()
            if abs((actual_dbm := self.read_level_dbm()) - level_dbm) > _LEVEL_STEP_DB:
                raise OutOfRange(
                    f"the {self.model} went to {actual_dbm:g} dBm when asked for {level_dbm:.2f}"
                )
        except Refusal:
            self.set_output(False)  # Its level is now not the requested one.
            raise
        self._level_is_known = True
        return actual_dbm

    def output_is_on(self) -> bool:
        """Return whether RF is on."""
        reply = self.ask("get_output")
        if (on := {"1": True, "ON": True, "0": False, "OFF": False}.get(reply.lstrip("+"))) is None:
            raise garbled(reply, "on or off")
        return on

    def set_output(self, on: bool) -> None:
        """Switch RF on or off, and raise `InstrumentFault` unless the read-back agrees.

        Switching on raises `Refusal` unless a level has been set since the generator was connected.
        """
        if on and not self._level_is_known:
            raise Refusal("RF stays off: no level has been set since the generator was connected")
        self._switched_rf_on = on
        self.link.write(self.command("output", value="ON" if on else "OFF"))
        self.complete()
        is_on = self.output_is_on()
        self.errors()
        if is_on != on:
            raise InstrumentFault(f"the {self.model} did not switch RF {'on' if on else 'off'}")
