"""One MQTT connection that reconnects automatically and renews its subscriptions."""

import asyncio
import logging
import random
import secrets
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import aiomqtt
import msgspec
from paho.mqtt.client import topic_matches_sub

from temcal.daemon.bus.mqtt_client import MqttClient, is_granted
from temcal.daemon.bus.parts import LARGEST_PAYLOAD_BYTES, split
from temcal.daemon.config.services import Mqtt
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.redaction import redact

KEEPALIVE_S = 10
TIMEOUT_S = 5.0
LONGEST_RETRY_S = 2.0
ROLE_USER = "temcal-role"
"""The name under which a role logs in to the embedded broker."""
OVERSIZED_PAUSE_S = 600.0
"""How long messages are withheld that are as large as one which ended the connection."""

# `Bus` reports faults itself.
_SILENT = logging.getLogger(f"{__name__}.aiomqtt")
_SILENT.disabled = True


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class _Oversized(NamedTuple):
    size_bytes: int
    at_s: float

    def is_within(self, age_s: float) -> bool:
        return time.monotonic() - self.at_s < age_s


Handler = Callable[[Message], None]


class BrokerError(JobError):
    pass


def tls_context(settings: Mqtt) -> ssl.SSLContext | None:
    if not settings.url.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
    except OSError as error:
        raise UsageError(f"mqtt: cannot load the certificates: {error}. Give PEM files.") from None
    return context


class Bus:
    """Handlers are plain functions, called on the event loop. Publishing never waits.

    Nothing here promises delivery: receipts do that (see `daemon.journal.sender`).
    """

    def __init__(
        self, locate: Callable[[], Mqtt], log: Log, will: tuple[str, bytes] | None = None
    ) -> None:
        self.connected = asyncio.Event()
        self.outage: str | None = "not connected yet"
        self.denial: str | None = None
        """Names the topics that the broker's access rules deny."""
        self.denied: set[str] = set()
        self.refused_subscriptions: set[str] = set()
        self.before_publish: Callable[[str, bytes], None] | None = None
        self._settings: Mqtt | None = None
        self._locate = locate
        self._log = log
        self._will = will and aiomqtt.Will(*will, qos=1, retain=True)
        self._identifier = f"temcal-{secrets.token_hex(8)}"
        self._client: MqttClient | None = None
        self._handlers: dict[str, list[Handler]] = {}
        self._on_connect: list[Callable[[], None]] = []
        self._throttle = Throttle(burst=3)
        self._oversized_sent = self._oversized_refused = _Oversized(0, float("-inf"))

    @property
    def problem(self) -> str | None:
        return self.outage or self.denial

    def set_denied(self, topics: set[str]) -> None:
        """Take the findings of `access.watch_access`."""
        self.denied, every = topics, topics | self.refused_subscriptions
        self.denial = denial_text(self._settings, every) if every else None
        if self.denial and self._throttle.allows(self.denial):
            self._log.error("broker denies topics", problem=self.denial)

    def subscribe(self, pattern: str, handler: Handler) -> None:
        """Patterns must not overlap, or a broker may deliver a message twice."""
        self._handlers.setdefault(pattern, []).append(handler)
        self._ask_for(pattern)

    def try_subscription(self, pattern: str) -> None:
        """Only to learn whether it is refused: it ends at once."""
        if self._client is not None:
            self._ask_for(pattern)
            self._client.unsubscribe_nowait(pattern)

    def renew_refused_subscriptions(self) -> None:
        for pattern in self.refused_subscriptions:
            self._ask_for(pattern)

    def _ask_for(self, pattern: str) -> None:
        if self._client is not None:
            self._client.subscribe_nowait(pattern, partial(self._note_answer, pattern))

    def _note_answer(self, pattern: str, granted: bool) -> None:
        (self.refused_subscriptions.discard if granted else self.refused_subscriptions.add)(pattern)

    def on_connect(self, callback: Callable[[], None]) -> None:
        """Run `callback` after every connection. Retained state should be published there."""
        self._on_connect.append(callback)
        if self.connected.is_set():
            callback()

    def publish(self, topic: str, content: object, *, retain: bool = False) -> bool:
        """Send bytes as they are, anything else as JSON. False if it could not be sent."""
        if self._client is None:
            return False
        payload = content if isinstance(content, bytes) else msgspec.json.encode(content)
        if len(payload) > LARGEST_PAYLOAD_BYTES and not self._may_try(topic, len(payload)):
            return False
        if self.before_publish is not None:
            self.before_publish(topic, payload)
        return self._client.publish_nowait(topic, payload, retain=retain)

    def publish_in_parts(self, topic: str, payload: bytes) -> bool:
        """For a receiver that has a `Joiner`."""
        return all(self.publish(topic, part) for part in split(payload))

    def _may_try(self, topic: str, size_bytes: int) -> bool:
        """A broker refuses a large message by disconnecting, which must not become a loop."""
        refused, sent = self._oversized_refused, self._oversized_sent
        if refused.is_within(OVERSIZED_PAUSE_S) and size_bytes >= refused.size_bytes:
            if self._throttle.allows("oversized"):
                self._log.error("message too large for the broker", topic=topic, bytes=size_bytes)
            return False
        largest_bytes = max(size_bytes, sent.size_bytes if sent.is_within(TIMEOUT_S) else 0)
        self._oversized_sent = _Oversized(largest_bytes, time.monotonic())
        return True

    async def fetch_retained(self, pattern: str) -> None:
        """Return once the broker's retained messages for `pattern` have reached the handlers."""
        # They follow the first acknowledgement, so they precede the second.
        self._ask_for(pattern)
        await self._acknowledged(lambda client: client.subscribe(pattern))

    async def synchronise(self) -> None:
        """Return once the broker has read all that was sent."""
        await self._acknowledged(lambda client: client.unsubscribe("temcal/never-subscribed"))

    async def _acknowledged(self, request: Callable[[MqttClient], Awaitable[object]]) -> None:
        if (client := self._client) is None:
            raise BrokerError(self.problem)
        try:
            await request(client)
        except aiomqtt.MqttError as error:
            raise BrokerError(f"The broker went away: {error}.") from None

    async def run(self) -> None:
        """Stay connected until cancelled."""
        delay_s = 0.05
        while True:
            try:
                await self.run_once()
            except (BrokerError, UsageError) as error:
                if self.outage is None:
                    delay_s = 0.05
                self.outage = str(error)
                # No warning at first: the broker, above all the embedded one, may be starting.
                if delay_s > 0.5 and self._throttle.allows("down"):
                    self._log.warning("broker unreachable", problem=self.problem)
            await asyncio.sleep(delay_s * random.uniform(0.7, 1.0))
            delay_s = min(2 * delay_s, LONGEST_RETRY_S)

    async def run_once(self) -> None:
        """Serve one connection. Raises BrokerError when it cannot be made, or ends."""
        settings = self._settings = self._locate()
        # A new client each time: one that has timed out never connects again.
        client = self._new_client(settings)
        try:
            async with client:
                await self._serve(client, settings)
        except (aiomqtt.MqttError, OSError) as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            raise BrokerError(_explain(settings, error)) from None
        finally:
            client.close()

    def _new_client(self, settings: Mqtt) -> MqttClient:
        username, password = settings.credentials()
        return MqttClient(
            settings.url.host,
            settings.url.port,
            username=username,
            password=password,
            identifier=self._identifier,
            will=self._will,
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            tls_context=tls_context(settings),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_SILENT,
            queue_type=_queue_that_calls(self._dispatch),
        )

    async def _serve(self, client: MqttClient, settings: Mqtt) -> None:
        self._client = client
        try:
            for pattern in list(self._handlers):
                self._note_answer(pattern, is_granted(await client.subscribe(pattern)))
            self.outage = None
            self.connected.set()
            if self._throttle.allows("up"):
                self._log.debug("broker connected", url=str(settings.url))
            for callback in self._on_connect:
                callback()
            await anext(client.messages)  # nothing is queued, so this ends with the connection
        finally:
            if self._oversized_sent.is_within(TIMEOUT_S):
                self._oversized_refused = self._oversized_sent
                self._oversized_sent = _Oversized(0, float("-inf"))
            self.connected.clear()
            self._client = None

    def _dispatch(self, received: aiomqtt.Message) -> None:
        message = Message(received.topic.value, received.payload, bool(received.retain))
        for pattern, handlers in list(self._handlers.items()):
            if _matches(pattern, message.topic):
                for handler in handlers:
                    self._handle(handler, message)

    def _handle(self, handler: Handler, message: Message) -> None:
        try:
            handler(message)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            if message.payload and self._throttle.allows("junk"):
                self._log.warning("message ignored", topic=message.topic, problem=str(error)[:200])
        except Exception:
            if self._throttle.allows("handler"):
                self._log.exception("message not handled", topic=message.topic)


