"""amqtt's broker, with fixes for faults that show in months of continuous running."""

import asyncio
import socket
from typing import Any

from amqtt.broker import Broker

STUCK_AFTER_MS = 20_000


class PatchedBroker(Broker):  # type: ignore[misc]
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        """amqtt queues without bound for a client that has stopped reading."""
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, STUCK_AFTER_MS)
        try:
            await super().stream_connected(reader, writer, listener_name)
        finally:
            writer.transport.abort()

    async def _handle_client_session(
        self, reader: Any, writer: Any, session: Any, *rest: Any
    ) -> None:
        """amqtt keeps every past client, so each `temcal status` would slow it for good."""
        try:
            await super()._handle_client_session(reader, writer, session, *rest)
        finally:
            latest, _ = self._sessions.get(session.client_id, (None, None))
            if session.clean_session and latest is session:
                await self._delete_session(session.client_id)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """amqtt sends a new client retained messages for all clients' subscriptions.

        It also fails if those subscriptions change meanwhile.
        """
        if any(known is session for known, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
