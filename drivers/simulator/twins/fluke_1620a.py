"""A Fluke 1620A thermo-hygrometer: sensor 1 is in the room and sensor 2 in the cell."""

import time
from dataclasses import dataclass

from ..scpi import Call, ScpiTwin
from ..syntax import Choice, Count, flag
from ..twin import SERIAL_NUMBER

PLACES = {1: "room", 2: "cell"}
PERIODS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600)


@dataclass
class Stored:
    taken_s: float
    temperature_c: float
    humidity_percent: float
    unread: bool = True


def _period_s(text: str) -> int:
    asked_s = Count(1, 3600)(text)
    return max(period_s for period_s in PERIODS_S if period_s <= asked_s)


class DewK(ScpiTwin):
    """It samples on its own timer. A query returns the stored sample, however old it is."""

    identity = f"FLUKE,1620A,{SERIAL_NUMBER},1.10"
    line_end = b"\r"
    reply_end = b"\r"
    queue_length = 10
    highest_suffix = 2

    def declare(self) -> None:
        self._stored: dict[int, Stored] = {}
        self._missing = False
        # Left in Fahrenheit by its last user.
        self.setting("UNIT:TEMPerature", "unit", Choice("C", "F"), "F")
        self.setting("FORMat:TDSTamp:STATe", "stamped", flag, False)
        self.setting("TRIGger:TIMer", "period_s", _period_s, 1, changed=lambda _: self._sample())
        self.sensor_states = dict.fromkeys(PLACES, 0)
        self.command("SENSor#:STATe?", lambda call: str(self.sensor_states[call.suffix]))
        for header in ("FETCh?", "MEASure?", "READ?"):
            self.command(header, self._read, 1)
        self.query("STATus:MEASure:CONDition?", self._sensors_present)

    def _sample(self, *channels: int) -> None:
        for channel in channels or PLACES:
            place = PLACES[channel]
            climate = self.world.thermometer_c(place), self.world.hygrometer_percent(place)
            self._stored[channel] = Stored(self.now_s, *climate)

    def _sensors_present(self) -> int:
        missing, self._missing = self._missing, False
        return 0 if missing or self.value_fault() else 16 + 32

    def _read(self, call: Call) -> str:
        channels = [Count(1, 2)(call[0])] if call.parameters else list(PLACES)
        # Every value fault shows as a detached sensor, which reads zero.
        self._missing = self.value_fault() is not None
        self.spend(0.02)
        return ",".join(self._channel_reply(channel) for channel in channels)

    def _channel_reply(self, channel: int) -> str:
        place = PLACES[channel]
        stored = self._stored.get(channel)
        period_s = self.settings["period_s"] * self.time_scale
        if stored is None or self.now_s - stored.taken_s >= period_s:
            self._sample(channel)
        stored = self._stored[channel]
        unit = self.settings["unit"]
        degrees = stored.temperature_c * 1.8 + 32.0 if unit == "F" else stored.temperature_c
        degrees, percent = (0.0, 0.0) if self._missing else (degrees, stored.humidity_percent)
        temperature = self.reading(place, f"{degrees:.3f}")
        humidity = self.reading("humidity" if channel == 1 else "cell_humidity", f"{percent:.2f}")
        unread, stored.unread = stored.unread, False
        if not self.settings["stamped"]:
            return f"{temperature},{humidity}"
        stamp = ",".join(map(str, time.gmtime(self.world.clock())[:6]))
        return f"{unread:d},{channel},{temperature},{unit},{humidity},%,{stamp}"
