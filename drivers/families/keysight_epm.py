"""Keysight EPM power meters: E4418B, E4419B, N1913A and N1914A."""

import re
from collections.abc import Collection, Iterator, Sequence

from temcal.drivers.driver import Channel
from temcal.drivers.families.keysight_power import KeysightPower
from temcal.drivers.faults import Refusal
from temcal.drivers.readback import plain
from temcal.drivers.settings import Options
from temcal.drivers.spec import ChannelSpec

_HEADS_HZ = {
    "E9304A": (9e3, 6e9),
    "E9300A": (10e6, 18e9),
    "E9301A": (10e6, 6e9),
    "E4412A": (10e6, 18e9),
    "8481A": (10e6, 18e9),
    "8482A": (100e3, 4.2e9),
    "N8481A": (10e6, 18e9),
    "N8482A": (100e3, 6e9),
}
_UNKNOWN_HEAD_HZ = (9e3, 110e9)
# Of an 8480-series head the meter knows only the last letter. Option CFT omits the memory too.
_WITHOUT_MEMORY = re.compile(r"[ABDH]$|(HP ?)?[QRVW]?848|.*CFT")
_WITH_MEMORY = re.compile(r"E\d{4}|N\d{4}|U\d{4}")


class Epm(KeysightPower):
    MODELS = r"E441[89][AB]|N191[34][AB]"
    INPUTS = ("A", "B")
    SENSORS = tuple(_HEADS_HZ)
    DEFAULT_CHANNELS = {"forward": ChannelSpec(input="A"), "reflected": ChannelSpec(input="B")}
    # On CONF, UNIT and READ the suffix is a display window. "window" binds it to its sensor.
    COMMANDS = {
        **KeysightPower.COMMANDS,
        "format": "FORM ASC",
        "window": "CONF{input} DEF,3,(@{input})",
        "unit": "UNIT{input}:POW DBM",
        "watts": "UNIT{input}:POW W",
        "get_unit": "UNIT{input}:POW?",
        "single": "INIT{input}:CONT OFF",
        "trigger": "TRIG{input}:SOUR IMM",
        "settle": "TRIG{input}:DEL:AUTO ON",
        "average": "SENS{input}:AVER:STAT 1",
        "fixed_average": "SENS{input}:AVER:COUN:AUTO 0",
        "get_auto_average": "SENS{input}:AVER:COUN:AUTO?",
        "averages": "SENS{input}:AVER:COUN {value}",
        "no_offset": "SENS{input}:CORR:GAIN2:STAT OFF",
        "rate": "SENS{input}:MRAT NORM",
        "speed": "SENS{input}:SPE 20",
        "source": 'CALC{input}:MATH "(SENS{input})"',
        "no_offset_table": "SENS{input}:CORR:CSET2:STAT OFF",
        "no_duty_cycle": "SENS{input}:CORR:DCYC:STAT OFF",
        "no_display_offset": "CALC{input}:GAIN:STAT OFF",
        "no_relative": "CALC{input}:REL:STAT OFF",
        "auto_range": "SENS{input}:POW:AC:RANG:AUTO ON",
        "head": "SERV:SENS{input}:TYPE?",
        "no_sensor_table": "SENS{input}:CORR:CSET1:STAT OFF",
        "table_name": "SENS{input}:CORR:CSET1:SEL?",
        "flat_factor": "SENS{input}:CORR:CFAC 100",
        "linearity": "SENS{input}:V2P?",
        "frequency": "SENS{input}:FREQ {value}",
        "get_frequency": "SENS{input}:FREQ?",
        "read": "READ{input}?",
        "zero": "CAL{input}:ZERO:AUTO ONCE",
    }
    OPTIONAL = (
        *("no_offset", "rate", "speed", "source", "no_offset_table", "no_duty_cycle"),
        *("no_display_offset", "no_relative", "auto_range", "head", "no_sensor_table"),
        *("table_name", "flat_factor", "linearity"),
    )
    _HELD = {
        "head": "head",
        **KeysightPower._HELD,
        "speed": "measurement rate",
        "source": "window's source",
        "no_offset_table": "offset table",
        "no_sensor_table": "sensor table",
        "table_name": "sensor table's name",
        "flat_factor": "calibration factor in %",
        "linearity": "linearity correction",
    }
    _DISTURBED = ("DISP:WIND{input}:RES?",)

    def take_options(self, options: Options) -> None:
        super().take_options(options)
        self._external: set[str] = set()
        self._heads: dict[str, str] = {}
        self._corrected: dict[str, bool] = {}

    def check_input(self, key: str, given: str | None) -> str:
        return super().check_input(key, {"1": "A", "2": "B"}.get(str(given), given))

    def suffix(self, channel: Channel) -> str:
        return str(self.INPUTS.index(channel.input) + 1)

    def _fitted(self) -> dict[str, Channel]:
        """The channels whose input this model has, by suffix."""
        has_two = not re.search("E4418|N1913", self.model)
        return {self.suffix(c): c for c in self.channels.values() if has_two or c.input == "A"}

    def suffixes(self) -> list[str]:
        return list(self._fitted())

    def _no_input_b(self) -> Refusal:
        return Refusal(f'the {self.model} has no input B; name only a channel with input = "A"')

    def _label(self, what: str, input: str) -> str:
        return super()._label(what, input and self.INPUTS[int(input) - 1])

    def _inputs(self, name: str) -> Sequence[str]:
        inputs = super()._inputs(name)
        if name in ("rate", "speed"):
            return inputs if ("E441" in self.model) == (name == "speed") else []
        if name in ("no_sensor_table", "table_name", "flat_factor", "linearity"):
            return [n for n in inputs if not self._has_memory(n)]
        if name == "auto_range":
            return [n for n in inputs if not _WITHOUT_MEMORY.match(self._heads[n])]
        return inputs

    def start(self) -> None:
        self._corrected = {}
        if not self._fitted():
            raise self._no_input_b()
        self.errors()
        self._heads = {n: self._head(n, channel) for n, channel in self._fitted().items()}
        super().start()

    def _head(self, n: str, channel: Channel) -> str:
        """The head on an input: as the meter names it, or else as the file does, or else ""."""
        query, given = self._query("head", n), channel.sensor
        found = plain((query and self._setting_reader.ask(query)) or "").upper()
        if not (_WITHOUT_MEMORY.match(found) or _WITH_MEMORY.match(found)):
            return given
        if len(found) == 1:
            agrees, named = given.startswith("848") and given[-1] == found, f"848x{found}"
        else:
            agrees, named = found.removeprefix("HP").strip().startswith(given), found
        if given and not agrees:
            raise Refusal(
                f"input {channel.input} has the head {named}, but channels.{channel.name}.sensor "
                f'is "{given}"; correct or remove it'
            )
        return given if given and len(found) == 1 else found

    def _has_memory(self, n: str) -> bool:
        return bool(self._heads[n]) and not _WITHOUT_MEMORY.match(self._heads[n])

    def model_range_hz(self) -> tuple[float, float]:
        # The last letter stands for the range of power, not of frequency.
        ranges = [
            next(
                (hz for name, hz in _HEADS_HZ.items() if head.startswith(name[:-1])),
                _UNKNOWN_HEAD_HZ,
            )
            for head in self._heads.values()
        ]
        self.notes.pop("sensor", None)
        if _UNKNOWN_HEAD_HZ in ranges and self._lowest_hz is None:
            self.notes["sensor"] = "the heads' range is not checked; give each channel its sensor"
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def set_up(self) -> None:
        self.send("format")
        for n in self.suffixes():
            # First, since the fastest rate allows no averaging.
            self.send("rate" if self._inputs("rate") else "speed", input=n)
            for name in ("window", "unit", "single", "trigger", "settle", "average"):
                self.send(name, input=n)
            self.send("fixed_average", input=n)
            self.send("averages", input=n, value=self.averages)
            self.send("no_offset", input=n)
            if not self._has_memory(n):
                self._set_up_factor(n)

    # The head's calibration factor

    def _set_up_factor(self, n: str) -> None:
        query = self._query("no_sensor_table", n)
        table_is_on = plain((query and self._setting_reader.ask(query)) or "") in ("1", "ON")
        if table_is_on and self._fitted()[n].name not in self._external:
            self._sent_settings["no_sensor_table", n] = self._sent_settings["flat_factor", n] = ""
        else:
            self.send("no_sensor_table", input=n)
            self._originals.keep([self._query("flat_factor", n)])

    def _changed_by_set_up(self) -> Iterator[str]:
        # While a table is on, this query gives the table's factor, and not the one to put back.
        factors = {self._query("flat_factor", n) for n in self.suffixes()}
        return (query for query in super()._changed_by_set_up() if query not in factors)

    def _table_is_on(self, n: str) -> bool:
        return self._recorded_settings.get(self._label(self._HELD["no_sensor_table"], n)) == "ON"

    def _moves(self, name: str, input: str) -> bool:
        return super()._moves(name, input) or (name == "flat_factor" and self._table_is_on(input))

    def _record_settings(self) -> None:
        super()._record_settings()
        corrected, sources = {}, {}
        for n, channel in self._fitted().items():
            if self._has_memory(n):
                corrected[channel.name], source = True, "the head"
            elif self._table_is_on(n):
                # The factory's table DEFAULT is 100 % throughout.
                name = self._recorded_settings.get(self._label(self._HELD["table_name"], n))
                corrected[channel.name], source = name != "DEFAULT", "the meter's table"
            elif self._number("flat_factor", 100, n) != 100:
                # From options.setup. It is one factor too many with a table, and too few without.
                corrected[channel.name], source = channel.name in self._external, "a fixed factor"
            elif self._heads[n]:
                corrected[channel.name], source = False, "none in the meter"
            else:
                source = "not known"
            sources[self._label("factor source", n)] = source
        self._corrected, self._recorded_settings = corrected, self._recorded_settings | sources

    def _own_factors(self) -> dict[str, bool]:
        return dict(self._corrected)

    def _leave_factors(self, channels: Collection[str]) -> bool:
        before, self._external = self._external, set(channels) & set(self.channels)
        moved = before ^ self._external
        due = {
            c.name
            for n, c in self._fitted().items()
            if n in self._heads and not self._has_memory(n)
        } & moved
        self._corrected = {name: own for name, own in self._corrected.items() if name not in due}
        return bool(due)

    def measure(self, channel: Channel) -> float:
        if self.suffix(channel) not in self._fitted():
            raise self._no_input_b()
        return super().measure(channel)
