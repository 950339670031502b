"""What Keysight's power meters and USB sensors share."""

from temcal.drivers.driver import Channel
from temcal.drivers.faults import Refusal
from temcal.drivers.kinds.power import PowerMeter
from temcal.drivers.replies import parse_number

_READING_S = 0.05


class KeysightPower(PowerMeter):
    _HELD = {
        "format": "data format",
        "unit": "unit",
        "single": "continuous measurement",
        "trigger": "trigger source",
        "settle": "settling delay",
        "averages": "averages",
        "fixed_average": "automatic averaging",
        "average": "averaging",
        "frequency": "frequency",
        "no_offset": "offset",
        "no_duty_cycle": "duty cycle correction",
        "no_display_offset": "display offset",
        "no_relative": "relative mode",
        "auto_range": "automatic range",
        "rate": "measurement rate",
    }

    def start(self) -> None:
        super().start()
        for n in self.suffixes():
            averages = self._number("averages", self.averages, n)
            rate = self._recorded_settings.get(self._label(self._HELD["rate"], n), "")
            needed_s = (
                averages * _READING_S / {"DOUB": 2, "40": 2, "FAST": 10, "200": 10}.get(rate, 1)
            )
            what = f"a reading of {averages:g} averages"
            self._expect_within_timeout(needed_s, what, "Lower options.averages")

    def measure(self, channel: Channel) -> float:
        reply = self.ask("read", input=self.suffix(channel))
        self.expect_good_reading()
        return parse_number(reply)

    def _measure_w(self, channel: Channel) -> float:
        self.send("watts", input=(n := self.suffix(channel)))
        # After any other fault the link is closed, and the next set-up sends the unit.
        try:
            power_w = self.measure(channel)
        except Refusal:
            self.send("unit", input=n)
            raise
        self.send("unit", input=n)
        return power_w
