"""Limits the size of the packets that the embedded broker reads. amqtt has no such limit."""

import asyncio

from amqtt.adapters import StreamReaderAdapter

_LONGEST_HEADER_BYTES = 5


class PacketReader(StreamReaderAdapter):  # type: ignore[misc]
    """Follows MQTT's fixed headers as amqtt reads them, and fails before a body is read."""

    def __init__(self, reader: asyncio.StreamReader, largest_bytes: int) -> None:
        super().__init__(reader)
        self.largest_bytes = largest_bytes
        self.refusal: str | None = None
        self._header = b""
        self._body_left_bytes = 0

    async def read(self, n: int = -1) -> bytes:
        # amqtt reads a header byte by byte, and believes lengths inside a body.
        if self.refusal or not 0 <= n <= max(self._body_left_bytes, 1):
            raise self._refuse("it is malformed")
        data: bytes = await super().read(n)
        if self._body_left_bytes:
            self._body_left_bytes -= len(data)
        else:
            self._follow_header(self._header + data)
        return data

    def _follow_header(self, header: bytes) -> None:
        size_bytes = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
        if len(header) > _LONGEST_HEADER_BYTES:
            raise self._refuse("it is malformed")
        if len(header) < 2 or header[-1] & 0x80:
            self._header = header
        elif size_bytes > self.largest_bytes:
            raise self._refuse(f"it has {size_bytes} bytes, and the limit is {self.largest_bytes}")
        else:
            self._header, self._body_left_bytes = b"", size_bytes

    def _refuse(self, reason: str) -> ConnectionAbortedError:
        """amqtt would read on after one of its own errors."""
        self.refusal = self.refusal or reason
        return ConnectionAbortedError(self.refusal)
