"""A twin that speaks SCPI: its command table, settings, error queue and common commands."""

import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .syntax import Count, Refusal, commands, header_regex, is_default
from .twin import Twin
from .world import World

# Bits of the standard event register.
OPERATION_COMPLETE = 1
DEVICE_ERROR = 8
EXECUTION_ERROR = 16
COMMAND_ERROR = 32
POWER_ON = 128


@dataclass(frozen=True)
class Call:
    """One command as received: its numeric suffix, 1 if it has none, and its parameters."""

    suffix: int
    parameters: list[str]

    def __getitem__(self, index: int) -> str:
        if not -len(self.parameters) <= index < len(self.parameters):
            raise Refusal(-109)
        return self.parameters[index]


Handler = Callable[[Call], str | None]


class ScpiTwin(Twin):
    identity: str
    highest_suffix = 1
    integer_format = "{:d}"
    queue_length = 20

    def __init__(
        self, world: World, time_scale: float = 0.1, record_limit: int | None = 10_000
    ) -> None:
        super().__init__(world, time_scale, record_limit)
        self.errors: deque[Refusal] = deque()
        self.events = POWER_ON
        self._table: list[tuple[re.Pattern[str], Handler, int]] = []
        self._defaults: dict[str, Any] = {}
        self._kept_on_reset: set[str] = set()
        self._complete_wanted = False
        self._declare_common()
        self.declare()
        self.settings.update(self._defaults)
        self.start_up()

    @abstractmethod
    def declare(self) -> None:
        """Fill the command table, with `command`, `query` and `setting`."""

    def reset(self) -> None:
        """What `*RST` does."""
        self.settings.update(
            {key: value for key, value in self._defaults.items() if key not in self._kept_on_reset}
        )

    def start_up(self) -> None:
        """Set the state that the instrument has when the simulation starts."""
        self.power_on()

    def power_on(self) -> None:
        super().power_on()
        self.reset()
        self.errors.clear()
        self.events = POWER_ON

    def format_number(self, value: float) -> str:
        return f"{value:.12g}"

    def format(self, value: object) -> str:
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, int):
            return self.integer_format.format(value)
        return self.format_number(value) if isinstance(value, float) else str(value)

    # The command table

    def command(self, pattern: str, handler: Handler, most_parameters: int = 0) -> None:
        self._table.append((header_regex(pattern), handler, most_parameters))

    def action(self, pattern: str, act: Callable[[], object] = lambda: None) -> None:
        def handler(_: Call) -> None:
            act()

        self.command(pattern, handler)

    def query(self, pattern: str, value: Callable[[], object]) -> None:
        self.command(pattern, lambda _: self.format(value()))

    def setting(
        self,
        pattern: str,
        key: str,
        parse: Callable[[str], Any],
        default: Any,
        *,
        changed: Callable[[int], object] = lambda _suffix: None,
        guard: Callable[[int], object] = lambda _suffix: None,
        survives_reset: bool = False,
    ) -> None:
        """A stored value and its query. A `#` in the key keeps one for each suffix.

        `guard` may refuse a change. Of two entries for one header, the first declared counts.
        """
        for suffix in range(1, self.highest_suffix + 1):
            self._defaults[key.replace("#", str(suffix))] = default
            if survives_reset:
                self._kept_on_reset.add(key.replace("#", str(suffix)))

        def write(call: Call) -> None:
            value = default if is_default(call[0]) else parse(call[0])
            guard(call.suffix)
            self.settings[key.replace("#", str(call.suffix))] = value
            changed(call.suffix)

        def read(call: Call) -> str:
            if call.parameters:  # MIN or MAX
                return self.format(parse(call[0]))
            return self.format(self.settings[key.replace("#", str(call.suffix))])

        self.command(pattern, write, 1)
        self.command(pattern + "?", read, 1)

    # Running a line

    def execute(self, line: str) -> str | None:
        replies = []
        for header, parameters in commands(line):
            try:
                reply = self._dispatch(header, parameters)
            except Refusal as refusal:
                self.refusals.append((line, refusal.code))
                self.queue(refusal)
                if -200 < refusal.code <= -100:  # a command error discards the rest of the line
                    break
            else:
                if reply is not None:
                    replies.append(reply)
        return ";".join(replies) if replies else None

    def _dispatch(self, header: str, parameters: list[str]) -> str | None:
        for regex, handler, most_parameters in self._table:
            if match := regex.fullmatch(header):
                suffixes = [int(digits) for digits in match.groups() if digits]
                if not all(1 <= suffix <= self.highest_suffix for suffix in suffixes):
                    raise Refusal(-114)
                if len(parameters) > most_parameters:
                    raise Refusal(-108)
                return handler(Call(suffixes[0] if suffixes else 1, parameters))
        raise Refusal(-113)

    def queue(self, error: Refusal) -> None:
        self.events |= {1: COMMAND_ERROR, 2: EXECUTION_ERROR}.get(-error.code // 100, DEVICE_ERROR)
        if len(self.errors) < self.queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = Refusal(-350)

    def next_error(self) -> str:
        error = self.errors.popleft() if self.errors else Refusal(0, "No error")
        return f'{self.format(error.code)},"{error.text}"'

    def all_errors(self) -> str:
        return ",".join(self.next_error() for _ in range(max(1, len(self.errors))))

    def clear_status(self) -> None:
        self.errors.clear()
        self.events = 0
        self._complete_wanted = False

    def _declare_common(self) -> None:
        self.query("*IDN?", lambda: self.identity)
        self.action("*CLS", self.clear_status)
        self.action("*RST", self.reset)
        self.action("*WAI", self.finish)
        self.action("*OPC", self._want_complete)
        self.query("*OPC?", self._operation_complete)
        self.query("*ESR?", self._read_events)
        self.query("*STB?", lambda: 4 if self.errors else 0)
        self.query("*TST?", lambda: 0)
        self.setting("*ESE", "event_mask", Count(0, 255), 0, survives_reset=True)
        self.setting("*SRE", "service_mask", Count(0, 255), 0, survives_reset=True)
        self.query("SYSTem:ERRor[:NEXT]?", self.next_error)

    def _want_complete(self) -> None:
        self._complete_wanted = True

    def _operation_complete(self) -> int:
        self.finish()
        return 1

    def _read_events(self) -> int:
        if self._complete_wanted and not self.working:
            self.events |= OPERATION_COMPLETE
            self._complete_wanted = False
        events, self.events = self.events, 0
        return events
