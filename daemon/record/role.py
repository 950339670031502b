"""`record`: stores every bench's batches, and sends a receipt once the store has them."""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress

import msgspec

from temcal.analysis.storage import write_atomically
from temcal.daemon.bus.api.status import RecordDetail
from temcal.daemon.bus.connection import Message
from temcal.daemon.bus.messages import (
    CLAIM_VERSION,
    PROTOCOL_VERSION,
    Batch,
    Claim,
    Receipt,
    StoreNotice,
    topic,
)
from temcal.daemon.core import tasks
from temcal.daemon.core.logs import Throttle
from temcal.daemon.core.names import is_name
from temcal.daemon.core.readings import event
from temcal.daemon.core.times import iso
from temcal.daemon.record import refusals
from temcal.daemon.record.claims import CLAIMS_FILE, Claims, load_claims
from temcal.daemon.record.intake import Intake
from temcal.daemon.record.retention import Retention
from temcal.daemon.record.store_watch import StoreWatch
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_store, store_identity
from temcal.daemon.store.base import Rejected, Store, StoreError, WriteBatch
from temcal.daemon.store.remote import offer_store
from temcal.daemon.store.sqlite import SqliteStore

WRITE_SIZE = 5000
LONGEST_RETRY_S = 2.0
EMBEDDED_PAUSE_S = 1.8
"""Between live writes to the embedded store, to spare an SD card. Receipts are due within 3 s."""

_decode_batch = msgspec.json.Decoder(Batch).decode


