"""Commands on the bus. Each is signed with the bench's token, and runs at most once."""

import asyncio
import hashlib
import hmac
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec

from temcal.analysis.errors import InputError
from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.command import Command
from temcal.daemon.bus.connection import BrokerError, Bus, Message
from temcal.daemon.bus.feed import Feed
from temcal.daemon.bus.messages import topic
from temcal.daemon.bus.parts import Joiner
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.redaction import redact
from temcal.daemon.core.times import NS_PER_S

STALE_AFTER_S = 60
LARGEST_COMMAND_BYTES = 1_000_000
LARGEST_REPLY_BYTES = 256_000_000
LARGEST_RECORDED_BYTES = 20_000

A = TypeVar("A", bound=msgspec.Struct)
R = TypeVar("R")
_Id = Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{8,32}$(?!\n)")]


class NoAnswerError(JobError):
    pass


class Signed(msgspec.Struct):
    body: msgspec.Raw
    signature: str = ""


class Request(msgspec.Struct):
    id: _Id
    reply_to: _Id
    name: str
    time_ns: int
    arguments: dict[str, Any] = {}
    to: str | None = None
    """The addressee's origin, since two PCs cloned from one disk share name and token."""
    takes_parts: bool = False
    """A long reply may come in parts."""


class Reply(msgspec.Struct):
    id: str
    result: Any = None
    error: str | None = None
    usage: bool = False
    """The error is the caller's, as with exit status 2."""


def _signature(token: str, on_topic: str, body: bytes) -> str:
    return hmac.new(token.encode(), on_topic.encode() + b"\n" + body, hashlib.sha256).hexdigest()


def sign(token: str, on_topic: str, content: Request | Reply) -> bytes:
    body = msgspec.json.encode(content)
    return msgspec.json.encode(Signed(msgspec.Raw(body), _signature(token, on_topic, body)))


def _is_authentic(token: str, on_topic: str, signed: Signed) -> bool:
    expected = _signature(token, on_topic, bytes(signed.body))
    return hmac.compare_digest(expected.encode(), signed.signature.encode())


def _send(bus: Bus, on_topic: str, payload: bytes, *, in_parts: bool) -> bool:
    return bus.publish_in_parts(on_topic, payload) if in_parts else bus.publish(on_topic, payload)