_matches = lru_cache(maxsize=4096)(topic_matches_sub)


def _queue_that_calls(
    receive: Callable[[aiomqtt.Message], None],
) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Calls `receive` instead of queueing: aiomqtt's queue is unbounded, or drops when full."""

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Direct


def _explain(settings: Mqtt, error: Exception) -> str:
    said = redact(str(error))
    if "authorized" in said.lower() or "password" in said.lower():
        remedy = "Check mqtt.username and mqtt.password."
        if settings.username == ROLE_USER:
            remedy = "Give every process of the bench the same token."
    elif "certificate" in said.lower():
        remedy = "Check mqtt.ca_file, and that the certificate names this host."
    elif "disconnected" in said.lower():
        remedy = "Check that it runs, allows the bench's topics, and takes packets of 128 kB."
    else:
        remedy = "Check that it runs, and mqtt.url."
    return f"The broker at {settings.url} cannot be used: {said.rstrip('.')}. {remedy}"


def denial_text(settings: Mqtt | None, topics: Iterable[str]) -> str:
    """Topics are cut to three levels, so that every role says the same."""
    names = ", ".join(sorted({"/".join(name.split("/")[:3]) for name in topics}))
    user = settings and (settings.username or settings.url.username)
    who = f'the user "{user}"' if user else "a client without mqtt.username"
    return (
        f"The broker's access rules (ACL) deny {who} these topics: {names}. "
        "Allow it to read and write them. With temcal.acl, mqtt.username must be bench.name."
    )
