"""Commands on the bus. Each is signed with the bench's token, and runs at most once."""

import asyncio
import hashlib
import hmac
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec

from temcal.analysis.errors import InputError
from temcal.daemon.bench import datadir
from temcal.daemon.bus.connection import BrokerError, Bus, Message
from temcal.daemon.bus.messages import topic
from temcal.daemon.config.secrets import redact
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.readings import Record, event
from temcal.daemon.core.times import NS_PER_S

STALE_AFTER_S = 60
LARGEST_COMMAND_BYTES = 1_000_000
LARGEST_RECORDED_BYTES = 20_000

A = TypeVar("A", bound=msgspec.Struct)
_Id = Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{8,32}$(?!\n)")]


class NoArguments(msgspec.Struct):
    pass


class Signed(msgspec.Struct):
    body: msgspec.Raw
    signature: str = ""


class Command(msgspec.Struct):
    id: _Id
    reply_to: _Id
    name: str
    time_ns: int
    arguments: dict[str, Any] = {}
    to: str | None = None
    """The origin that is meant: two PCs copied from one disk share name and token."""


class Reply(msgspec.Struct):
    id: str
    result: Any = None
    error: str | None = None
    usage: bool = False
    """The error is the caller's, as with exit status 2."""


def _signature(token: str, on_topic: str, body: bytes) -> str:
    return hmac.new(token.encode(), on_topic.encode() + b"\n" + body, hashlib.sha256).hexdigest()


def sign(token: str, on_topic: str, content: Command | Reply) -> bytes:
    body = msgspec.json.encode(content)
    return msgspec.json.encode(Signed(msgspec.Raw(body), _signature(token, on_topic, body)))


def _is_genuine(token: str, on_topic: str, signed: Signed) -> bool:
    expected = _signature(token, on_topic, bytes(signed.body))
    return hmac.compare_digest(expected.encode(), signed.signature.encode())


