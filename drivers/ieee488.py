"""What SCPI instruments share: an error queue, status registers, and settings to read back."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from time import monotonic, sleep
from typing import ClassVar, NamedTuple

from temcal.drivers.driver import Channel, Driver
from temcal.drivers.faults import InstrumentFault, Refusal, Silence, Stale, masked, quoted
from temcal.drivers.readback import plain, query_of, shows
from temcal.drivers.replies import Event, garbled, parse_number, parse_register
from temcal.drivers.resources import is_socket
from temcal.drivers.settings import Options

_ERROR = re.compile(r'([-+]?\d{1,6})\s*,\s*"?([A-Za-z"].*)?', re.ASCII)
_LONGEST_QUEUE = 100
_POWER_ON = 1 << 7
_COMMAND_ERRORS = range(-199, -99)
_UNKNOWN_HEADER = (-100, -102, -110, -113, -114)
_SWITCH = re.compile(r" (ON|OFF)\b|:(STAT|AUTO|CONT)\b")
_QUERY_NAMES = {"fixed_average": "get_auto_average"}
# Settings that could make a reading late or unreadable, so a poll checks them first.
_BLOCKING = {
    *("mode", "format", "single", "trigger", "averages", "get_aperture", "get_scan"),
    *("rbw", "span", "auto_vbw", "auto_sweep_time", "gate", "gate_source", "give_up_after"),
    *("one_trigger", "one_sample", "no_units", "no_times", "no_channels", "no_alarms"),
}


class _Row(NamedTuple):
    """One setting of one input."""

    label: str
    name: str
    input: str
    query: str


class Ieee488Driver(Driver):
    """The base class of drivers for SCPI instruments with an error queue.

    A subclass extends `COMMANDS`, and implements `set_up` and `measure`. Methods that take a `name`
    look it up in `COMMANDS`, and fill `values` into its placeholders. A `timeout_s` of None is the
    instrument's own. Errors are as for `Driver`.
    """

    COMMANDS: ClassVar[Mapping[str, str]] = {
        **Driver.COMMANDS,
        "error": "SYST:ERR?",
        "complete": "*OPC?",
        "event_status": "*ESR?",
    }

    _HELD: ClassVar[Mapping[str, str]] = {}
    """The settings that scale or freeze a reading: a command's name, and plain words for it.

    Each is sent, unless `set_up` has done so or it needs a value, then checked, watched and
    recorded. Its query is the command `get_NAME`, or else made from its own text. One that is a
    query already is only watched and recorded.
    """
    _DISTURBED: ClassVar[Sequence[str]] = ()
    """Queries for what the set-up changes besides, so that it can be put back."""

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()
        self._extra_setup = options.commands("setup")
        self._unsupported: set[str] = set()
        self._answered: set[str] = set()
        self._expected_settings: dict[str, str] = {}
        self._setting_reader.errors = self.errors
        self._error_code = 0
        # By name and input: the command as sent, "" to leave it as it is, None if there is none.
        self._sent_settings: dict[tuple[str, str], str | None] = {}
        self._held_rows: list[_Row] = []
        self._row_filter: Callable[[_Row], bool] | None = None

    def start(self) -> None:
        self._expected_settings, self._sent_settings, self._held_rows = {}, {}, []
        self.errors()
        self._was_switched_on()
        self._select_mode()
        self._originals.keep(self._changed_by_set_up())
        self.set_up()
        self._hold_settings()
        for command in self._extra_setup:
            self._keep_original(command)
            self.link.write(command)
            self.expect_no_error(command)
        if self._extra_setup:
            self._find_rows()
        self._witness_except(lambda _: True)

    # Commands

    def errors(self) -> list[tuple[int, str]]:
        """Empty the error queue, and return its entries as (code, text).

        No reading looks like such an entry, so this also confirms that replies are in step.
        """
        found: list[tuple[int, str]] = []
        for _ in range(_LONGEST_QUEUE):
            reply = self.link.query(self.commands["error"])
            if not (match := _ERROR.fullmatch(reply)):
                raise garbled(reply, "an entry of the error queue")
            if int(match[1]) == 0:
                return found
            found.append((int(match[1]), (match[2] or "").strip('"')))
        raise InstrumentFault(f"the error queue does not empty: {quoted(found[-1][1])}")

    def expect_no_error(self, command: str) -> None:
        """Raise `Refusal`, quoting the text `command`, if the error queue is not empty."""
        if errors := self.errors():
            code, text = errors[0]
            self._error_code = code
            raise Refusal(f"{quoted(command)} gave error {code}, {quoted(text)}")

    def send(self, name: str, **values: str | float) -> bool:
        """Send the named command, and return whether it was accepted.

        Returns False if it is missing, disabled, or optional and rejected. Raises `Refusal` if a
        required one is rejected.
        """
        if not self.has(name):
            return False
        command = self.command(name, **values)
        if not self._HELD:
            self._keep_original(command)
        self.link.write(command)
        self._sent_settings[key := (name, str(values.get("input", "")))] = command
        try:
            self.expect_no_error(command)
        except Refusal as refusal:
            if name not in self.OPTIONAL:
                raise
            self._note(name, str(refusal))
            if self._error_code in _UNKNOWN_HEADER:
                self._sent_settings[key] = None
            return False
        return True

    def ask(self, name: str, timeout_s: float | None = None, **values: str | float) -> str:
        """Send the named query and return its reply. Raises `Silence` if none comes in time."""
        return self.link.query(self.command(name, **values), timeout_s)

    def ask_number(self, name: str, **values: str | float) -> float:
        """Send the named query, and return its reply as parsed by `parse_number`."""
        return parse_number(self.ask(name, None, **values))

    def ask_optional(
        self, name: str, timeout_s: float | None = None, **values: str | float
    ) -> str | None:
        """Like `ask`, but return None for an unsupported query, and do not send that again."""
        if not self.has(name):
            return None
        command = self.command(name, **values)
        try:
            reply = self.link.query(command, timeout_s)
        except Silence:
            # A rejected query gets no reply either. Only the error queue distinguishes the two.
            self.link.synchronise(self.commands["identify"])
            refused = [error for error in self.errors() if error[0] in _COMMAND_ERRORS]
            if not refused:
                if name in self._answered or name not in self.OPTIONAL:
                    raise
                # It has never answered this, and some models ignore a query without an error.
                if (again := self._setting_reader.ask(command)) is not None:
                    return again
        else:
            self._answered.add(name)
            return reply
        self._unsupported.add(name)
        said = f"gave error {refused[0][0]}, {quoted(refused[0][1])}" if refused else "got no reply"
        self._note(name, f"{quoted(command)} {said}")
        return None

    def status(self, name: str, mask: int, **values: str | float) -> bool | None:
        """Return whether the named register has any bit of `mask` set, or None if unsupported."""
        reply = self.ask_optional(name, None, **values)
        return None if reply is None else bool(parse_register(reply) & mask)

    def has(self, name: str) -> bool:
        """Return whether the named command is defined, enabled and not known to be unsupported."""
        return bool(self.commands.get(name)) and name not in self._unsupported

    def complete(self, timeout_s: float | None = None) -> None:
        """Wait for pending operations with *OPC?. Raises `Silence` after the timeout."""
        if parse_register(reply := self.ask("complete", timeout_s)) != 1:
            raise garbled(reply, "the 1 that ends an operation")

    def wait_while(self, busy: Callable[[], bool | None], what: str, timeout_s: float) -> None:
        """Poll until `busy()` is false. Raises `Silence`, naming `what`, after `timeout_s`."""
        started = monotonic()
        while busy():
            if (waited_s := monotonic() - started) > timeout_s:
                raise Silence(f"{what} did not end within {timeout_s:g} s")
            sleep(min(max(waited_s / 10, 0.002), 0.5))

    def _keep_original(self, command: str) -> None:
        if self._originals.wanted and masked(command) == command:
            self._originals.keep([query_of(command)])

    def _note(self, name: str, problem: str) -> None:
        self.notes[name] = f"{problem}; going on without it (see commands.{name})"

    # Putting the settings of `_HELD` in a known state

    def _select_mode(self) -> None:
        """Enter the mode that the other settings belong to, if the instrument has modes."""

    def _inputs(self, name: str) -> Sequence[str]:
        """The inputs that have this setting. `name` is a command's, or a query of `_DISTURBED`."""
        return [""]

    def _label(self, what: str, input: str) -> str:
        return f"{what} (input {input})" if input else what

    def _query(self, name: str, input: str = "") -> str:
        getter = _QUERY_NAMES.get(name, f"get_{name}")
        name = getter if getter in self.commands else name
        text = self.command(name, input=input, value=0) if self.has(name) else ""
        return text if "?" in text else query_of(text)

    def _held_settings(self) -> Iterator[tuple[str, str]]:
        return ((name, input) for name in self._HELD for input in self._inputs(name))

    def _changed_by_set_up(self) -> Iterator[str]:
        for name, inputs in self._held_settings():
            if "?" not in self.COMMANDS[name]:
                yield from (self._query(name, input) for input in inputs.split(","))
        for query in self._DISTURBED:
            for inputs in self._inputs(query):
                yield from (query.format(input=input) for input in inputs.split(","))

    def _hold_settings(self) -> None:
        """Send whichever settings are still due, and raise `Refusal` unless all have taken."""
        for name, input in self._held_settings():
            if (name, input) not in self._sent_settings and not re.search(
                r"\?|{value}", self.COMMANDS[name]
            ):
                self.send(name, input=input)
        self._find_rows()
        for row in self._held_rows:
            command = self._sent_settings.get((row.name, row.input))
            if command and not shows(reply := self._expected_settings[row.label], command):
                problem = f"its {row.label} is {quoted(plain(reply))} after {quoted(command)}"
                if "{value}" not in self.COMMANDS[row.name]:
                    raise Refusal(f"{problem}; change it at the instrument")
                self.notes[row.label] = problem  # It rounds a number to one that it has.

    def _find_rows(self) -> None:
        """Learn which settings can be read back, and expect them to stay as they are now."""
        self._held_rows, replies = [], {}
        for name, input in self._held_settings():
            query, label = self._query(name, input), self._label(self._HELD[name], input)
            if not query or (sent := self._sent_settings.get((name, input), "")) is None:
                continue
            if (reply := self._setting_reader.ask(query)) is not None:
                self._held_rows.append(_Row(label, name, input, query))
                replies[query] = reply
            elif sent:
                self.notes.setdefault(name, f"{quoted(query)} got no reply: {label} is not watched")
        self._setting_reader.try_compounds(replies)
        self._expected_settings = {row.label: replies[row.query] for row in self._held_rows}

    # Detecting a power cycle, a preset, or a change at the front panel

    def settings(self) -> dict[str, str | None]:
        """Read back the settings that readings rely on, keyed by a name for use in messages."""
        rows = list(filter(self._row_filter, self._held_rows))
        replies = self._setting_reader.ask_all([row.query for row in rows])
        return {row.label: reply for row, reply in zip(rows, replies, strict=True)}

    def witness(self) -> None:
        """Record the current `settings` for `verify` to compare. Call it after changing one."""
        before = self._expected_settings
        kept = {row.label: before[row.label] for row in self._held_rows}
        self._expected_settings = kept | {k: v for k, v in self.settings().items() if v is not None}
        self._record_settings()

    def _witness_except(self, unchanged: Callable[[_Row], bool]) -> None:
        """Like `witness`, but another user's change to an `unchanged` setting is still noticed."""
        self._row_filter = lambda row: not unchanged(row)
        try:
            self.witness()
        finally:
            self._row_filter = None

    def _record_settings(self) -> None:
        recorded = {label: plain(reply) for label, reply in self._expected_settings.items()}
        for row in self._held_rows:
            if _SWITCH.search(self.COMMANDS[row.name]):
                fields = recorded[row.label].split(",")
                recorded[row.label] = ",".join({"0": "OFF", "1": "ON"}.get(f, f) for f in fields)
        if self._extra_setup:
            recorded["own set-up"] = "; ".join(map(masked, self._extra_setup))
        self._recorded_settings = recorded

    def _number(self, name: str, default: float, input: str = "") -> float:
        """The number last read back for a setting of `_HELD`."""
        try:
            return float(self._recorded_settings[self._label(self._HELD[name], input)])
        except (KeyError, ValueError):
            return default

    def verify(self) -> None:
        changed = [k for k, v in self.settings().items() if v != self._expected_settings.get(k, v)]
        switched_on = self._was_switched_on()
        if changed or switched_on:
            self.link.confirm()
            what = "was switched off and on" if switched_on else f"changed its {changed[0]}"
            self.events.append(Event("reset", f"the instrument {what}, and is set up again"))
            raise Stale(f"the instrument {what}")

    def _verify_poll(self, channels: Sequence[Channel] | None) -> None:
        self._row_filter = lambda row: (
            row.name in _BLOCKING if channels is None else self._concerns(row.input, channels)
        )
        try:
            self.verify()
        finally:
            self._row_filter = None

    def _concerns(self, input: str, channels: Sequence[Channel]) -> bool:
        return True

    def _was_switched_on(self) -> bool:
        # A power cycle closes a socket, so there the status need not be read.
        return not is_socket(self.spec.resource) and bool(self.status("event_status", _POWER_ON))
