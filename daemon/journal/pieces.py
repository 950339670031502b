"""Groups and splits journal entries into messages that every broker takes."""

from collections.abc import Iterable, Iterator

import msgspec

from temcal.daemon.core.readings import Record
from temcal.daemon.journal.file import Entry

MESSAGE_BYTES = 60_000
"""Of readings and records. A broker disconnects above its limit, which can be as low as 128 kB."""
LONGEST_EVENT_TEXT = 5000

_items = msgspec.json.Decoder(list[msgspec.Raw]).decode


def messages(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """`entries` are consecutive, and so is each message's content."""
    message: list[Entry] = []
    room_bytes = MESSAGE_BYTES
    for piece in (piece for entry in entries for piece in _pieces(entry)):
        if message and piece.size_bytes > room_bytes:
            yield message
            message, room_bytes = [], MESSAGE_BYTES
        message.append(piece)
        room_bytes -= piece.size_bytes
    yield message


def _pieces(entry: Entry) -> list[Entry]:
    """Records take the first sequence numbers, since a set-up must arrive before its readings."""
    if entry.size_bytes <= MESSAGE_BYTES:
        return [entry]
    records, readings = _items(entry.records), _items(entry.readings)
    count = len(records) + len(readings)
    if count == 1:
        return [entry._replace(records=_shortened(entry.records))]
    half = count // 2
    in_readings = max(half - len(records), 0)
    size = min(half, entry.size)  # an entry that could not be journalled has no numbers
    encode = msgspec.json.encode
    early = entry._replace(
        size=size, records=encode(records[:half]), readings=encode(readings[:in_readings])
    )
    late = entry._replace(
        first=early.end,
        size=entry.size - size,
        records=encode(records[half:]),
        readings=encode(readings[in_readings:]),
    )
    return [*_pieces(early), *_pieces(late)]


def _shortened(content: bytes) -> bytes:
    """An event that no broker takes would hold back everything behind it."""
    records = msgspec.json.decode(content, type=list[Record])
    for fields in (record.fields for record in records if record.table == "event"):
        fields["text"] = f"{str(fields['text'])[:LONGEST_EVENT_TEXT]} (cut short)"
        if len(str(fields["data"])) > LONGEST_EVENT_TEXT:
            fields["data"] = "{}"
    return msgspec.json.encode(records)