class _Seen:
    """Recent commands' ids, on disk so that a restart does not open the door to a repeat."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._times_ns: dict[str, int] = {}
        with suppress(OSError, ValueError):
            for line in file.read_text().splitlines():
                command_id, time_ns = line.split()
                self._times_ns[command_id] = int(time_ns)

    def __contains__(self, command_id: str) -> bool:
        return command_id in self._times_ns

    def add(self, command: Command, *, durable: bool) -> None:
        oldest_ns = time.time_ns() - 2 * STALE_AFTER_S * NS_PER_S
        self._times_ns = {key: t for key, t in self._times_ns.items() if t > oldest_ns}
        # The file starts afresh whenever all that it holds has become stale.
        mode = "a" if self._times_ns else "w"
        self._times_ns[command.id] = command.time_ns
        # A full disk must not stop an abort.
        if durable or mode == "w":
            with suppress(OSError), self._file.open(mode) as stream:
                stream.write(f"{command.id} {command.time_ns}\n")


class _Offer(NamedTuple):
    arguments: type[Any]
    handler: Callable[[Any], Awaitable[object]]
    recorded: bool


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
        self._offers: dict[str, _Offer] = {}
        self._seen = _Seen(data_dir / f"{role}.seen")
        self._retained_id: str | None = None
        self._accepted: asyncio.Queue[Command] = asyncio.Queue()
        self._throttle = Throttle(period_s=10, burst=20)
        bus.subscribe(self._topic, self._receive)

    def offer(
        self,
        name: str,
        arguments: type[A],
        handler: Callable[[A], Awaitable[object]],
        *,
        recorded: bool = True,
    ) -> None:
        """Serve a command. Only one that changes nothing may go unrecorded."""
        self._offers[name] = _Offer(arguments, handler, recorded)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            while True:
                group.create_task(self._execute(await self._accepted.get()))

    def _receive(self, message: Message) -> None:
        if not message.payload:
            return
        try:
            if len(message.payload) > LARGEST_COMMAND_BYTES:
                raise msgspec.DecodeError("it is larger than 1 MB")
            signed = msgspec.json.decode(message.payload, type=Signed)
            command = msgspec.json.decode(signed.body, type=Command)
        except (msgspec.DecodeError, UnicodeError) as error:
            self._note_refusal("?", f"it is not a signed command ({error})"[:200])
            return
        if command.to not in (None, self._origin):
            return
        if message.retained:
            if command.id != self._retained_id and command.id not in self._seen:
                self._refuse(command, "it is a retained message", genuine=False)
            self._retained_id = command.id
        elif not _is_genuine(self._token, self._topic, signed):
            self._refuse(command, "it was not signed with this bench's token", genuine=False)
        elif abs(time.time_ns() - command.time_ns) > STALE_AFTER_S * NS_PER_S:
            self._refuse(command, f"it is stale, or the clocks differ by over {STALE_AFTER_S} s")
        elif command.id in self._seen:
            self._note_refusal(command.name, "it is a repeat")
        elif (offer := self._offers.get(command.name)) is None:
            self._refuse(command, "this role does not offer it, or is still starting")
        else:
            self._seen.add(command, durable=offer.recorded)
            self._accepted.put_nowait(command)

    async def _execute(self, command: Command) -> None:
        offer = self._offers[command.name]
        reply = Reply(command.id, error="The role stopped before the command had ended.")
        try:
            if offer.recorded:
                # MQTT 3.1.1 hides the retain flag from those who are already subscribed.
                await self._bus.fetch_retained(self._topic)
                if command.id == self._retained_id:
                    raise JobError("The command was refused: it is a retained message.")
            arguments = msgspec.convert(command.arguments, offer.arguments)
            reply = Reply(
                command.id, msgspec.Raw(msgspec.json.encode(await offer.handler(arguments)))
            )
        except (UsageError, InputError, msgspec.ValidationError) as error:
            reply = Reply(command.id, error=redact(str(error)), usage=True)
        except JobError as error:
            reply = Reply(command.id, error=redact(str(error)))
        except Exception as error:
            self._log.exception("command failed", command=command.name)
            reply = Reply(command.id, error=redact(f"{type(error).__name__}: {error}"))
        finally:
            self._reply(command, reply, self._token)
            if offer.recorded:
                self._note(command.name, "failed" if reply.error else "done", reply.error, command)

    def _refuse(self, command: Command, reason: str, *, genuine: bool = True) -> None:
        self._note_refusal(command.name, reason)
        reply = Reply(command.id, error=f"The command was refused: {reason}.")
        self._reply(command, reply, self._token if genuine else "")

    def _note_refusal(self, name: str, reason: str) -> None:
        if self._throttle.allows():
            self._log.warning("command refused", command=name[:64], reason=reason)
            self._note(name[:64], "refused", reason)

    def _note(self, name: str, outcome: str, why: str | None, run: Command | None = None) -> None:
        text = f"{name}: {outcome}" + (f": {why}" if why else "")
        arguments = run.arguments if run else {}
        if len(msgspec.json.encode(arguments)) > LARGEST_RECORDED_BYTES:
            arguments = dict.fromkeys(list(arguments)[:20], "(too long to record)")
        self._record(event("command", text, name=name, outcome=outcome, arguments=arguments))

    def _reply(self, command: Command, reply: Reply, token: str) -> None:
        on_topic = topic(self._bench, "reply", command.reply_to)
        self._bus.publish(on_topic, sign(token, on_topic, reply))


class Caller:
    """Sends commands. Raises UsageError or JobError, as the handler did."""

    # A namesake PC refuses what the right one is still carrying out.
    PATIENCE_AFTER_REFUSAL_S = 2.0

    def __init__(
        self,
        bus: Bus,
        bench: str,
        token: Callable[[], str],
        origin_of: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self._origin_of = origin_of
        self._bus = bus
        self._bench = bench
        self._token = token
        self._address = secrets.token_hex(8)
        self._waiting: dict[str, asyncio.Future[Reply]] = {}
        self._proven_roles: set[str] = set()
        self._roles: dict[str, str] = {}
        bus.subscribe(topic(bench, "reply", self._address), self._receive)

    async def call(
        self, role: str, name: str, arguments: object = None, *, timeout_s: float = 10.0
    ) -> Any:
        """`arguments` is a struct or a dict. The result comes back as plain JSON values."""
        given = msgspec.to_builtins(arguments) or {}
        command = Command(secrets.token_hex(16), self._address, name, time.time_ns(), given)
        command.to = self._origin_of(role)
        on_topic = topic(self._bench, "command", role)
        if not self._bus.publish(on_topic, sign(self._token(), on_topic, command)):
            raise BrokerError(self._bus.problem)
        self._waiting[command.id] = asyncio.get_running_loop().create_future()
        self._roles[command.id] = role
        try:
            async with asyncio.timeout(timeout_s):
                reply = await self._waiting[command.id]
        except TimeoutError:
            raise JobError(
                f"`{role}` did not answer `{name}` within {timeout_s:g} s. "
                "See whether it runs with `temcal status`."
            ) from None
        finally:
            del self._waiting[command.id], self._roles[command.id]
        if reply.error is not None:
            raise (UsageError if reply.usage else JobError)(reply.error)
        return reply.result

    def _receive(self, message: Message) -> None:
        signed = msgspec.json.decode(message.payload, type=Signed)
        reply = msgspec.json.decode(signed.body, type=Reply)
        if reply.id not in self._waiting:
            return
        if _is_genuine(self._token(), message.topic, signed):
            self._proven_roles.add(self._roles[reply.id])
            self._settle(reply)
        elif self._roles[reply.id] not in self._proven_roles:
            refusal = Reply(
                reply.id,
                error="The bench refused the token. Use the file `token` in its data folder.",
                usage=True,
            )
            loop = asyncio.get_running_loop()
            loop.call_later(self.PATIENCE_AFTER_REFUSAL_S, self._settle, refusal)

    def _settle(self, reply: Reply) -> None:
        if (future := self._waiting.get(reply.id)) and not future.done():
            future.set_result(reply)
