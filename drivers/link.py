"""Line-based I/O with an instrument, which makes sure that each reply belongs to its query."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic, sleep

from temcal.drivers.faults import InstrumentFault, Silence, Stale, masked, quoted
from temcal.drivers.ports import OpenAttempt, Port, reason
from temcal.drivers.replies import could_be_identity
from temcal.drivers.resources import is_serial, is_socket
from temcal.drivers.spec import InstrumentSpec, SerialSpec

MAX_REPLY_BYTES = 4096
_BRIEF_S = 0.2
_PROMPT_S = 0.05

Trace = Callable[[str, str], None]
"""Called with ">" and the text sent, "<" and the text received, or "#" and a remark."""


@dataclass(frozen=True)
class Framing:
    write_terminator: str = "\n"
    read_terminator: str = "\n"
    pause_s: float = 0.0
    serial: SerialSpec = field(default_factory=SerialSpec)
    whole_reply: re.Pattern[bytes] | None = None
    """A reply of this form needs no terminator, once nothing more has come for a moment."""


class Link:
    """After a fault that is not a `Refusal`, close it: its replies may be out of step."""

    def __init__(self, spec: InstrumentSpec, framing: Framing, trace: Trace | None = None) -> None:
        self._spec = spec
        self._framing = framing
        self._end = framing.read_terminator[-1].encode()
        self._trace = trace
        self._port: Port | None = None
        self._attempt: OpenAttempt | None = None
        self._buffer = b""
        self._ready_at = 0.0
        self._last_exchange = ("", "")
        self._unanswered = False
        self._identity_exchange: tuple[str, str] | None = None
        self._saw_unsolicited = False
        self._repeated = False

    def open(self) -> None:
        if self._attempt and self._attempt.hanging:
            raise InstrumentFault(f"cannot open {self._spec.resource}: the attempt does not return")
        self.remark(f"open {self._spec.resource}")
        self._attempt = OpenAttempt(
            self._spec, self._framing.serial, self._framing.read_terminator[-1]
        )
        self._port = self._attempt.port()
        if is_serial(self._spec.resource):
            self._discard_until_quiet(0.01)

    def close(self) -> None:
        port, self._port, self._buffer = self._port, None, b""
        if port is not None:
            port.close()
            self.remark("closed")

    def remark(self, text: str) -> None:
        if self._trace:
            self._trace("#", text)

    def write(self, command: str) -> None:
        self.expect_silence()
        self._send(command)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        self.write(command)
        deadline = monotonic() + (timeout_s or self._spec.timeout_s)
        reply = self._reply(command, deadline, timeout_s)
        # A slow instrument may still send its reply to an earlier identity query.
        while self._identity_exchange and reply == self._identity_exchange[1]:
            reply = self._reply(command, deadline, timeout_s)
        if not reply:
            raise InstrumentFault(f"empty reply to {quoted(command)}")
        if self._buffer.strip():
            self._saw_unsolicited = True
            raise InstrumentFault(f"more than one reply to {quoted(command)}")
        earlier_command, earlier_reply = self._last_exchange
        self._repeated = reply == earlier_reply and command != earlier_command
        self._last_exchange = (command, reply)
        return reply

    def probe(self, command: str, *, thorough: bool = False) -> list[str]:
        """Send a query that may get no reply, and return its lines, without waiting a timeout.

        Unless a reply comes promptly, the identity is asked for, and marks the end of the lines.
        With `thorough` it always is.
        """
        if self._identity_exchange is None:
            return [self.query(command)]
        identify, identity = self._identity_exchange
        self.write(command)
        quick = is_socket(self._spec.resource) and not self._framing.pause_s
        first = self._line(monotonic() + (_PROMPT_S if quick else _BRIEF_S))
        lines = [first] if first and first != identity else []
        if thorough or not lines or self._buffer.strip():
            self._send(identify)
            deadline = monotonic() + self._spec.timeout_s
            while (line := self._reply(identify, deadline)) != identity:
                lines += [line] if line else []
        return lines

    def synchronise(self, identify: str) -> str:
        """Ask for the identity, discard every line before it, and return it.

        An instrument answers in order, so no late reply can follow. This also holds on a serial
        line or behind a gateway, where reopening does not drop late replies.
        """
        self._send(identify)
        deadline = monotonic() + self._spec.timeout_s
        while not could_be_identity(line := self._reply(identify, deadline)):
            pass
        # A line with few commas may be a greeting or a late error, and one that differs from the
        # last identity a late setting. Wait briefly for the identity.
        known = self._identity_exchange
        while (known or line.count(",") < 2) and (identify, line) != known:
            if (later := self._line(monotonic() + _BRIEF_S)) is None or monotonic() > deadline:
                break
            line = later or line
        self._identity_exchange = (identify, line)
        self._last_exchange = ("", "")
        self._unanswered = False
        return line

    def wait_out_late_reply(self) -> None:
        """Discard any late reply by waiting, for an instrument that has no identity query."""
        if self._unanswered:
            self._discard_until_quiet(self._spec.timeout_s)
            self._unanswered = False

    @property
    def doubtful(self) -> bool:
        """Whether the last reply may be a duplicate of the one before, or unsolicited."""
        return self._repeated or self._saw_unsolicited

    @property
    def can_confirm_at_once(self) -> bool:
        """Whether `confirm` can use the identity query. Without one it has to wait."""
        return self._identity_exchange is not None

    def confirm(self) -> None:
        """Check that the last reply belonged to its query: raise if another reply follows it."""
        if self._identity_exchange is None:
            extra = self._line(monotonic() + min(self._spec.timeout_s, 2 * _BRIEF_S))
        else:
            identify, identity = self._identity_exchange
            self.write(identify)
            line = self._reply(identify, monotonic() + self._spec.timeout_s)
            extra = None if line == identity else line or "an empty line"
        if extra:
            self._saw_unsolicited = self._unanswered = True
            raise InstrumentFault(f"replies are out of step: {quoted(extra)} came unasked")

    def expect_silence(self) -> None:
        if self._port is None:
            return
        try:
            self._buffer += self._receive(0)
        except InstrumentFault as fault:
            raise Stale(str(fault)) from None
        if self._buffer:
            stray, self._buffer = self._buffer.decode(errors="replace").strip(), b""
            if stray and not (self._identity_exchange and stray == self._identity_exchange[1]):
                self._saw_unsolicited = self._unanswered = True
                raise Stale(f"the instrument sent {quoted(stray)} unasked")

    def _send(self, command: str) -> None:
        if self._framing.pause_s:
            sleep(max(self._ready_at - monotonic(), 0))
        if self._trace:
            self._trace(">", masked(command))
        try:
            self._open_port().send((command + self._framing.write_terminator).encode())
        except Exception as error:
            raise self._failure(error) from None
        if self._framing.pause_s:
            self._ready_at = monotonic() + self._framing.pause_s

    def _receive(self, wait_s: float) -> bytes:
        try:
            data = self._open_port().receive(wait_s)
        except Exception as error:
            raise self._failure(error) from None
        if data:
            if self._trace:
                self._trace("<", masked(data.decode("latin-1")))
            if self._framing.pause_s:
                self._ready_at = monotonic() + self._framing.pause_s
        return data

    def _open_port(self) -> Port:
        if self._port is None:
            raise ConnectionError("the link is closed")
        return self._port

    def _failure(self, error: Exception) -> InstrumentFault:
        return InstrumentFault(f"{self._spec.resource}: {reason(error)}")

    def _line(self, deadline: float) -> str | None:
        while True:
            line, ended, rest = self._buffer.partition(self._end)
            if len(line) > MAX_REPLY_BYTES:
                self._unanswered = True
                raise InstrumentFault(f"a reply without an end was cut at {MAX_REPLY_BYTES} bytes")
            if ended:
                self._buffer = rest
                return line.strip().decode(errors="replace")
            if (wait_s := deadline - monotonic()) <= 0:
                return None
            whole = self._framing.whole_reply and self._framing.whole_reply.fullmatch(line)
            more = self._receive(min(wait_s, _PROMPT_S) if whole else wait_s)
            self._buffer += self._end if whole and not more else more

    def _reply(self, command: str, deadline: float, timeout_s: float | None = None) -> str:
        if (line := self._line(deadline)) is not None:
            return line
        self._unanswered = True
        what = "only part of a reply" if self._buffer.strip() else "no reply"
        raise Silence(f"{what} to {quoted(command)} within {timeout_s or self._spec.timeout_s:g} s")

    def _discard_until_quiet(self, quiet_s: float) -> None:
        heard_at = monotonic()
        deadline = heard_at + quiet_s + self._spec.timeout_s
        while (wait_s := heard_at + quiet_s - monotonic()) > 0:
            if self._receive(wait_s):
                heard_at = monotonic()
            if heard_at > deadline:
                raise InstrumentFault("the instrument keeps sending unasked")
        self._buffer = b""