class _SeenIds:
    """Recent commands' ids, on disk so that a replay is refused after a restart too."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._times_ns: dict[str, int] = {}
        with suppress(OSError, ValueError):
            for line in file.read_text().splitlines():
                command_id, time_ns = line.split()
                self._times_ns[command_id] = int(time_ns)

    def __contains__(self, command_id: str) -> bool:
        return command_id in self._times_ns

    def add(self, request: Request, *, durable: bool) -> None:
        oldest_ns = time.time_ns() - 2 * STALE_AFTER_S * NS_PER_S
        self._times_ns = {key: t for key, t in self._times_ns.items() if t > oldest_ns}
        # The file starts afresh whenever all that it holds has become stale.
        mode = "a" if self._times_ns else "w"
        self._times_ns[request.id] = request.time_ns
        # A full disk must not stop an abort.
        if durable or mode == "w":
            with suppress(OSError), self._file.open(mode) as stream:
                stream.write(f"{request.id} {request.time_ns}\n")


_Handler = Callable[[Any], Awaitable[object]]


class CommandServer:
    def __init__(
        self,
        bus: Bus,
        bench: str,
        role: str,
        token: str,
        data_dir: Path,
        record: Callable[[Record], None],
        log: Log,
    ) -> None:
        self._bus = bus
        self._bench = bench
        self._topic = topic(bench, "command", role)
        self._token = token
        self._origin = datadir.origin(data_dir)
        self._record = record
        self._log = log
        self._offers: dict[str, tuple[Command[Any, Any], _Handler]] = {}
        self._seen = _SeenIds(data_dir / f"{role}.seen")
        self._joiner = Joiner(LARGEST_COMMAND_BYTES)
        self._retained_id: str | None = None
        self._accepted: asyncio.Queue[Request] = asyncio.Queue()
        self._throttle = Throttle(period_s=10, burst=20)
        bus.subscribe(self._topic, self._receive)

    def offer(self, command: Command[A, R], handler: Callable[[A], Awaitable[R]]) -> None:
        self._offers[command.name] = (command, handler)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            while True:
                group.create_task(self._execute(await self._accepted.get()))

    def _receive(self, message: Message) -> None:
        if not message.payload:
            return
        try:
            if (payload := self._joiner.whole(message.payload)) is None:
                return
            signed = msgspec.json.decode(payload, type=Signed)
            request = msgspec.json.decode(signed.body, type=Request)
        except (msgspec.DecodeError, UnicodeError) as error:
            self._note_refusal("?", f"it is not a signed command ({error})"[:200])
            return
        if request.to not in (None, self._origin):
            return
        if message.retained:
            if request.id != self._retained_id and request.id not in self._seen:
                self._refuse(request, "it is a retained message", authentic=False)
            self._retained_id = request.id
        elif not _is_authentic(self._token, self._topic, signed):
            self._refuse(request, "it was not signed with this bench's token", authentic=False)
        elif abs(time.time_ns() - request.time_ns) > STALE_AFTER_S * NS_PER_S:
            self._refuse(request, f"it is stale, or the clocks differ by over {STALE_AFTER_S} s")
        elif request.id in self._seen:
            self._note_refusal(request.name, "it is a repeat")
        elif (offer := self._offers.get(request.name)) is None:
            self._refuse(request, "this role does not offer it, or is still starting")
        else:
            self._seen.add(request, durable=offer[0].recorded)
            self._accepted.put_nowait(request)

    async def _execute(self, request: Request) -> None:
        offer, handler = self._offers[request.name]
        reply = Reply(request.id, error="The role stopped before the command had ended.")
        try:
            if offer.recorded:
                # MQTT 3.1.1 hides the retain flag from those who are already subscribed.
                await self._bus.fetch_retained(self._topic)
                if request.id == self._retained_id:
                    raise JobError("The command was refused: it is a retained message.")
            arguments = msgspec.convert(request.arguments, offer.request_type)
            reply = Reply(request.id, msgspec.Raw(msgspec.json.encode(await handler(arguments))))
        except (UsageError, InputError, msgspec.ValidationError) as error:
            reply = Reply(request.id, error=redact(str(error)), usage=True)
        except JobError as error:
            reply = Reply(request.id, error=redact(str(error)))
        except Exception as error:
            self._log.exception("command failed", command=request.name)
            reply = Reply(request.id, error=redact(f"{type(error).__name__}: {error}"))
        finally:
            self._reply(request, reply, self._token)
            if offer.recorded:
                self._note(request.name, "failed" if reply.error else "done", reply.error, request)

    def _refuse(self, request: Request, reason: str, *, authentic: bool = True) -> None:
        self._note_refusal(request.name, reason)
        reply = Reply(request.id, error=f"The command was refused: {reason}.")
        self._reply(request, reply, self._token if authentic else "")

    def _note_refusal(self, name: str, reason: str) -> None:
        if self._throttle.allows():
            self._log.warning("command refused", command=name[:64], reason=reason)
            self._note(name[:64], "refused", reason)

    def _note(self, name: str, outcome: str, why: str | None, run: Request | None = None) -> None:
        text = f"{name}: {outcome}" + (f": {why}" if why else "")
        arguments = run.arguments if run else {}
        if len(msgspec.json.encode(arguments)) > LARGEST_RECORDED_BYTES:
            arguments = dict.fromkeys(list(arguments)[:20], "(too long to record)")
        self._record(event("command", text, name=name, outcome=outcome, arguments=arguments))

    def _reply(self, request: Request, reply: Reply, token: str) -> None:
        on_topic = topic(self._bench, "reply", request.reply_to)
        payload = sign(token, on_topic, reply)
        if len(payload) > LARGEST_REPLY_BYTES:
            remedy = "Ask for less."
        elif _send(self._bus, on_topic, payload, in_parts=request.takes_parts):
            return
        else:
            remedy = "Upgrade temcal on the PC that asked, or set `takes_parts` in the command."
        error = f"The reply of {len(payload)} bytes is too large for the broker. {remedy}"
        self._bus.publish(on_topic, sign(token, on_topic, Reply(request.id, error=error)))


class Caller:
    """Sends commands. Raises UsageError or JobError, as the handler did."""

    # Another PC with the same bench name may refuse a command that the right PC is still running.
    WAIT_AFTER_REFUSAL_S = 2.0

    def __init__(self, bus: Bus, bench: str, token: Callable[[], str], feed: Feed) -> None:
        self._feed = feed
        self._bus = bus
        self._bench = bench
        self._token = token
        self._address = secrets.token_hex(8)
        self._waiting: dict[str, asyncio.Future[Reply]] = {}
        self._authenticated_roles: set[str] = set()
        self._roles: dict[str, str] = {}
        self._joiner = Joiner(LARGEST_REPLY_BYTES)
        bus.subscribe(topic(bench, "reply", self._address), self._receive)

    async def call(self, command: Command[A, R], arguments: A, timeout_s: float | None = None) -> R:
        role, name, timeout_s = command.role, command.name, timeout_s or command.timeout_s
        given = msgspec.to_builtins(arguments)
        request = Request(secrets.token_hex(16), self._address, name, time.time_ns(), given)
        request.to, request.takes_parts = self._feed.origin_of(role), True
        self._publish(role, request)
        self._waiting[request.id] = asyncio.get_running_loop().create_future()
        self._roles[request.id] = role
        try:
            async with asyncio.timeout(timeout_s):
                reply = await self._waiting[request.id]
        except TimeoutError:
            raise NoAnswerError(
                f"`{role}` did not answer `{name}` within {timeout_s:g} s. "
                "See whether it runs with `temcal status`."
            ) from None
        finally:
            del self._waiting[request.id], self._roles[request.id]
        if reply.error is not None:
            raise (UsageError if reply.usage else JobError)(reply.error)
        try:
            result: R = msgspec.convert(reply.result, command.reply_type)
        except msgspec.ValidationError as error:
            raise JobError(
                f"`{role}` answered `{name}` in another form ({error}). "
                "Run the same version of temcal on both PCs."
            ) from None
        return result

    def _publish(self, role: str, request: Request) -> None:
        on_topic = topic(self._bench, "command", role)
        payload = sign(self._token(), on_topic, request)
        too_large = f"`{request.name}` has {len(payload)} bytes, which is more than"
        if len(payload) > LARGEST_COMMAND_BYTES:
            raise JobError(f"{too_large} a command may have. Do this on the bench's own PC.")
        status = self._feed.status(role)
        if not _send(self._bus, on_topic, payload, in_parts=status is None or status.takes_parts):
            raise BrokerError(
                self._bus.problem or f"{too_large} the broker takes. Upgrade the bench's temcal."
            )

    def _receive(self, message: Message) -> None:
        if (payload := self._joiner.whole(message.payload)) is None:
            return
        signed = msgspec.json.decode(payload, type=Signed)
        reply = msgspec.json.decode(signed.body, type=Reply)
        if reply.id not in self._waiting:
            return
        if _is_authentic(self._token(), message.topic, signed):
            self._authenticated_roles.add(self._roles[reply.id])
            self._settle(reply)
        elif self._roles[reply.id] not in self._authenticated_roles:
            refusal = Reply(
                reply.id,
                error="The bench refused the token. Use the file `token` in its data folder.",
                usage=True,
            )
            loop = asyncio.get_running_loop()
            loop.call_later(self.WAIT_AFTER_REFUSAL_S, self._settle, refusal)

    def _settle(self, reply: Reply) -> None:
        if (future := self._waiting.get(reply.id)) and not future.done():
            future.set_result(reply)