class Recorder:
    def __init__(self, context: RoleContext, store: Store) -> None:
        self._context = context
        self._store = store
        self._identity = store_identity(context.config)
        self._intake = Intake()
        self._claims_file = context.config.data_dir / CLAIMS_FILE
        known = load_claims(context.config.data_dir)
        # The embedded broker serves one data folder, which stays the owner if it is moved.
        self._claims = Claims(known if context.config.mqtt else {}, self._claim_changed)
        self._throttle = Throttle()
        self._problem: str | None = None
        self._stored = 0
        self._set_aside = 0
        self._last_stored_ns: dict[str, int] = {}
        self._refusals = refusals.Refusals()
        self._watch = StoreWatch(context, store, known, self._tell_benches)
        self._notices: dict[str, StoreNotice | None] = {}
        """What each bench that this store serves was last told."""
        self._told_problem: str | None = None

    async def run(self) -> None:
        context = self._context
        context.describe = self._describe
        offer_store(context.commands, context.config.name, self._store)
        # Claims first, so that the broker's retained ones come before any batch.
        context.bus.subscribe(topic("+", "owner"), self._receive_claim)
        context.bus.subscribe(topic("+", "batch", "+", "+"), self._receive_batch)
        context.bus.on_connect(self._publish_claims)
        context.bus.on_connect(self._notices.clear)
        async with asyncio.TaskGroup() as group:
            if isinstance(self._store, SqliteStore):
                if retention_s := context.config.store.retention_s:
                    retention = await asyncio.to_thread(
                        Retention, context, self._store, retention_s
                    )
                    group.create_task(retention.run(self._watch.expect_deletion))
                with suppress(StoreError):  # reported at the first batch
                    await asyncio.to_thread(self._store.write)
            group.create_task(self._watch.run())
            group.create_task(self._write(live=True))
            for _ in range(1 if isinstance(self._store, SqliteStore) else 2):
                group.create_task(self._write(live=False))
            context.ready()

    def _describe(self) -> RecordDetail:
        return RecordDetail(
            store=self._store.name,
            problem=self._problem_of(None),
            stored=self._stored,
            set_aside=self._set_aside,
            last_stored={bench: iso(time_ns) for bench, time_ns in self._last_stored_ns.items()},
        )

    def _problem_of(self, bench: str | None) -> str | None:
        return self._problem or self._refusals.problem(bench) or self._watch.problem

    def _tell_benches(self) -> None:
        """Benches on other PCs cannot see this role's status."""
        context, watch = self._context, self._watch
        for bench, told in self._notices.items():
            notice = StoreNotice(
                recorder=context.config.name,
                store=self._identity,
                generation=watch.generation,
                is_refill=watch.is_refill,
                problem=self._problem_of(bench),
            )
            if notice != told:
                context.bus.publish(topic(bench, "receipt", "store"), notice, retain=True)
                self._notices[bench] = notice
        if (problem := self._problem_of(None)) != self._told_problem:
            self._told_problem = problem
            context.status_changed()

    def _receive_claim(self, message: Message) -> None:
        claim = msgspec.json.decode(message.payload, type=Claim)
        if is_name(bench := message.topic.split("/")[1]) and claim.version == CLAIM_VERSION:
            self._claims.adopt(bench, claim)

    def _publish_claims(self) -> None:
        for bench, claim in self._claims.known.items():
            self._context.bus.publish(topic(bench, "owner"), claim, retain=True)

    def _claim_changed(self, bench: str, claim: Claim) -> None:
        self._context.bus.publish(topic(bench, "owner"), claim, retain=True)
        with suppress(OSError):  # the broker has it too
            write_atomically(self._claims_file, msgspec.json.encode(self._claims.known))

    def _receive_batch(self, message: Message) -> None:
        batch = _decode_batch(message.payload)
        # The broker's access rules check only the topic, so the bench's name must match it.
        if message.retained or batch.bench != message.topic.split("/")[1]:
            return
        if not (is_name(batch.bench) and is_name(batch.session)):
            return
        refusal = self._claims.refusal(batch)
        if batch.version != PROTOCOL_VERSION:
            refusal = "`record` is an older temcal than this one. Upgrade it."
        if refusal is not None:
            self._refuse(batch, refusal)
            return
        if batch.namesake:  # tell the sender that it is no longer refused
            self._send_receipt(batch.bench, batch.session, Receipt())
        if batch.store not in (None, self._identity):
            if self._throttle.allows(f"other store {batch.bench}"):
                self._context.log.info(
                    "bench left to another record", bench=batch.bench, wants=batch.store
                )
            return
        if self._notices.setdefault(batch.bench, None) is None:
            self._tell_benches()
        if batch.readings or batch.records:
            self._intake.put(batch)

    def _refuse(self, batch: Batch, reason: str) -> None:
        self._send_receipt(batch.bench, batch.session, Receipt(refused=reason))
        if self._throttle.allows(f"refused {batch.bench}"):
            self._context.log.error("batches refused", bench=batch.bench, reason=reason)

    def _send_receipt(self, bench: str, session: str, receipt: Receipt) -> None:
        self._context.bus.publish(topic(bench, "receipt", session), receipt)

    async def _write(self, *, live: bool) -> None:
        """Live and backlog batches have separate writers, so a backlog never delays live ones."""
        delay_s = 0.1
        while True:
            try:
                async with self._intake.taking(WRITE_SIZE, live=live) as batches:
                    rejected = await asyncio.to_thread(self._store_or_set_aside, batches)
            except StoreError as error:
                self._note_problem(str(error))
                await asyncio.sleep(delay_s)
                delay_s = min(2 * delay_s, LONGEST_RETRY_S)
                if delay_s == LONGEST_RETRY_S:  # the journals hold them, and will send them again
                    self._intake.discard(live=live)
                continue
            delay_s = 0.1
            self._note_problem(None)
            self._note_stored(batches, rejected)
            if live and isinstance(self._store, SqliteStore):
                await tasks.wait_for_event(self._intake.urgent, EMBEDDED_PAUSE_S)

    def _store_or_set_aside(self, batches: list[Batch]) -> list[Rejected]:
        rejected = self._store.write(*(WriteBatch(b.bench, b.readings, b.records) for b in batches))
        if rejected:
            refusals.set_aside(self._context.config.data_dir, rejected)
        return rejected

    def _note_stored(self, batches: list[Batch], rejected: list[Rejected]) -> None:
        stored: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        refused = {id(each.item) for each in rejected}
        for batch in batches:
            stored[batch.bench, batch.session].append((batch.first, batch.end))
            readings = [r for r in batch.readings if id(r) not in refused]
            self._stored += len(readings)
            if readings and batch.source == "acquire":
                newest_ns = max(readings[-1].time_ns, self._last_stored_ns.get(batch.bench, 0))
                self._last_stored_ns[batch.bench] = min(newest_ns, time.time_ns())
                if batch.live:
                    self._watch.note_stored(batch.bench, readings[-1])
        for (bench, session), numbers in stored.items():
            self._send_receipt(bench, session, Receipt(numbers))
        self._refusals.note(batches, rejected)
        if rejected:
            self._watch.note_refused(rejected)
            self._tell_benches()
            self._set_aside += len(rejected)
            if self._throttle.allows("set aside"):
                text = f"{len(rejected)} points went to {refusals.FILE}: {rejected[0].reason}"
                self._context.log.error("points set aside", problem=text)
                self._context.outbox.record(event("set-aside", text))

    def _note_problem(self, problem: str | None) -> None:
        if problem and self._throttle.allows("store"):
            self._context.log.error("nothing is being stored", problem=problem)
        before, self._problem = self._problem, problem
        if (problem is None) != (before is None):
            self._tell_benches()
            if problem is None and self._throttle.allows("store back"):
                self._context.log.info("storing again")


async def run(context: RoleContext) -> None:
    with open_store(context.config) as store:
        await Recorder(context, store).run()
