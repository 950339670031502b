"""Publishes each commit at once, and sends it again from the journal until it has a receipt."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import msgspec

from temcal.daemon.bus.connection import Bus, Message
from temcal.daemon.bus.messages import (
    PROTOCOL_VERSION,
    Claim,
    EncodedBatch,
    Receipt,
    StoreNotice,
    topic,
)
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.tasks import wait_for_event
from temcal.daemon.journal.file import Entry
from temcal.daemon.journal.journal import JournalError
from temcal.daemon.journal.outbox import Commit, Outbox
from temcal.daemon.journal.pieces import messages

OVERDUE_AFTER_S = 3.0
"""Without a receipt for this long, a reading is backlog."""
HEARTBEAT_S = 3.0
WARN_AFTER_S = 30.0
BATCH_SIZE = 5000
PROBE_SIZE = 200
"""The size of a retried batch while no receipts arrive."""
BATCHES_IN_FLIGHT = 4


def _joined(arrays: list[bytes]) -> msgspec.Raw:
    return msgspec.Raw(b"[" + b",".join(array[1:-1] for array in arrays if array != b"[]") + b"]")


class BatchSender:
    def __init__(
        self,
        outbox: Outbox,
        bus: Bus,
        *,
        bench: str,
        role: str,
        origin: str,
        pc_acquires: Callable[[], bool],
        wanted_store: Callable[[], str | None],
        on_change: Callable[[], None],
        log: Log,
    ) -> None:
        self.refused: str | None = None
        self.stored_through_ns: int | None = None
        self._notice: StoreNotice | None = None
        self._journal = outbox.journal
        self._bus = bus
        self._bench, self._role, self._origin = bench, role, origin
        self._session = secrets.token_hex(8)
        self._pc_acquires = pc_acquires
        self._wanted_store = wanted_store
        self._on_change = on_change
        self._log = log
        self._throttle = Throttle()
        self._wake = asyncio.Event()
        self._receipted = asyncio.Event()
        self._recent: deque[tuple[float, int]] = deque()
        self._overdue_below = self._journal.end
        self._in_flight: dict[tuple[int, int], float] = {}
        self._receipts_arriving = True
        self._sent_at_s = float("-inf")
        self._newest_ns: int | None = None
        self._in_doubt_until_s = float("-inf")
        self._progress_at_s = time.monotonic()
        bus.subscribe(topic(bench, "owner"), self._receive_claim)
        bus.subscribe(topic(bench, "receipt", self._session), self._receive_receipt)
        bus.subscribe(topic(bench, "receipt", "store"), self._receive_notice)
        bus.on_connect(self._resend_pending)

    @property
    def backlog(self) -> int:
        return self._journal.count_pending(self._overdue_below)

    @property
    def name_is_taken(self) -> bool:
        """Whether another PC owns the bench's name, and so its topics."""
        return self.refused is not None or time.monotonic() < self._in_doubt_until_s

    def _receive_claim(self, message: Message) -> None:
        """If another PC owns the name, stay off its topics while `record` decides."""
        owner = msgspec.json.decode(message.payload, type=Claim).origin
        in_doubt = owner != self._origin and self._pc_acquires()
        self._in_doubt_until_s = time.monotonic() + (2 * HEARTBEAT_S if in_doubt else 0)

    @property
    def remote_store_problem(self) -> str | None:
        """From a `record` that belongs to another bench, whose status this one does not see."""
        notice = self._notice
        return notice.problem if notice and notice.recorder != self._bench else None

    def _receive_notice(self, message: Message) -> None:
        notice = msgspec.json.decode(message.payload, type=StoreNotice)
        if self._wanted_store() in (None, notice.store):
            self._notice = notice
            self._wake.set()
            self._on_change()

    async def _refill_if_asked(self) -> None:
        if (notice := self._notice) is None or notice.generation in self._journal.generations:
            return
        meet = self._journal.meet_generation
        if await asyncio.to_thread(meet, notice.generation, is_refill=notice.is_refill):
            self._resend_pending()
            self._log.info("refilling the store from the journal", backlog=self.backlog)
            self._on_change()

    def send_live(self, commit: Commit) -> None:
        self._recent.append((time.monotonic(), commit.entry.end))
        if commit.readings:
            self._newest_ns = commit.readings[-1].time_ns
        if not self._bus.connected.is_set():  # the bench's owner is not known before that
            return
        for message in messages([commit.entry]):
            self._send(message, live=True)
        if not self.name_is_taken:
            for reading in commit.readings:
                self._bus.publish(topic(self._bench, "reading", reading.channel), reading.as_json())

    def claim(self) -> None:
        self._send([], live=True, claim=True)

    def _send(self, entries: list[Entry], *, live: bool, claim: bool = False) -> None:
        batch = EncodedBatch(
            version=PROTOCOL_VERSION,
            bench=self._bench,
            source=self._role,
            origin=self._origin,
            session=self._session,
            journal=self._journal.identity,
            first=entries[0].first if entries else self._journal.end,
            end=entries[-1].end if entries else self._journal.end,
            live=live,
            store=self._wanted_store(),
            claim=claim,
            namesake=self.name_is_taken,
            readings=_joined([entry.readings for entry in entries]),
            records=_joined([entry.records for entry in entries]),
        )
        self._sent_at_s = time.monotonic()
        self._bus.publish(
            topic(self._bench, "batch", self._role, "live" if live else "backlog"), batch
        )

    def _receive_receipt(self, message: Message) -> None:
        receipt = msgspec.json.decode(message.payload, type=Receipt)
        if receipt.refused != self.refused:
            self.refused = receipt.refused
            self._on_change()
        if self.refused is not None:
            if self._throttle.allows("refused"):
                self._log.error("readings refused, and kept in the journal", reason=self.refused)
            return
        for first, end in receipt.stored:
            self._journal.mark_stored(first, end)
        self._receipted.set()
        if receipt.stored:
            self._progress_at_s = time.monotonic()
        if receipt.stored and not self._receipts_arriving:
            self._receipts_arriving = True
            self._in_flight.clear()
        if not self._journal.next_pending(0, self._journal.end):
            self.stored_through_ns = self._newest_ns
        if self._journal.next_pending(0, self._overdue_below) or self._in_flight:
            self._wake.set()

    def _resend_pending(self) -> None:
        """Send all pending entries again now: they may have been lost with the connection."""
        self._overdue_below = self._journal.end
        self._in_flight.clear()
        self._wake.set()

    async def send_again(self) -> int:
        try:
            waiting = await asyncio.to_thread(self._journal.send_again)
        except JournalError as error:
            raise JobError(f"The journal cannot be used: {error}.") from None
        self._resend_pending()
        self._on_change()
        return waiting

    async def drain(self, timeout_s: float) -> None:
        """Wait a little for the last receipts, unless the store is unreachable."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while (
                    self._receipts_arriving
                    and self._bus.connected.is_set()
                    and self.refused is None
                ):
                    if not self._journal.next_pending(self._overdue_below, self._journal.end):
                        return
                    await wait_for_event(self._receipted, 0.1)

    async def run(self) -> None:
        while True:
            await wait_for_event(self._wake, 1.0)
            now_s = time.monotonic()
            while self._recent and now_s - self._recent[0][0] > OVERDUE_AFTER_S:
                self._overdue_below = max(self._overdue_below, self._recent.popleft()[1])
            try:
                await self._refill_if_asked()
                await self._note_progress()
                if self._bus.connected.is_set() and self.refused is None:
                    await self._send_backlog()
            except JournalError as error:
                if self._throttle.allows("read"):
                    self._log.error("the journal cannot be read", problem=str(error))
            self._warn_if_stuck(now_s)
            # Empty batches let `record` detect two PCs with one bench name, even when idle.
            needs_heartbeat = self._role == "acquire" or self.name_is_taken
            if needs_heartbeat and now_s - self._sent_at_s > HEARTBEAT_S:
                self._send([], live=True)

    def _warn_if_stuck(self, now_s: float) -> None:
        """`record` may be on another PC, or serve another store, so warn here too."""
        if not self.backlog or self.refused:
            self._progress_at_s = now_s
        elif now_s - self._progress_at_s > WARN_AFTER_S and self._throttle.allows("stuck"):
            self._log.warning(
                "no receipts; readings wait in the journal",
                backlog=self.backlog,
                store=self._wanted_store(),
            )

    async def _note_progress(self) -> None:
        if oldest := self._journal.next_pending(0, self._journal.end):
            if entries := await asyncio.to_thread(self._journal.read, *oldest, 1):
                self.stored_through_ns = min(entries[0].earliest_ns, entries[0].written_ns) - 1
        elif self._newest_ns is not None:
            self.stored_through_ns = self._newest_ns

    async def _send_backlog(self) -> None:
        self._in_flight = {
            numbers: sent_s
            for numbers, sent_s in self._in_flight.items()
            if self._journal.next_pending(*numbers)
        }
        if any(time.monotonic() - sent_s > OVERDUE_AFTER_S for sent_s in self._in_flight.values()):
            self._receipts_arriving = False
            self._in_flight.clear()
        while len(self._in_flight) < (BATCHES_IN_FLIGHT if self._receipts_arriving else 1):
            after = max((end for _, end in self._in_flight), default=0)
            if (waiting := self._journal.next_pending(after, self._overdue_below)) is None:
                return
            size = BATCH_SIZE if self._receipts_arriving else PROBE_SIZE
            if entries := await asyncio.to_thread(self._journal.read, *waiting, size):
                self._in_flight[entries[0].first, entries[-1].end] = time.monotonic()
                for message in messages(entries):
                    self._send(message, live=False)
