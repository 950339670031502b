"""`silent_for`. It goes by the steady clock, as there is no reading to give the time."""

from dataclasses import dataclass

from temcal.daemon.alert.desk import Desk
from temcal.daemon.alert.engine import Episode
from temcal.daemon.alert.health import Scene
from temcal.daemon.alert.tracks import interval_of
from temcal.daemon.readings import STALE, WITHDRAWN, Reading
from temcal.daemon.times import NS_PER_S

GRACE_S = 20.0
"""What a channel may take over its first reading after a start, a reload or a procedure."""
_C_R_INPUTS = ("probe", "forward")


@dataclass
class _Heard:
    at_s: float
    is_starting: bool = True


class Listener:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._heard: dict[str, _Heard] = {}
        self._rules: dict[str, list[str]] = {}
        self._grace_until_s = 0.0

    def follow(self, now_s: float) -> None:
        """Take the desk's present rules."""
        self._rules = {}
        for name, rule in self._desk.config.alerts.items():
            if rule.silent_for_s:
                self._rules.setdefault(rule.channel, []).append(name)
        names = [name for names in self._rules.values() for name in names]
        self._heard = {name: self._heard.get(name) or _Heard(now_s) for name in names}
        self.be_patient(now_s)

    def be_patient(self, now_s: float) -> None:
        self._grace_until_s = now_s + GRACE_S
        for heard in self._heard.values():
            heard.is_starting = True

    def hear(self, reading: Reading, now_s: float) -> None:
        if reading.quality in (STALE, WITHDRAWN):
            return
        for name in self._rules.get(reading.channel, ()):
            self._heard[name] = _Heard(now_s, is_starting=False)
            if alert := self._desk.find(name, "silence"):
                self._desk.resolve(alert)

    def tick(self, scene: Scene, now_s: float) -> None:
        desk, config = self._desk, self._desk.config
        for name, heard in self._heard.items():
            rule = config.alerts[name]
            cause, why = self._cause(rule.channel, scene)
            if alert := desk.find(name, "silence"):
                alert.causes = list(dict.fromkeys([cause, *alert.causes]))
                alert.episode.value = max(0, (desk.now_ns() - alert.episode.since_ns) // NS_PER_S)
                if desk.is_orphan(alert):
                    desk.resolve(alert)
                    self._heard[name] = _Heard(now_s)
                    self._grace_until_s = now_s + GRACE_S
                continue
            if self._is_resting(rule.channel, scene):
                self._heard[name] = _Heard(now_s)
                self._grace_until_s = now_s + GRACE_S
                continue
            known_down = cause.startswith("instrument.") and bool(why)
            if heard.is_starting and now_s < self._grace_until_s and not known_down:
                continue
            allowed_s = rule.allowed_silence_s(interval_of(config, rule.channel)) or 0
            if (silent_s := now_s - heard.at_s) >= allowed_s:
                episode = Episode(
                    kind="silence",
                    since_ns=desk.now_ns() - round(silent_s * 1e6) * 1000,
                    fired_ns=desk.now_ns(),
                    limit=allowed_s,
                    value=round(silent_s, 1),
                )
                desk.fire(desk.new_alert(name, episode, rule.channel, causes=[cause], detail=why))

    def _is_resting(self, channel: str, scene: Scene) -> bool:
        if owner := self._desk.config.instrument_of.get(channel):
            return bool(scene.instruments.get(owner, {}).get("paused"))
        return scene.is_in_procedure

    def _cause(self, channel: str, scene: Scene) -> tuple[str, str]:
        """The health check that would explain the silence, and its words if it does."""
        if scene.broker_problem:
            return "broker", "The broker cannot be reached."
        if "acquire" not in scene.statuses:
            return "acquire", "`acquire` is not running."
        owners = self._desk.config.instrument_of
        if channel not in owners and "analyze" not in scene.statuses:
            return "analyze", "`analyze` is not running."
        inputs = (channel, channel.removesuffix("_corrected"))
        sources = [each for each in inputs if each in owners] or [*_C_R_INPUTS, *owners]
        for source in filter(owners.__contains__, sources):
            state = scene.instruments.get(owners[source], {})
            if state.get("state") == "down" or source in state.get("faults", ()):
                why = f'The instrument "{owners[source]}" reports: {state["problem"]}'
                return f"instrument.{owners[source]}", why.rstrip(".") + "."
        return f"instrument.{owners[channel]}" if channel in owners else channel, ""
