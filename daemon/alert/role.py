"""`alert`: connects rule evaluation to the bus, the store, the state file and the targets."""

import asyncio
import shutil
import time
from contextlib import suppress

from msgspec.structs import asdict

from temcal.daemon.alert import records, wording
from temcal.daemon.alert.catch_up import CatchUp
from temcal.daemon.alert.delivery import Heartbeat, Sender, StateSaver
from temcal.daemon.alert.evaluator import Evaluator
from temcal.daemon.alert.health import BenchSnapshot
from temcal.daemon.alert.send_test import send_test
from temcal.daemon.alert.state import STATE_FILE, Alert, Silence, load_state
from temcal.daemon.bus.api.alerts import (
    ACKNOWLEDGE,
    LIST_ALERTS,
    SEND_TEST,
    SILENCE,
    UNSILENCE,
    Acknowledge,
    AlertDetail,
    AlertStatus,
    EndSilence,
    SendTest,
    SilenceStatus,
    StartSilence,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.messages import topic
from temcal.daemon.config.bench import Config
from temcal.daemon.core.logs import Throttle
from temcal.daemon.core.readings import event
from temcal.daemon.core.tasks import wait_for_event
from temcal.daemon.core.text import (
    time_text,
)
from temcal.daemon.core.times import distinct_now_ns
from temcal.daemon.runtime.context import RoleContext
from temcal.daemon.store import open_in_present_units
from temcal.daemon.store.base import StoreError

TICK_S = 1.0
RECENT_SHOWN = 10
LIMITS_PERIOD_S = 3600.0
LAST_DELIVERY_S = 1.5
TARGETS_READ_WITHIN_S = 5.0


def _now_ns() -> int:
    return distinct_now_ns()


def _written_ns(config: Config) -> int | None:
    with suppress(OSError):
        return config.file.stat().st_mtime_ns
    return None


class Alerter:
    def __init__(self, context: RoleContext) -> None:
        self._context = context
        file = context.config.data_dir / STATE_FILE
        state, damage = load_state(file)
        self._state_was_lost = damage is not None
        if damage:
            context.log.error("alert state damaged", problem=damage)
            context.outbox.record(event("journal", damage))
        self._saver = StateSaver(state, file, context.log)
        self._senders: dict[str, Sender] = {}
        self._evaluator = Evaluator(context.config, state, _now_ns, time.monotonic, self._changed)
        self._life_cycle = self._evaluator.life_cycle
        self._heartbeat = Heartbeat(self._life_cycle, context.log)
        self._deliveries = asyncio.TaskGroup()
        self._status_arrived = asyncio.Event()
        self._reloaded = asyncio.Event()
        self._throttle = Throttle(period_s=600)
        self._catch_up_problem: str | None = None

    async def run(self) -> None:
        context = self._context
        context.describe = self._describe
        context.on_reload = self._follow
        context.commands.offer(LIST_ALERTS, self._list)
        context.commands.offer(ACKNOWLEDGE, self._acknowledge)
        context.commands.offer(SILENCE, self._silence)
        context.commands.offer(UNSILENCE, self._unsilence)
        context.commands.offer(SEND_TEST, self._test)
        try:
            async with self._deliveries as group:
                await self._follow(context.config)
                context.feed.on_batches(self._evaluator.take, backlog=False)
                context.feed.on_statuses(lambda _: self._status_arrived.set())
                context.bus.on_connect(self._publish_all)
                for job in (self._saver.run, self._heartbeat.run, self._catch_up, self._limits):
                    group.create_task(job())
                group.create_task(self._report_ready())
                try:
                    await self._tick()
                finally:
                    await self._finish_deliveries()
        except Exception:
            self._life_cycle.state.crashes += 1
            raise
        finally:
            await self._saver.save()

    async def _report_ready(self) -> None:
        """Not before the status can name an unusable target."""
        with suppress(TimeoutError):
            async with asyncio.timeout(TARGETS_READ_WITHIN_S):
                for sender in list(self._senders.values()):
                    await sender.knows_recipients.wait()
        self._context.ready()

    async def _finish_deliveries(self) -> None:
        """A message that is cut off on its way would be sent again after the restart."""
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_DELIVERY_S):
                while any(sender.is_sending for sender in self._senders.values()):
                    await asyncio.sleep(0.02)

    async def _follow(self, config: Config) -> None:
        # With the state lost, stored excursions have probably been reported already.
        self._evaluator.follow(config, None if self._state_was_lost else _written_ns(config))
        for name in config.notify.keys() - self._senders.keys():
            self._senders[name] = Sender(
                name, self._life_cycle, self._saver, self._context.log, self._context.status_changed
            )
            self._deliveries.create_task(self._deliver(name))
        self._heartbeat.wake.set()
        self._reloaded.set()
        self._changed(None)

    async def _deliver(self, name: str) -> None:
        while name in self._life_cycle.config.notify:  # it may be back before a last send ends
            await self._senders[name].run()
        del self._senders[name]

    def _snapshot(self) -> BenchSnapshot:
        context, free_bytes = self._context, None
        with suppress(OSError):
            free_bytes = shutil.disk_usage(context.config.data_dir).free
        bus, statuses = context.bus, context.feed.statuses()
        is_cut_off = not bus.connected.is_set() or (bus.denial and "acquire" not in statuses)
        denials = (bus.denial, *(status.broker_problem for status in statuses.values()))
        return BenchSnapshot(
            (bus.problem or "No broker.") if is_cut_off else None,
            statuses,
            free_bytes,
            broker_denial=next(filter(None, denials), None),
            own_problem=self._own_problem(),
            targets={n: s.fault() for n, s in self._senders.items() if s.knows_recipients.is_set()},
        )

    def _own_problem(self) -> str | None:
        problems = [self._saver.problem, self._heartbeat.problem, self._catch_up_problem]
        if self._life_cycle.state.keeps_crashing:
            problems.append("`alert` keeps crashing, so alerts may be late. Its log says why.")
        return " ".join(filter(None, problems)) or None

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._evaluator.tick(self._snapshot())

    async def _catch_up(self) -> None:
        while True:
            await wait_for_event(self._status_arrived, None)
            snapshot, problem = self._snapshot(), None
            for runner, plan in self._evaluator.catch_ups(snapshot):
                try:
                    await asyncio.to_thread(_read_missed, self._life_cycle.config, plan)
                except StoreError as error:
                    if self._throttle.allows():
                        self._context.log.warning("missed readings wait", problem=str(error))
                    if not snapshot.store_problem:
                        problem = f"Missed readings cannot be checked for excursions. {error}"
                    break
                self._evaluator.take_over(runner, plan)
            self._catch_up_problem = problem
            await asyncio.sleep(TICK_S)

    async def _limits(self) -> None:
        while True:
            await wait_for_event(self._reloaded, LIMITS_PERIOD_S)
            if rows := records.limit_rows(self._life_cycle.config.rules, _now_ns()):
                self._context.outbox.record(*rows)

    def _changed(self, alert: Alert | None) -> None:
        if alert is not None:
            record = records.alert_event(alert)
            self._context.log.warning(f"alert {record.fields['state']}", text=record.fields["text"])
            self._context.outbox.record(record)
            self._publish(alert.rule)
        self._saver.save_soon()
        for sender in self._senders.values():
            sender.wake.set()
        self._context.status_changed()

    def _publish(self, rule: str) -> None:
        """The rule's topic holds its newest open alert, or else the last one that it had."""
        if self._context.sender.refused:  # the topics belong to another PC with this name
            return
        state, bench = self._life_cycle.state, self._life_cycle.config.name
        alert = [each for each in (*state.closed, *state.open) if each.rule == rule][-1]
        notice = wording.notice(bench, alert, "past" if alert.past else wording.state_of(alert))
        self._context.bus.publish(topic(bench, "alert", rule), notice, retain=True)

    def _publish_all(self) -> None:
        for rule in {
            alert.rule for alert in (*self._life_cycle.state.closed, *self._life_cycle.state.open)
        }:
            self._publish(rule)

    def _describe(self) -> AlertDetail:
        state = self._life_cycle.state
        faults = filter(None, (sender.fault() for sender in self._senders.values()))
        problems = [self._own_problem(), *(fault.text for fault in faults)]
        return AlertDetail(
            alerts=self._evaluator.alerts(),
            recent=[wording.alert_status(alert) for alert in state.closed[::-1][:RECENT_SHOWN]],
            silences=[wording.silence_status(silence) for silence in state.silences],
            targets={name: sender.status() for name, sender in self._senders.items()},
            problem=" ".join(filter(None, problems)) or None,
        )

    async def _list(self, _: NoArguments) -> AlertDetail:
        return self._describe()

    async def _acknowledge(self, asked: Acknowledge) -> list[AlertStatus]:
        alerts = self._life_cycle.acknowledge(asked.rule, asked.by, asked.note)
        await self._saver.saved()
        return [wording.alert_status(alert) for alert in alerts]

    async def _silence(self, asked: StartSilence) -> SilenceStatus:
        silence = self._life_cycle.silence(asked.rule, asked.for_s, asked.by, asked.note)
        text = f"Silenced by {silence.by} until {time_text(silence.until_ns)}. {silence.note}"
        self._record_silence(silence, "silenced", text)
        await self._saver.saved()
        return wording.silence_status(silence)

    async def _unsilence(self, asked: EndSilence) -> list[SilenceStatus]:
        ended = self._life_cycle.unsilence(asked.rule)
        for silence in ended:
            self._record_silence(silence, "unsilenced", "No longer silenced.")
        await self._saver.saved()
        return [wording.silence_status(silence) for silence in ended]

    def _record_silence(self, silence: Silence, state: str, text: str) -> None:
        data = asdict(wording.silence_status(silence)) | {"state": state}
        said = f"{silence.rule}: {text}".rstrip()
        self._context.outbox.record(records.rule_event(silence.rule, state, said, _now_ns(), data))

    async def _test(self, asked: SendTest) -> dict[str, str | None]:
        problems = await send_test(self._life_cycle.config, asked.target)
        for name, sender in self._senders.items():
            if name in problems and problems[name] is None:
                sender.retry_now()
        return problems


def _read_missed(config: Config, plan: CatchUp) -> None:
    with open_in_present_units(config) as store:
        plan.read(store, config.name)


async def run(context: RoleContext) -> None:
    await Alerter(context).run()
