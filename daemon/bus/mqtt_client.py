"""The only use of aiomqtt's private members. pyproject.toml pins the minor version for it.

aiomqtt's own `publish` waits for each message to be written, which costs `acquire` about a quarter
more processor time (docs/performance.md). It also has no way to close a connection that failed.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessage


def is_granted(reason_codes: Any) -> bool:
    """From the answer to a subscription."""
    return not reason_codes[0].is_failure


class MqttClient(aiomqtt.Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._on_answer: dict[int | None, Callable[[bool], None]] = {}

    def publish_nowait(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Queue a message for the socket. False if the connection has ended."""
        return self._client.publish(topic, payload, retain=retain).rc == 0

    def subscribe_nowait(self, pattern: str, on_answer: Callable[[bool], None]) -> None:
        """Queue a subscription. One made in a task would be overtaken by `publish_nowait`.

        `on_answer` is told whether the broker granted it.
        """
        self._on_answer[self._client.subscribe(pattern)[1]] = on_answer

    def unsubscribe_nowait(self, pattern: str) -> None:
        self._client.unsubscribe(pattern)

    def close(self) -> None:
        """Call this last: aiomqtt leaves the socket open if a broker accepts it and is silent."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs that it was never retrieved

    def _on_subscribe(
        self, client: Client, userdata: Any, mid: int, reason_codes: Any, properties: Any = None
    ) -> None:
        if on_answer := self._on_answer.pop(mid, None):
            on_answer(is_granted(reason_codes))
        else:
            super()._on_subscribe(client, userdata, mid, reason_codes, properties)

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        """Ignore a message with a malformed topic, which would otherwise end the connection."""
        with suppress(ValueError):
            super()._on_message(client, userdata, message)
