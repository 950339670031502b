"""The only use of aiomqtt's private members. pyproject.toml pins the minor version for it.

aiomqtt's own `publish` waits for each message to be written, which costs `acquire` about a quarter
more processor time (docs/performance.md). It also has no way to close a connection that failed.
"""

from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessage


class MqttClient(aiomqtt.Client):
    def publish_nowait(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Queue a message for the socket. False if the connection has ended."""
        return self._client.publish(topic, payload, retain=retain).rc == 0

    def subscribe_nowait(self, pattern: str) -> None:
        """Queue a subscription. One made in a task would be overtaken by `publish_nowait`."""
        self._client.subscribe(pattern)

    def close(self) -> None:
        """Call this last: aiomqtt leaves the socket open if a broker accepts it and is silent."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs that it was never retrieved

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        """Ignore a message with a malformed topic, which would otherwise end the connection."""
        with suppress(ValueError):
            super()._on_message(client, userdata, message)
