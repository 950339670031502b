"""Fluke 1620A DewK thermo-hygrometer, with two sensors. Its socket is on port 10001."""

from collections.abc import Sequence
from time import monotonic, sleep

from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import Refusal, Stale
from temcal.drivers.link import Framing
from temcal.drivers.readback import plain, query_of
from temcal.drivers.replies import Event, garbled, parse_number, parse_register
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec, SerialSpec
from temcal.drivers.units import to_canonical

_ATTACHED = {"1": 1 << 4, "2": 1 << 5}
_UNITS = {"C": "degC", "F": "degF"}
_STAMPED_FIELDS = 12
_ASK_EVERY_S = 0.1
_SENSOR_STATES = (
    *("is not attached", "cannot be read", "fails its checksum", "has bad calibration values"),
    *("has a bad calibration date", "has a bad ID", "has a bad serial number"),
    "is not the one that the input is locked to",
)


class DewK(Driver):
    kind = "thermometer"
    MODELS = r"\b1620A?\b"
    FRAMING = Framing("\r", "\r", serial=SerialSpec(baud_rate=9600))
    UNITS = ("degC", "%RH")
    INPUTS = ("1", "2")
    DEFAULT_CHANNELS = {
        "room": ChannelSpec(input="1"),
        "humidity": ChannelSpec(input="1", unit="%RH"),
    }
    COMMANDS = {
        **Driver.COMMANDS,
        "stamped": "FORM:TDST:STAT 1",
        "attached": "STAT:MEAS:COND?",
        "read": "READ? {input}",
        "sensor_status": "SENS{input}:STAT?",
        "get_period": "TRIG:TIM?",
        "shortest_period": "TRIG:TIM 1",
    }
    OPTIONAL = ("sensor_status", "get_period", "shortest_period")

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()

    def set_up(self) -> None:
        self._originals.keep([query_of(self.command("stamped"))])
        # Each reply then names its sensor and its unit, and says whether it was read before.
        self.link.write(self.command("stamped"))
        self._has_status = self._ask("sensor_status") is not None
        self._period = found = self._ask("get_period")
        if self._is_too_long(found) and (shortest := self.commands["shortest_period"]):
            self._originals.keep_lasting(self.command("get_period"), shortest)
            self.link.write(shortest)
            self._period = self._ask("get_period")
        if self._is_too_long(self._period):
            raise Refusal(
                f"the DewK measures every {plain(self._period or '')} s, and timeout is "
                f"{self.spec.timeout_s:g} s. Shorten its period, or raise timeout."
            )
        # A value that was not read before may be as old as the period that it was taken under.
        self._may_be_old = set() if found and found == self._period else set(self.INPUTS)
        self._recorded_settings = (
            {"measurement period": plain(self._period)} if self._period else {}
        )

    def _ask(self, name: str) -> str | None:
        query = self.command(name, input=self.batches()[0][0].input)
        return self._setting_reader.ask(query) if query else None

    def _is_too_long(self, period: str | None) -> bool:
        return period is not None and parse_number(period) >= max(self.spec.timeout_s, 2)

    def verify(self) -> None:
        if self._period and self.link.query(self.command("get_period")) != self._period:
            self.link.confirm()
            self.events.append(Event("reset", "the DewK changed its period, and is set up again"))
            raise Stale("the DewK changed its period")

    def batches(self) -> list[Sequence[Channel]]:
        groups = ([c for c in self.channels.values() if c.input == n] for n in self.INPUTS)
        return [group for group in groups if group]

    def measure_batch(self, channels: Sequence[Channel]) -> list[float]:
        sensor = channels[0].input
        if not parse_register(self.link.query(self.command("attached"))) & _ATTACHED[sensor]:
            raise Refusal(f"no sensor on input {sensor}")
        if sensor in self._may_be_old:
            self._new_values(sensor)
            self._may_be_old.remove(sensor)
        deadline = monotonic() + self.spec.timeout_s
        while (values := self._new_values(sensor)) is None:
            if monotonic() > deadline:
                raise Refusal("no new measurement: shorten the DewK's period, or raise the timeout")
            sleep(_ASK_EVERY_S)
        if self._has_status:
            status = parse_register(self.link.query(self.command("sensor_status", input=sensor)))
            if status:
                states = (text for bit, text in enumerate(_SENSOR_STATES) if status >> bit & 1)
                raise Refusal(f"the sensor on input {sensor} {next(states, 'reports a fault')}")
        return [values[channel.unit] for channel in channels]

    def _new_values(self, sensor: str) -> dict[str, float] | None:
        reply = self.link.query(self.command("read", input=sensor))
        fields = [field.strip() for field in reply.split(",")]
        if self.link.doubtful or len(fields) == 2:
            self.link.confirm()
        if len(fields) == 2:
            self.events.append(Event("reset", "the DewK lost its set-up, and is set up again"))
            raise Stale("the DewK does not stamp its readings")
        if len(fields) != _STAMPED_FIELDS or fields[1] != sensor or fields[3] not in _UNITS:
            raise garbled(reply, f"a reading of sensor {sensor}")
        # The stamp is not used, but damage there casts doubt on the whole reply.
        if fields[5] != "%" or not all(field.isdecimal() for field in fields[6:]):
            raise garbled(reply, "a reading with its date and time")
        if not parse_register(fields[0]):
            return None
        temperature = to_canonical(parse_number(fields[2]), _UNITS[fields[3]])
        return {"degC": temperature, "%RH": parse_number(fields[4])}
