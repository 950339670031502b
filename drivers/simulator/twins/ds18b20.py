"""A DS18B20 in the room, as Linux shows it in the file `w1_slave`."""

from ..faults import Fault
from ..twin import Twin

DEVICE_ID = "28-000000000000"
STEPS_PER_K = 16
POWER_ON_STEPS = 85 * STEPS_PER_K
STARVED_STEPS = 0x07FF  # 127.94 °C: too little supply
UNPLUGGED = ("silent", "close", "reset", "refuse", "mute", "late")


class Ds18b20(Twin):
    def execute(self, line: str) -> str | None:
        """Whatever the line, convert once. None stands for a sensor that is not on the bus."""
        fault = self.fault
        kind = fault.kind if fault else None
        if kind in UNPLUGGED or (fault and kind == "power-cycle" and not fault.once):
            return None
        steps = round(self.world.thermometer_c("room") * STEPS_PER_K)
        special = {"power-cycle": POWER_ON_STEPS, "overload": STARVED_STEPS, "nan": 0}
        steps = (special | {"infinite": STARVED_STEPS}).get(kind or "", steps)
        scratchpad = steps.to_bytes(2, "little", signed=True) + bytes.fromhex("4b467fff0e10")
        if kind == "nan":  # half connected: all zeros, which pass the check
            scratchpad = bytes(8)
        check = _crc8(scratchpad)
        dump = (scratchpad + bytes([check ^ 0x21 if kind == "garbled" else check])).hex(" ")
        millidegrees = int(steps * 1000 / STEPS_PER_K)
        self.reading("room", str(millidegrees / 1000), kind)
        verdict = "NO" if kind == "garbled" else "YES"
        text = f"{dump} : crc={check:02x} {verdict}\n{dump} t={millidegrees}\n"
        spoilt = {"empty": "", "split": text[:-3], "doubled": 2 * text, "endless": "7" * 2**21}
        return spoilt.get(kind or "", text)

    def take_fault(self, kinds: object) -> Fault | None:
        """Never consume a fault, since the twin cannot tell when its file is read."""
        return None


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0x8C if crc & 1 else crc >> 1
    return crc
