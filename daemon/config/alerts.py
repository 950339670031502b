"""`[alerts.NAME]`, `[notify.NAME]` and `[health]`: alert rules, targets and health checks."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from temcal.daemon.config.schema import (
    SettingError,
    list_of,
    name,
    number,
    one_of,
    positive,
    setting,
    suggestion,
    under,
)
from temcal.daemon.config.secrets import Secret, secret
from temcal.daemon.core.quantities import duration_s, size_bytes

HEALTH_PREFIX = "health."
HEALTH_CHECKS = (
    *("broker", "acquire", "record", "analyze", "instrument", "channel", "store", "backlog"),
    *("disk", "journal", "bench-name", "through", "model", "problem", "notify"),
)

_LONGEST_S = 366 * 86400
_RATE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*/\s*(\d*\.?\d*)\s*([a-z]+)\s*", re.ASCII)


def wait_s(given: object) -> float:
    if (seconds := duration_s(given)) > _LONGEST_S:
        raise ValueError(f'"{given}" is more than a year. Write something like "10min".')
    return seconds


def period_s(given: object) -> float:
    if (seconds := wait_s(given)) < 0.1:
        raise ValueError(f'"{given}" is too short. Give at least "0.1s".')
    return seconds


def _rate_per_s(given: object) -> float:
    if not (match := _RATE.fullmatch(given) if isinstance(given, str) else None):
        raise ValueError(
            f'"{given}" is not a rate. Write a change in the channel\'s unit over a time, '
            'as in "2/h" or "0.5/10min".'
        )
    return positive(number)(float(match[1])) / period_s(f"{match[2] or 1}{match[3]}")


def check_http_url(url: str) -> None:
    """The error never quotes the URL, which may hold a secret."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError('is not a URL like "https://host/path".')


def _http_url(given: object) -> Secret:
    if (url := secret(given)).value is not None:
        check_http_url(url.value)
    return url


def _apprise_url(given: object) -> Secret:
    if (url := secret(given)).value is not None and not re.match(r"\w+://", url.value):
        raise ValueError('is not a URL like "mailtos://user:password@host?to=lab@example.org".')
    return url


THROUGH_RULE = "health.through"


class Band(NamedTuple):
    """A channel's lower and upper limit. A value on a limit is inside."""

    below: float | None
    above: float | None

    def holds(self, value: float) -> bool:
        return (self.below is None or value >= self.below) and (
            self.above is None or value <= self.above
        )


@dataclass(frozen=True, kw_only=True)
class Routing:
    """Which targets are notified of an alert, and how often."""

    notify: tuple[str, ...] | None = setting("notify", list_of(name), None)
    remind_s: float | None = setting("remind", period_s, None)
    escalate_to: tuple[str, ...] = setting("escalate_to", list_of(name), ())
    escalate_after_s: float = setting("escalate_after", period_s, 900.0)
    flap_hold_s: float = setting("flap_hold", wait_s, 3600.0)

    def first_targets(self, every: Iterable[str]) -> list[str]:
        if self.notify is not None:
            return list(self.notify)
        return [target for target in every if target not in self.escalate_to]


@dataclass(frozen=True)
class Rule(Routing):
    channel: str = setting("channel", name)
    below: float | None = setting("below", number, None)
    above: float | None = setting("above", number, None)
    for_s: float = setting("for", wait_s, 0.0)
    hysteresis: float = setting("hysteresis", number, 0.0)
    silent_for_s: float | None = setting("silent_for", period_s, None)
    rate_per_s: float | None = setting("rate", _rate_per_s, None)
    rate_window_s: float = setting("rate_window", period_s, 1800.0)
    warn_ahead_s: float | None = setting("warn_ahead", period_s, None)
    cycle_s: float = setting("cycle", period_s, 3600.0)
    unchanged_for_s: float | None = setting("unchanged_for", period_s, None)

    def __post_init__(self) -> None:
        limited = self.below is not None or self.above is not None
        if self.warn_ahead_s and not limited:
            raise SettingError("warn_ahead", 'has no limit to warn of. Add "above" or "below".')
        if not (limited or self.rate_per_s or self.silent_for_s or self.unchanged_for_s):
            raise ValueError(
                'would never fire. Add "above", "below", "rate", "silent_for" or "unchanged_for".'
            )
        if self.hysteresis < 0:
            raise SettingError("hysteresis", "is negative. Give zero or more.")
        if self.below is None or self.above is None:
            return
        if self.below >= self.above:
            raise ValueError(
                f"the limits are crossed: below = {self.below:g} is not less than above = "
                f'{self.above:g}, so the rule would always fire. "below" is the lower limit.'
            )
        if self.hysteresis >= self.above - self.below:
            raise SettingError(
                "hysteresis",
                "is as wide as the band, so an alert could not resolve inside it. Reduce it.",
            )

    def allowed_silence_s(self, interval_s: float | None) -> float | None:
        """`silent_for`, but at least 1.5 poll intervals, so that normal polling never fires it."""
        return self.silent_for_s and max(self.silent_for_s, 1.5 * (interval_s or 0))


@dataclass(frozen=True)
class Target:
    webhook: Secret | None = setting("webhook", _http_url, None)
    apprise: Secret | None = setting("apprise", _apprise_url, None)
    timeout_s: float = setting("timeout", period_s, 10.0)

    def __post_init__(self) -> None:
        if (self.webhook is None) == (self.apprise is None):
            raise ValueError('give one of "webhook" and "apprise", with its URL.')


@dataclass(frozen=True)
class HealthSettings(Routing):
    for_s: float = setting("for", wait_s, 30.0)
    disk_below_bytes: int = setting("disk_below", size_bytes, 500_000_000)
    through_within_db: float = setting("through_within", positive(number), 0.5)
    ignore: tuple[str, ...] = setting("ignore", list_of(one_of(*HEALTH_CHECKS)), ())
    heartbeat: Secret | None = setting("heartbeat", _http_url, None)
    heartbeat_every_s: float = setting("heartbeat_every", period_s, 60.0)


def check_alerts(
    rules: Mapping[str, Rule],
    targets: Mapping[str, Target],
    health: HealthSettings,
    units: Mapping[str, str],
) -> None:
    """Refuse a rule that names an unknown channel or target."""
    for rule_name, rule in rules.items():
        with under(f"alerts.{rule_name}"):
            if rule_name.startswith(HEALTH_PREFIX):
                raise ValueError(f'names that start with "{HEALTH_PREFIX}" are taken. Rename it.')
            if rule.channel not in units:
                raise SettingError(
                    "channel",
                    f'this bench has no "{rule.channel}". {suggestion(rule.channel, units)}',
                )
            _check_targets(rule, targets)
    with under("health"):
        _check_targets(health, targets)


def _check_targets(routing: Routing, known: Collection[str]) -> None:
    for key, names in (("notify", routing.notify or ()), ("escalate_to", routing.escalate_to)):
        for target in names:
            if target not in known:
                raise SettingError(
                    key,
                    f'there is no target "{target}" under [notify]. {suggestion(target, known)}',
                )
