"""amqtt's broker, with access rules, and fixes for faults that show in months of running."""

import asyncio
import re
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from amqtt.adapters import StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler

from temcal.daemon.bus.connection import ROLE_USER
from temcal.daemon.bus.packet_reader import PacketReader
from temcal.daemon.core.logs import Log, Throttle

STUCK_AFTER_MS = 20_000
MOST_RETAINED = 100
LARGEST_PACKET_BYTES = 2_000_000
LARGEST_ROLE_PACKET_BYTES = 64_000_000
"""A role sends a whole reply to a program that takes no parts."""

_OPEN_TOPIC = re.compile(r"temcal/[^/]+/(hello|command/[^/]+)")


class PatchedBroker(Broker):  # type: ignore[misc]
    """Anyone may subscribe. Under `temcal/`, only a role may publish, bar `_OPEN_TOPIC`."""

    def __init__(self, port: int, is_role_password: Callable[[str], bool], log: Log) -> None:
        listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
        super().__init__({"listeners": {"default": listener}, "plugins": {}})
        self._is_role_password = is_role_password
        self._log = log
        self._throttle = Throttle()

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """amqtt queues without bound for a client that has stopped reading."""
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, STUCK_AFTER_MS)
        packets = PacketReader(reader, LARGEST_PACKET_BYTES)
        try:
            with suppress(ConnectionError):
                await self.external_connected(packets, StreamWriterAdapter(writer), listener_name)
        finally:
            writer.transport.abort()
            if packets.refusal and self._throttle.allows("packet"):
                self._log.warning("packet refused", reason=packets.refusal)

    async def _initialize_client_session(
        self, reader: PacketReader, writer: Any, *_: Any
    ) -> tuple[Any, Any]:
        """Every connection is a new session: amqtt hands one over by its id, before any login."""
        handler, session = await BrokerProtocolHandler.init_from_connect(
            reader, writer, self.plugins_manager
        )
        session.client_id, session.clean_session, session.parent = secrets.token_hex(16), True, 0
        session.is_anonymous = not (
            session.username == ROLE_USER and self._is_role_password(session.password or "")
        )
        if not session.is_anonymous:
            reader.largest_bytes = LARGEST_ROLE_PACKET_BYTES
        if session.will_flag and not self._may_publish(session, session.will_topic):
            session.will_flag = False
        return handler, session

    async def _authenticate(self, session: Any, _: Any) -> bool:
        """A role with a wrong password is told so. Any other name counts as none."""
        return bool(session.username != ROLE_USER or not session.is_anonymous)

    async def _topic_filtering(self, session: Any, topic: str, action: Action) -> bool:
        return action != Action.PUBLISH or self._may_publish(session, topic)

    async def retain_message(self, session: Any, topic: str, data: bytes, *rest: Any) -> None:
        """amqtt retains any amount, so other clients than roles get a limit."""
        if session.is_anonymous and data:
            others = [
                each
                for each in self._retained_messages.values()
                if each.source_session.is_anonymous and each.topic != topic
            ]
            size_bytes = len(data) + sum(len(each.topic) + len(each.data) for each in others)
            if len(others) >= MOST_RETAINED or size_bytes > LARGEST_PACKET_BYTES:
                return
        await super().retain_message(session, topic, data, *rest)

    def _may_publish(self, session: Any, topic: str) -> bool:
        is_open = not topic.startswith("temcal/") or _OPEN_TOPIC.fullmatch(topic)
        if is_open or not session.is_anonymous:
            return True
        if session.username != ROLE_USER and self._throttle.allows("publish"):
            self._log.warning(
                "message refused",
                topic=topic[:200],
                reason="Publishing there needs the bench's token. If a role of an older temcal "
                "runs on this data folder, upgrade and restart it. Its journal keeps its readings.",
            )
        return False

    async def _handle_client_session(
        self, reader: Any, writer: Any, session: Any, *rest: Any
    ) -> None:
        """amqtt keeps every past client, so each `temcal status` would slow it for good."""
        try:
            await super()._handle_client_session(reader, writer, session, *rest)
        finally:
            await self._delete_session(session.client_id)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """amqtt sends a new client retained messages for all clients' subscriptions.

        It also fails if those subscriptions change meanwhile.
        """
        if any(known is session for known, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
