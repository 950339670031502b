"""Evaluates limit, silence and health rules on readings and statuses."""

from collections.abc import Callable, Iterator

from temcal.daemon.alert import wording
from temcal.daemon.alert.catch_up import CatchUp, RuleRunner, runners_for
from temcal.daemon.alert.health import BenchSnapshot, HealthChecks
from temcal.daemon.alert.life_cycle import AlertLifeCycle
from temcal.daemon.alert.silence import SilenceRules
from temcal.daemon.alert.state import Alert, State
from temcal.daemon.bus.api.alerts import AlertStatus
from temcal.daemon.bus.api.status import AnalyzeDetail, RoleStatus
from temcal.daemon.bus.messages import Batch
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS, NS_PER_S

CLOCK_STEP_NS = 2 * NS_PER_S
HELD_UP_S = 5.0
LATE_S = 60.0
STABLE_AFTER_S = 120.0


class Evaluator:
    def __init__(
        self,
        config: Config,
        state: State,
        wall_ns: Callable[[], int],
        steady_s: Callable[[], float],
        on_change: Callable[[Alert | None], None],
    ) -> None:
        self.life_cycle = AlertLifeCycle(config, state, wall_ns, on_change)
        self._steady_s = steady_s
        self._health = HealthChecks(self.life_cycle, steady_s())
        self._silence_rules = SilenceRules(self.life_cycle)
        self._runners: list[RuleRunner] = []
        self._by_channel: dict[str, list[RuleRunner]] = {}
        self._expected: dict[str, tuple[str, int]] = {}
        self._measured_ns = 0
        self._ticked_s, self._ticked_ns = steady_s(), wall_ns()
        self._started_s = self._ticked_s
        if state.keeps_crashing:  # it may not last as long as a health check waits
            self._health.skip_delay("problem.alert", self._started_s)
        if state.clock_ns is not None and self._ticked_ns < state.clock_ns:
            # Or a silence that was set by a clock years ahead would last for years.
            self.life_cycle.shift(self._ticked_ns - state.clock_ns)

    def follow(self, config: Config, written_ns: int | None = None) -> None:
        """Apply a configuration. A new rule sees readings since it was written, up to a day."""
        self.life_cycle.config, now_ns = config, self.life_cycle.now_ns()
        self._runners = runners_for(self.life_cycle, max(written_ns or now_ns, now_ns - DAY_NS))
        self._by_channel = {}
        for runner in self._runners:
            self._by_channel.setdefault(runner.rule.channel, []).append(runner)
            if runner.is_behind or not self._expected:
                runner.missed_readings()
        self._silence_rules.follow(self._steady_s())

    def take(self, batch: Batch) -> None:
        """Evaluate a live batch."""
        if batch.source not in ("acquire", "analyze") or not (batch.readings or batch.records):
            return
        own = [runner for runner in self._runners if runner.source == batch.source]
        if self._expected.get(batch.source) != (batch.session, batch.first):
            # If `alert` missed batches from `acquire`, `analyze` probably did too.
            for runner in self._runners if batch.source == "acquire" else own:
                runner.missed_readings()
        self._expected[batch.source] = (batch.session, batch.end)
        if any(record.tags.get("kind") == "clock" for record in batch.records):
            for runner in self._runners:
                runner.clock_stepped()
        readings = batch.readings
        if batch.source == "analyze":
            readings = self._without_late(readings, own)
        elif readings:
            self._measured_ns = readings[-1].time_ns
        now_s = self._steady_s()
        for reading in readings:
            self._silence_rules.hear(reading, now_s)
            for runner in self._by_channel.get(reading.channel, ()):
                runner.feed(reading)
        if readings and batch.source == "acquire":
            for runner in self._runners:
                runner.note_live_time(readings[0].time_ns)

    def _without_late(self, readings: list[Reading], runners: list[RuleRunner]) -> list[Reading]:
        """Drop readings that `analyze` derived for the past. They are evaluated from the store."""
        late_ns = (LATE_S + 2 * self.life_cycle.config.slowest_interval_s) * NS_PER_S
        fresh = [r for r in readings if abs(self._measured_ns - r.time_ns) < late_ns]
        if len(fresh) < len(readings):
            for runner in runners:
                if runner.is_behind:
                    runner.missed_readings()
        return fresh

    def tick(self, snapshot: BenchSnapshot) -> None:
        now_s, now_ns = self._steady_s(), self.life_cycle.now_ns()
        passed_s = now_s - self._ticked_s
        if abs(step_ns := now_ns - self._ticked_ns - round(passed_s * NS_PER_S)) > CLOCK_STEP_NS:
            self.life_cycle.shift(step_ns)
        self._ticked_s, self._ticked_ns = now_s, now_ns
        if passed_s > HELD_UP_S or abs(step_ns) > CLOCK_STEP_NS:
            # This process stalled or the PC slept, so the delay is no fault of the bench.
            self._health.start_afresh()
            self._silence_rules.start_grace_period(now_s)
        if now_s - self._started_s > STABLE_AFTER_S:
            self.life_cycle.state.crashes = 0
        self._health.tick(snapshot, now_s)
        self._silence_rules.tick(snapshot, now_s)
        self.life_cycle.tick()

    def catch_ups(self, snapshot: BenchSnapshot) -> Iterator[tuple[RuleRunner, CatchUp]]:
        for runner in self._runners:
            status = snapshot.statuses.get(runner.source)
            through_ns = status and _complete_through_ns(status)
            # It may be a time of an earlier run, whose clock was ahead.
            if through_ns and (plan := runner.plan_catch_up(min(through_ns, self._measured_ns))):
                yield runner, plan

    def take_over(self, runner: RuleRunner, done: CatchUp) -> None:
        if runner in self._runners:
            runner.take_over(done)

    def alerts(self) -> list[AlertStatus]:
        """The open alerts, then those that are still pending."""
        life_cycle = self.life_cycle
        pending = [alert for runner in self._runners for alert in runner.pending()]
        shown = [
            *life_cycle.state.open,
            *(a for a in pending if a.rule in life_cycle.config.alerts),
        ]
        return [wording.alert_status(alert, life_cycle.silence_of(alert.rule)) for alert in shown]


def _complete_through_ns(status: RoleStatus) -> int | None:
    """The time up to which the store has all of this role's readings."""
    if status.role == "acquire":
        return status.stored_through_ns
    detail = status.detail_as(AnalyzeDetail)
    return detail.derived_through_ns if detail and not status.backlog else None
