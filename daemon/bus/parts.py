"""Keeps messages small enough for any broker: a long one travels in parts, on its own topic."""

import secrets
from collections.abc import Iterator, Sequence
from typing import TypeVar

import msgspec

T = TypeVar("T")

LARGEST_PAYLOAD_BYTES = 125_000
"""With its topic, this passes a broker that takes packets of 128 kB."""
_PART_BYTES = 90_000  # base64 adds a third
_MOST_UNFINISHED = 8


class Part(msgspec.Struct, frozen=True):
    part: int
    parts: int
    id: str
    data: bytes


def split(payload: bytes) -> list[bytes]:
    """The messages that carry `payload`: itself if it is short enough."""
    if len(payload) <= LARGEST_PAYLOAD_BYTES:
        return [payload]
    starts, message_id = range(0, len(payload), _PART_BYTES), secrets.token_hex(8)
    return [
        msgspec.json.encode(Part(index, len(starts), message_id, payload[at : at + _PART_BYTES]))
        for index, at in enumerate(starts)
    ]


class Joiner:
    """Undoes `split`. A message with a lost part is lost whole."""

    def __init__(self, largest_bytes: int) -> None:
        self._largest_bytes = largest_bytes
        self._unfinished: dict[str, tuple[int, bytearray]] = {}

    def whole(self, payload: bytes) -> bytes | None:
        """The message that `payload` is or completes. Raises DecodeError if that is too long."""
        if not payload.startswith(b'{"part":'):
            self._refuse_over_limit(len(payload))
            return payload
        part = msgspec.json.decode(payload, type=Part)
        expected, content = self._unfinished.pop(part.id, (0, bytearray()))
        if part.part != expected:
            return None
        content += part.data
        self._refuse_over_limit(len(content))
        if part.part + 1 >= part.parts:
            return bytes(content)
        self._unfinished[part.id] = (expected + 1, content)
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None

    def _refuse_over_limit(self, size_bytes: int) -> None:
        if size_bytes > self._largest_bytes:
            raise msgspec.DecodeError(f"it is larger than {self._largest_bytes / 1e6:g} MB")


def runs_that_fit(items: Sequence[T]) -> Iterator[list[T]]:
    """Consecutive items, as many at a time as fit into one command or reply. At least one."""
    run: list[T] = []
    run_bytes = 0
    for item in items:
        item_bytes = len(msgspec.json.encode(item)) + 1
        if run and run_bytes + item_bytes > LARGEST_PAYLOAD_BYTES - 1000:  # for the envelope
            yield run
            run, run_bytes = [], 0
        run.append(item)
        run_bytes += item_bytes
    if run:
        yield run
