"""The topics and messages that roles exchange."""

import msgspec

from temcal.daemon.core.readings import Reading, Record

PROTOCOL_VERSION = 1
CLAIM_VERSION = 1


def topic(bench: str, *levels: str) -> str:
    return "/".join(("temcal", bench, *levels))


def status_topic(bench: str, role: str) -> str:
    return topic(bench, "status") if role == "acquire" else topic(bench, "status", role)


class Envelope(msgspec.Struct, frozen=True, kw_only=True):
    version: int
    bench: str
    source: str
    """The role that made the content."""
    origin: str
    """Identifies the sender's data folder and PC."""
    session: str
    """This run of that role. Receipts go to it, since a restored journal reuses numbers."""
    journal: str
    first: int
    end: int
    """Sequence numbers `first` to `end - 1`. They are equal when nothing was journalled."""
    live: bool
    store: str | None = None
    """The only store that may confirm this batch, where the sender knows it."""
    claim: bool = False
    namesake: bool = False
    """The sender believes that another PC owns the bench's name, so other PCs ignore this."""


class Batch(Envelope, frozen=True, kw_only=True):
    readings: list[Reading] = []
    records: list[Record] = []


class EncodedBatch(Envelope, frozen=True, kw_only=True):
    """A batch whose content goes from the journal to the wire without being parsed."""

    readings: msgspec.Raw = msgspec.Raw(b"[]")
    records: msgspec.Raw = msgspec.Raw(b"[]")


class Receipt(msgspec.Struct, frozen=True):
    """From `record`: the ranges of sequence numbers that are stored, or why they are refused."""

    stored: list[tuple[int, int]] = []
    refused: str | None = None


class Claim(msgspec.Struct, frozen=True):
    """Which PC records under a bench's name. `record` keeps it retained on the topic `owner`."""

    origin: str
    since_ns: int
    revision: int = 0
    barred: frozenset[str] = frozenset()
    """Origins that were seen running at the same time as the owner."""
    version: int = CLAIM_VERSION

    def outranks(self, other: "Claim") -> bool:
        return (self.revision, -self.since_ns) > (other.revision, -other.since_ns)


class StoreNotice(Receipt, frozen=True, kw_only=True):
    """From `record`, retained on `receipt/store`. It has a receipt's keys, and confirms nothing."""

    recorder: str
    """The name of the bench to which `record` itself belongs."""
    store: str | None
    generation: str
    """Changes when the store lacks points that it has confirmed."""
    is_refill: bool = False
    """If not, a journal that has met no generation yet need not be sent again."""
    problem: str | None = None
