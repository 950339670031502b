"""Delivers queued notifications to each recipient independently, after saving them to disk."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from temcal.analysis.storage import write_atomically
from temcal.daemon.alert import targets
from temcal.daemon.alert.health import TargetFault
from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.state import State
from temcal.daemon.bus.api.alerts import Notice, TargetStatus
from temcal.daemon.config.alerts import Target
from temcal.daemon.core.logs import Log, Throttle
from temcal.daemon.core.tasks import wait_for_event

SAVE_PERIOD_S = 60.0
"""When no alert changes. Progress that a crash loses is recovered from the store."""
SAVE_RETRY_S = 5.0
SLOW_DISK_S = 2.0
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 60.0
TRIES_WHEN_REFUSED = 10
TRIES_BEFORE_OVERTAKEN = 3
HANGING_AFTER_S = 30.0
READ_URL_EVERY_S = 3.0
_HANGS = "It does not answer."


class StateSaver:
    def __init__(self, state: State, file: Path, log: Log) -> None:
        self.problem: str | None = None
        self._state = state
        self._file = file
        self._log = log
        self._wanted = asyncio.Event()
        self._waiting: list[asyncio.Event] = []
        self._writing = threading.Lock()

    def save_soon(self) -> None:
        self._wanted.set()

    async def saved(self) -> None:
        """Return when the present state is on disk, or it is clear that it will not be soon."""
        self._waiting.append(done := asyncio.Event())
        self._wanted.set()
        await wait_for_event(done, SLOW_DISK_S)

    async def run(self) -> None:
        while True:
            waiting, self._waiting = self._waiting, []
            await self.save()
            for done in waiting:
                done.set()
            await wait_for_event(self._wanted, SAVE_RETRY_S if self.problem else SAVE_PERIOD_S)

    async def save(self) -> None:
        try:
            await asyncio.to_thread(self._write, msgspec.json.encode(self._state))
        except OSError as error:
            problem = (
                f"{self._file} cannot be written: {error.strerror}. Alerts are still sent, "
                "but may be sent again or lost after a restart."
            )
            if self.problem is None:
                self._log.error("alerts are not being saved", problem=problem)
            self.problem = problem
        else:
            self.problem = None

    def _write(self, content: bytes) -> None:
        with self._writing:
            write_atomically(self._file, content)


def retry_delay_s(failures: int) -> float:
    """Quick at first, and slow enough in the end that no mail server locks the account."""
    doubling = 2 ** min(failures - 1, 10)
    return float(min(FIRST_RETRY_S * min(doubling, max(10, 2 * failures)), LONGEST_RETRY_S))


def _subject(notice: Notice) -> tuple[str, str, bool]:
    """Messages on one subject must not arrive out of order."""
    return notice.rule, notice.kind, notice.past


@dataclass
class _Progress:
    """How delivery to one recipient is going."""

    recipient: targets.Recipient
    failures: Counter[str] = field(default_factory=Counter)
    """By message."""
    overtaken: set[str] = field(default_factory=set)
    """Messages that fail although a later one has arrived."""
    sending_since_s: float | None = None
    is_served: bool = False
    news: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def failure_key(self) -> str:
        """An error says nothing about another URL."""
        return f"{self.recipient.key}/{self.recipient.url_digest}"

    @property
    def hangs(self) -> bool:
        since_s = self.sending_since_s
        return since_s is not None and time.monotonic() - since_s > HANGING_AFTER_S


class Sender:
    """Sends one target's queue to each of its recipients, with retries.

    A message stays queued until every recipient has it. Each gets them in order, but a message
    that fails is passed over.
    """

    def __init__(
        self,
        name: str,
        life_cycle: AlertLifeCycle,
        saver: StateSaver,
        log: Log,
        on_change: Callable[[], None],
    ) -> None:
        self.wake = asyncio.Event()
        self.knows_recipients = asyncio.Event()
        self._name = name
        self._life_cycle = life_cycle
        self._saver = saver
        self._log = log.bind(target=name)
        self._on_change = on_change
        self._throttle = Throttle(period_s=600)
        self._progress: dict[str, _Progress] = {}

    @property
    def _queue(self) -> list[Notice]:
        return self._life_cycle.state.outbox.get(self._name, [])

    @property
    def _settled(self) -> dict[str, set[str]]:
        return self._life_cycle.state.settled.setdefault(self._name, {})

    @property
    def _failing(self) -> dict[str, str]:
        return self._life_cycle.state.failing.setdefault(self._name, {})

    def _problem(self, progress: _Progress) -> str | None:
        error = progress.recipient.defect or self._failing.get(progress.failure_key)
        return progress.recipient.explain(error or _HANGS) if error or progress.hangs else None

    @property
    def is_sending(self) -> bool:
        return any(each.sending_since_s is not None for each in self._progress.values())

    def status(self) -> TargetStatus:
        problems = filter(None, map(self._problem, self._progress.values()))
        return TargetStatus(queued=len(self._queue), problem=" ".join(problems) or None)

    def fault(self) -> TargetFault | None:
        if (problem := self.status().problem) is None:
            return None
        reaches_some = not all(map(self._problem, self._progress.values()))
        return TargetFault(f'Messages to "{self._name}" are not arriving. {problem}', reaches_some)

    def retry_now(self) -> None:
        """The target may have been mended."""
        for progress in self._progress.values():
            progress.news.set()
            if not progress.is_served:
                self._note(progress, None)

    async def run(self) -> None:
        """Runs until its target is removed from the configuration."""
        known_target, newest = None, None
        async with asyncio.TaskGroup() as group:
            while target := self._life_cycle.config.notify.get(self._name):
                if target != known_target:
                    await targets.prepare(target)
                self._follow(await targets.recipients_of(target))
                self.knows_recipients.set()
                if known_target not in (None, target):
                    self.retry_now()
                for progress in self._progress.values():
                    if progress.hangs and progress.failure_key not in self._failing:
                        self._note(progress, targets.DeliveryError(_HANGS))
                    if not progress.is_served and self._pending(progress):
                        progress.is_served = True
                        group.create_task(self._serve(progress))
                    elif self._queue[-1:] != newest:
                        progress.news.set()
                known_target, newest = target, self._queue[-1:]
                await wait_for_event(self.wake, READ_URL_EVERY_S)
            self._follow([])

    def _follow(self, recipients: list[targets.Recipient]) -> None:
        before = self.status().problem
        known, self._progress = self._progress, {}
        for recipient in recipients:
            progress = known.pop(recipient.key, None) or _Progress(recipient)
            if progress.recipient.url_digest != recipient.url_digest:
                progress.news.set()
            progress.recipient, self._progress[recipient.key] = recipient, progress
        for removed in known.values():
            removed.news.set()
        if not all(each.defect for each in recipients):  # the URL may be back as it was
            for gone in self._failing.keys() - {p.failure_key for p in self._progress.values()}:
                del self._failing[gone]
        if (problem := self.status().problem) != before:
            if problem:
                self._log.warning("target is failing", problem=problem)
            self._on_change()
        self._retire()

    def _pending(self, progress: _Progress) -> list[Notice]:
        if self._progress.get(key := progress.recipient.key) is not progress:
            return []
        return [notice for notice in self._queue if key not in self._settled.get(notice.id, ())]

    async def _serve(self, progress: _Progress) -> None:
        while pending := self._pending(progress):
            progress.news.clear()
            if not progress.failures[pending[-1].id]:
                await self._saver.saved()
            if failed := await self._send_round(progress, pending):
                self.wake.set()  # reads the URL again, as its file may have been corrected
                failures = min(progress.failures[notice.id] for notice in failed)
                await wait_for_event(progress.news, retry_delay_s(failures))
        progress.is_served = False

    async def _send_round(self, progress: _Progress, pending: list[Notice]) -> list[Notice]:
        """Returns each subject's first message, if it has failed and is to be tried again."""
        failures = progress.failures = Counter({n.id: progress.failures[n.id] for n in pending})
        newest = {_subject(notice): notice for notice in pending}
        failed: dict[object, Notice] = {}
        for position, notice in enumerate(pending):
            # In an outage all fail alike, and should later arrive in order. So only a subject's
            # last state may overtake, and only now and then.
            if (first := failed.get(subject := _subject(notice))) and not (
                notice is newest[subject]
                and failures[first.id] >= TRIES_BEFORE_OVERTAKEN * (1 + failures[notice.id])
            ):
                continue
            if self._progress.get(progress.recipient.key) is not progress:
                return []
            if (error := await self._attempt(progress, notice)) is None:
                self._settle(progress, [notice])
                progress.overtaken.update(each.id for each in failed.values())
                if first and not notice.past:
                    outdated = [n for n in pending[:position] if _subject(n) == subject]
                    self._give_up(progress, outdated, "A later one has arrived.")
                    del failed[subject]
                if not failed:
                    self._note(progress, None)
                continue
            failures[notice.id] += 1
            self._note(progress, error)
            is_refused = error.refused_content or notice.id in progress.overtaken
            if is_refused and failures[notice.id] >= TRIES_WHEN_REFUSED:
                self._give_up(progress, [notice], error)
                if notice.id in progress.overtaken and not failed:
                    self._note(progress, None)
            else:
                failed.setdefault(subject, notice)
        progress.overtaken &= failures.keys()
        return list(failed.values())

    async def _attempt(self, progress: _Progress, notice: Notice) -> targets.DeliveryError | None:
        progress.sending_since_s = time.monotonic()
        try:
            return await progress.recipient.attempt(notice)
        finally:
            progress.sending_since_s = None

    def _note(self, progress: _Progress, error: targets.DeliveryError | None) -> None:
        before = self._problem(progress)
        if error is None:
            self._failing.pop(progress.failure_key, None)
        elif not progress.recipient.defect:
            self._failing[progress.failure_key] = str(error)
        problem = self._problem(progress)
        if error and self._throttle.allows(progress.recipient.key):
            self._log.warning("message not delivered; it will be sent again", problem=problem)
        if problem != before:
            self._saver.save_soon()
            self._on_change()

    def _give_up(self, progress: _Progress, notices: list[Notice], why: object) -> None:
        still_pending = {notice.id for notice in self._pending(progress)}
        for notice in notices:
            if notice.id in still_pending:
                problem = progress.recipient.explain(why)
                self._log.error("message given up", message=notice.text, problem=problem)
        self._settle(progress, notices)

    def _settle(self, progress: _Progress, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._settled.setdefault(notice.id, set()).add(progress.recipient.key)
        self._retire()
        self._saver.save_soon()

    def _retire(self) -> None:
        """Drop the messages that every recipient has."""
        queue, settled, everyone = self._queue, self._settled, self._progress.keys()
        waiting = [n for n in queue if n.id not in settled or not everyone <= settled[n.id]]
        if len(waiting) < len(queue):
            queue[:] = waiting
            self._saver.save_soon()
        for gone in settled.keys() - {notice.id for notice in queue}:
            del settled[gone]


class Heartbeat:
    def __init__(self, life_cycle: AlertLifeCycle, log: Log) -> None:
        self.problem: str | None = None
        self.wake = asyncio.Event()
        self._life_cycle = life_cycle
        self._log = log

    async def run(self) -> None:
        while True:
            settings, began_s = self._life_cycle.config.health, time.monotonic()
            if settings.heartbeat is None:
                self.problem = None
                await wait_for_event(self.wake, None)
                continue
            if self._life_cycle.state.keeps_crashing:  # a beat at each restart would hide that
                await wait_for_event(self.wake, settings.heartbeat_every_s)
                continue
            try:
                await targets.prepare(Target(webhook=settings.heartbeat))
                await targets.request(settings.heartbeat, None, timeout_s=10.0)
            except targets.DeliveryError as error:
                if self.problem is None:
                    self._log.warning("heartbeat not delivered", problem=str(error))
                self.problem = f"The heartbeat is not getting through. {error}"
            else:
                self.problem = None
            await wait_for_event(self.wake, began_s + settings.heartbeat_every_s - time.monotonic())
