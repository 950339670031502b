"""An Omega iTHX: probe 1 is in the room and probe 2 in the cell."""

import math
import re

from ..twin import Twin

BAD_READ = "-888.88"


class Ithx(Twin):
    """Not SCPI: it has no identity and no error queue, and drops a link that is idle."""

    line_end = b"\r"
    reply_end = b"\r"
    idle_limit_s = 60.0

    def execute(self, line: str) -> str | None:
        if not line:
            return None
        match = re.fullmatch(r"\*SR(TC|TF|H|DC)(2?)", line)
        if not match:
            self.refusals.append((line, -113))
            return "Serial Time Out\r"  # the extra CR puts a careless reader one reply behind
        self.spend(0.1)
        place, prefix = ("cell", "cell_") if match[2] else ("room", "")
        celsius, percent = self.world.thermometer_c(place), self.world.hygrometer_percent(place)
        channel, value = {
            "TC": (place, celsius),
            "TF": (place, celsius * 1.8 + 32.0),
            "H": (f"{prefix}humidity", percent),
            "DC": (f"{prefix}dew_point", _dew_point_c(celsius, percent)),
        }[match[1]]
        return self.reading(channel, BAD_READ if self.value_fault() else f"{value:.1f}")


def _dew_point_c(temperature_c: float, humidity_percent: float) -> float:
    exponent = math.log(humidity_percent / 100.0) + 17.62 * temperature_c / (243.12 + temperature_c)
    return 243.12 * exponent / (17.62 - exponent)
