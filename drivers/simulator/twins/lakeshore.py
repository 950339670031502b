"""Lake Shore thermometers, 218 and 336. The first input is the room and the second the cell."""

import math
import time
from typing import ClassVar

from ..scpi import COMMAND_ERROR, EXECUTION_ERROR, POWER_ON
from ..twin import SERIAL_NUMBER, Twin

ZERO_C_IN_K = 273.15
PLACES = ("room", "cell")
SENSOR_OVER_RANGE = 128
OVER_RANGE = 32
RIGHT_CURVE = "06"
WRONG_CURVE_K = 4.0


class LakeShore(Twin):
    """Not SCPI. A bad input still gives an ordinary number, and only `RDGST?` tells."""

    reply_end = b"\r\n"
    identity: str
    inputs: tuple[str, ...]
    fault_status: ClassVar[dict[str, int]]
    _events = POWER_ON
    _bad_status = 0

    def power_on(self) -> None:
        super().power_on()
        self._events = POWER_ON

    def execute(self, line: str) -> str | None:
        commands = [command.strip(" :") for command in line.upper().split(";")]
        replies = [self._answer(*command.split(maxsplit=1)) for command in commands if command]
        return ";".join(reply for reply in replies if reply is not None) or None

    def _answer(self, header: str, name: str = "") -> str | None:
        match header:
            case "*IDN?":
                return self.identity
            case "*OPC?":
                return "1"
            case "*ESR?":
                events, self._events = self._events, 0
                return f"{events:03d}"
            case "*CLS":
                self._events = 0
            case "*RST" | "*WAI":
                pass
            case "CRDG?" | "KRDG?" if name in (*self.inputs, "0"):
                return self._read(self.inputs if name == "0" else (name,), header == "CRDG?")
            case "RDGST?" if name in self.inputs:
                return f"{self._status(name):03d}"
            case "INCRV?" if name in self.inputs:
                return str(self.settings.get(f"INCRV{name}", RIGHT_CURVE))
            case "FILTER?" if name in self.inputs:
                return str(self.settings.get(f"FILTER{name}", "0,08,10"))
            case "INCRV" | "FILTER" if name.partition(",")[0] in self.inputs:
                name, _, value = name.replace(" ", "").partition(",")
                self.settings[header + name] = value.zfill(2)
            case "CRDG?" | "KRDG?" | "RDGST?":
                self.refuse(f"{header} {name}", -224, EXECUTION_ERROR)
            case _:
                self.refuse(header, -113, COMMAND_ERROR)
        return None

    def refuse(self, command: str, code: int, event: int) -> None:
        self.refusals.append((command, code))
        self._events |= event

    def _read(self, names: tuple[str, ...], in_celsius: bool) -> str:
        self.spend(0.02)
        self._bad_status = self.fault_status.get(self.value_fault() or "", 0)
        fields = []
        for name in names:
            place = dict(zip(self.inputs, PLACES, strict=False)).get(name)
            kelvin = self.world.thermometer_c(place) + ZERO_C_IN_K if place else 0.0
            if self.settings.get(f"INCRV{name}", RIGHT_CURVE) != RIGHT_CURVE:
                kelvin += WRONG_CURVE_K
            if self._bad_status:
                kelvin = 305.0
            value = kelvin - ZERO_C_IN_K if in_celsius else kelvin
            digits = f"{value:+07.3f}" if abs(value) < 100 else f"{value:+.2f}"
            fields.append(self.reading(place or name, digits))
        return ",".join(fields)

    def _status(self, name: str) -> int:
        """A fault shows both before and after its reading, so either order of queries sees it."""
        if self.inputs.index(name) >= len(PLACES):
            return SENSOR_OVER_RANGE
        if self.fault and self.value_fault_waits:
            return self.fault_status[self.fault.kind]
        status, self._bad_status = self._bad_status, 0
        return status


class LakeShore218(LakeShore):
    """It takes one short query at a time, and misses one that comes too soon after the last."""

    identity = f"LSCI,MODEL218S,{SERIAL_NUMBER},042109"
    inputs = tuple("12345678")
    fault_status: ClassVar[dict[str, int]] = {
        "nan": 64,
        "infinite": SENSOR_OVER_RANGE,
        "overload": OVER_RANGE,
    }
    quiet_s = 0.05
    _last_exchange_s = -math.inf

    def execute(self, line: str) -> str | None:
        too_soon = time.monotonic() - self._last_exchange_s < self.quiet_s * self.time_scale
        if too_soon or len(line) > 62 or line.count("?") > 1:
            self.refuse(line, -102, COMMAND_ERROR)
            return None
        reply = super().execute(line)
        # A command without a reply may have waited in a buffer, so its time is not known.
        if reply is not None:
            self._last_exchange_s = self.now_s
        return reply


class LakeShore336(LakeShore):
    identity = f"LSCI,MODEL336,{SERIAL_NUMBER}/#######,2.9"
    inputs = tuple("ABCD")
    fault_status: ClassVar[dict[str, int]] = {
        "nan": 1,
        "infinite": SENSOR_OVER_RANGE,
        "overload": OVER_RANGE,
    }
    connection_limit = 2
