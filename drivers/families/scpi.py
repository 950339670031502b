"""Any instrument that answers a query with a number, described in `bench.toml` alone.

A reading is one round trip. Only a suspicious reply is followed by `*IDN?`: if the identity comes
next, the reply belonged to its query.
"""

import math
from collections.abc import Mapping

from temcal.drivers import settings
from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import InstrumentFault, Refusal, Stale, masked, quoted
from temcal.drivers.readback import plain, query_of
from temcal.drivers.replies import NUMBER, Event, garbled, parse_number
from temcal.drivers.spec import ChannelSpec, SettingsError
from temcal.drivers.units import canonical_unit, spelled, to_canonical

_SURPRISING_STEPS = 5
_EXAMPLE = 'channels.room = { query = "MEAS:TEMP?", unit = "degC" }'


class _StepTracker:
    """Tracks a channel's typical step. A larger jump is confirmed, but never discarded for it."""

    def __init__(self) -> None:
        self._last = math.nan
        self._usual_step = 0.0

    def expects(self, value: float) -> bool:
        return abs(value - self._last) <= _SURPRISING_STEPS * self._usual_step

    def follow(self, value: float) -> None:
        if not math.isnan(self._last):
            self._usual_step += (abs(value - self._last) - self._usual_step) / 8
        self._last = value


class Scpi(Driver):
    OPTIONAL = ("identify",)

    def check_channel(self, name: str, given: ChannelSpec) -> Channel:
        key = f"channels.{name}"
        if not settings.command_text(f"{key}.query", given.query or ""):
            raise SettingsError(f"{key}.query", f"missing. Write it as in {_EXAMPLE}.")
        if given.input is not None or given.sensor is not None:
            raise SettingsError(key, "scpi takes no input or sensor. Name them in the query.")
        if not (given.unit or "").isprintable():
            raise SettingsError(f"{key}.unit", 'a unit is plain text, such as "degC".')
        return Channel(name, canonical_unit(given.unit or ""))

    def take_options(self, options: settings.Options) -> None:
        if not self.channels:
            raise SettingsError("channels", f"scpi needs at least one, as in {_EXAMPLE}.")
        self._trackers = {name: _StepTracker() for name in self.channels}
        self._setup = options.commands("setup")
        self._watched = dict.fromkeys(options.commands("watch"), "")
        self._always_confirm = options.flag("confirm")
        self._check_errors = options.flag("check_errors")
        self._scale = self._for_each_channel(options, "scale", -1e30, 1e30)
        self._field = self._for_each_channel(options, "field", 1, 1000)
        if 0 in self._scale.values():
            raise SettingsError("options.scale", "0 would hide every reading. Use another factor.")

    def _for_each_channel(
        self, options: settings.Options, name: str, low: float, high: float
    ) -> dict[str, float]:
        """An option that is one number for all channels, or a table by channel."""
        key, given = f"options.{name}", options.take(name, {})
        table = given if isinstance(given, Mapping) else dict.fromkeys(self.channels, given)
        return {
            settings.one_of(key, channel, self.channels): settings.number(key, value, low, high)
            for channel, value in table.items()
        }

    def set_up(self) -> None:
        if self._check_errors:
            self.link.write("*CLS")
        # Only the file says which queries are safe to send, so only watched settings go back.
        self._originals.keep(q for q in map(query_of, self._setup) if q in self._watched)
        lasting = [c for c in self._setup if "?" not in c and query_of(c) not in self._watched]
        if lasting and self._originals.wanted:
            self.notes["setup"] = (
                f"{quoted(lasting[0])} of options.setup was not undone; "
                "only a command whose query is in options.watch can be"
            )
        for command in self._setup:
            if "?" in command:
                self.link.query(command)
            else:
                self.link.write(command)
            self._expect_no_error(command)
        self._watched = {query: self.link.query(query) for query in self._watched}
        self._recorded_settings = {
            masked(query): plain(reply) for query, reply in self._watched.items()
        }

    def verify(self) -> None:
        for query, expected in self._watched.items():
            if self.link.query(query) != expected:
                self.link.confirm()
                change = f"the reply to {quoted(query)} changed"
                self.events.append(Event("reset", f"{change}, and the instrument is set up again"))
                raise Stale(change)

    def measure(self, channel: Channel) -> float:
        given = self.spec.channels[channel.name]
        query, unit = given.query or "", given.unit or ""
        reply = self.link.query(query)
        self._expect_no_error(query)
        value = self._number(reply, channel.name, unit)
        tracker = self._trackers[channel.name]
        surprising = not tracker.expects(value) and self.link.can_confirm_at_once
        if surprising or self._always_confirm or self.link.doubtful:
            self.link.confirm()
        tracker.follow(value)
        return to_canonical(value * self._scale.get(channel.name, 1.0), unit)

    def _number(self, reply: str, name: str, unit: str) -> float:
        if field := self._field.get(name):
            if len(fields := reply.split(",")) < field:
                raise garbled(reply, f"a list of at least {field:g} fields")
            reply = fields[int(field) - 1].strip()
        # Some instruments append the unit. Any other than the file's is an error.
        number = NUMBER.match(reply)
        if number and spelled(reply[number.end() :].strip()) == spelled(unit):
            reply = number[0]
        return parse_number(reply)

    def _expect_no_error(self, command: str) -> None:
        if not self._check_errors:
            return
        error = self.link.query("SYST:ERR?")
        if not NUMBER.fullmatch(code := error.partition(",")[0].strip()):
            raise InstrumentFault(f"the reply {quoted(error)} is not from the error queue")
        if float(code) != 0:
            self.link.write("*CLS")
            self.link.confirm()
            raise Refusal(f"{quoted(command)} gave the error {quoted(error)}")
