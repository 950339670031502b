"""Everything that decides, behind one door: batches and scenes in, alerts out."""

from collections.abc import Callable, Iterator
from typing import Any

from temcal.daemon.alert import wording
from temcal.daemon.alert.catch_up import CatchUp, Track, slowest_interval_s, tracks_for
from temcal.daemon.alert.health import Health, Scene
from temcal.daemon.alert.life_cycle import Desk
from temcal.daemon.alert.silence import Listener
from temcal.daemon.alert.state import Alert, Silence, State
from temcal.daemon.bus.messages import Batch, RoleStatus
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import DAY_NS, NS_PER_S, iso

CLOCK_STEP_NS = 2 * NS_PER_S
HELD_UP_S = 5.0
LATE_S = 60.0
RECENT_SHOWN = 10


class Judge:
    def __init__(
        self,
        config: Config,
        state: State,
        wall_ns: Callable[[], int],
        steady_s: Callable[[], float],
        on_change: Callable[[Alert | None], None],
    ) -> None:
        self.desk = Desk(config, state, wall_ns, on_change)
        self._steady_s = steady_s
        self._health = Health(self.desk)
        self._listener = Listener(self.desk)
        self._tracks: list[Track] = []
        self._by_channel: dict[str, list[Track]] = {}
        self._expected: dict[str, tuple[str, int]] = {}
        self._measured_ns = 0
        self._ticked_s, self._ticked_ns = steady_s(), wall_ns()

    def follow(self, config: Config, written_ns: int | None = None) -> None:
        """A new rule judges what was measured since it was written, and at most a day of that."""
        self.desk.config, now_ns = config, self.desk.now_ns()
        self._tracks = tracks_for(
            self.desk, max(min(written_ns or now_ns, now_ns), now_ns - DAY_NS)
        )
        self._by_channel = {}
        for track in self._tracks:
            self._by_channel.setdefault(track.rule.channel, []).append(track)
            if track.is_behind or not self._expected:
                track.missed_readings()
        self._listener.follow(self._steady_s())

    def take(self, batch: Batch) -> None:
        """A live batch."""
        if batch.source not in ("acquire", "analyze") or not (batch.readings or batch.records):
            return
        own = [track for track in self._tracks if track.source == batch.source]
        if self._expected.get(batch.source) != (batch.session, batch.first):
            # What `alert` missed of `acquire`, `analyze` has probably missed too.
            for track in self._tracks if batch.source == "acquire" else own:
                track.missed_readings()
        self._expected[batch.source] = (batch.session, batch.end)
        if any(record.tags.get("kind") == "clock" for record in batch.records):
            for track in self._tracks:
                track.clock_stepped()
        readings = batch.readings
        if batch.source == "analyze":
            readings = self._without_late(readings, own)
        elif readings:
            self._measured_ns = readings[-1].time_ns
        now_s = self._steady_s()
        for reading in readings:
            self._listener.hear(reading, now_s)
            for track in self._by_channel.get(reading.channel, ()):
                track.feed(reading)
        if readings and batch.source == "acquire":
            for track in self._tracks:
                track.bench_is_at(readings[0].time_ns)

    def _without_late(self, readings: list[Reading], tracks: list[Track]) -> list[Reading]:
        """`analyze` also makes readings for the past. Those are judged from the store."""
        late_ns = (LATE_S + 2 * slowest_interval_s(self.desk.config)) * NS_PER_S
        fresh = [r for r in readings if abs(self._measured_ns - r.time_ns) < late_ns]
        if len(fresh) < len(readings):
            for track in tracks:
                if track.is_behind:
                    track.missed_readings()
        return fresh

    def tick(self, scene: Scene) -> None:
        now_s, now_ns = self._steady_s(), self.desk.now_ns()
        passed_s = now_s - self._ticked_s
        if abs(step_ns := now_ns - self._ticked_ns - round(passed_s * NS_PER_S)) > CLOCK_STEP_NS:
            self.desk.shift(step_ns)
        self._ticked_s, self._ticked_ns = now_s, now_ns
        if passed_s > HELD_UP_S or abs(step_ns) > CLOCK_STEP_NS:
            # It is this process, or this PC, that was away.
            self._health.start_afresh()
            self._listener.be_patient(now_s)
        self._health.tick(scene, now_s)
        self._listener.tick(scene, now_s)
        self.desk.tick()

    def catch_ups(self, scene: Scene) -> Iterator[tuple[Track, CatchUp]]:
        for track in self._tracks:
            status = scene.statuses.get(track.source)
            through_ns = status and _complete_through_ns(status)
            if through_ns and (plan := track.plan_catch_up(through_ns)):
                yield track, plan

    def take_over(self, track: Track, done: CatchUp) -> None:
        if track in self._tracks:
            track.take_over(done)

    def describe(self) -> dict[str, Any]:
        pending = [alert for track in self._tracks for alert in track.pending()]
        return summary(
            self.desk, [alert for alert in pending if alert.rule in self.desk.config.alerts]
        )


def _complete_through_ns(status: RoleStatus) -> int | None:
    """Up to when the store holds all that this role will ever give."""
    if status.role == "acquire":
        return status.stored_through_ns
    derived_ns: int | None = status.detail.get("derived_through_ns")
    return None if status.backlog else derived_ns


def described_silence(silence: Silence) -> dict[str, Any]:
    until = iso(silence.until_ns)
    return {"rule": silence.rule, "until": until, "by": silence.by, "note": silence.note}


def summary(desk: Desk, pending: list[Alert]) -> dict[str, Any]:
    state = desk.state
    return {
        "alerts": [wording.described(a, desk.silence_of(a.rule)) for a in (*state.open, *pending)],
        "recent": [wording.described(alert) for alert in reversed(state.closed[-RECENT_SHOWN:])],
        "silences": [described_silence(silence) for silence in state.silences],
    }
