"""What SCPI instruments share: an error queue, status registers, and settings to read back."""

import re
from collections.abc import Callable, Mapping
from time import monotonic, sleep
from typing import ClassVar

from temcal.drivers.driver import Driver
from temcal.drivers.faults import InstrumentFault, Refusal, Silence, Stale, quoted
from temcal.drivers.replies import Event, garbled, parse_number, parse_register
from temcal.drivers.resources import is_socket
from temcal.drivers.settings import Options

_ERROR = re.compile(r'([-+]?\d{1,6})\s*,\s*"?([A-Za-z"].*)?', re.ASCII)
_LONGEST_QUEUE = 100
_POWER_ON = 1 << 7
_COMMAND_ERRORS = range(-199, -99)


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

    def take_options(self, options: Options) -> None:
        self.refuse_shared_inputs()
        self._extra_setup = options.commands("setup")
        self._unsupported: set[str] = set()
        self._expected_settings: dict[str, str] = {}

    def start(self) -> None:
        self._expected_settings = {}
        self.errors()
        self._was_switched_on()
        self.set_up()
        for command in self._extra_setup:
            self.link.write(command)
            self.expect_no_error(command)
        self.witness()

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
            raise Refusal(f"{quoted(command)} gave error {code}, {quoted(text)}")

    def send(self, name: str, **values: str | float) -> bool:
        """Send the named command, and return whether it was accepted.

        Returns False if it is missing, disabled, or optional and rejected. Raises `Refusal` if a
        required one is rejected.
        """
        if not self.has(name):
            return False
        command = self.command(name, **values)
        self.link.write(command)
        try:
            self.expect_no_error(command)
        except Refusal as refusal:
            if name not in self.OPTIONAL:
                raise
            self._note(name, str(refusal))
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
            return self.link.query(command, timeout_s)
        except Silence:
            # A rejected query gets no reply either. Only the error queue distinguishes the two.
            self.link.synchronise(self.commands["identify"])
            refused = [error for error in self.errors() if error[0] in _COMMAND_ERRORS]
            if not refused:
                raise
        self._unsupported.add(name)
        self._note(name, f"{quoted(command)} gave error {refused[0][0]}, {quoted(refused[0][1])}")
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

    def _note(self, name: str, problem: str) -> None:
        self.notes[name] = f"{problem}; going on without it (see commands.{name})"

    # Detecting a power cycle, a preset, or a change at the front panel

    def settings(self) -> dict[str, str | None]:
        """Read back the settings that readings rely on, keyed by a name for use in messages."""
        return {}

    def witness(self) -> None:
        """Record the current `settings` for `verify` to compare. Call it after changing one."""
        self._expected_settings = {k: v for k, v in self.settings().items() if v is not None}

    def verify(self) -> None:
        changed = [k for k, v in self.settings().items() if v != self._expected_settings.get(k, v)]
        switched_on = self._was_switched_on()
        if changed or switched_on:
            self.link.confirm()
            what = "was switched off and on" if switched_on else f"changed its {changed[0]}"
            self.events.append(Event("reset", f"the instrument {what}, and is set up again"))
            raise Stale(f"the instrument {what}")

    def _was_switched_on(self) -> bool:
        # A power cycle closes a socket, so there the status need not be read.
        return not is_socket(self.spec.resource) and bool(self.status("event_status", _POWER_ON))
