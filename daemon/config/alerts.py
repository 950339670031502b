"""`[alerts.NAME]`, `[notify.NAME]` and `[health]`."""

from collections.abc import Mapping
from dataclasses import dataclass

from temcal.daemon.config.quantities import duration_s
from temcal.daemon.config.schema import name, number, setting
from temcal.daemon.config.secrets import Secret, secret


@dataclass(frozen=True)
class Rule:
    channel: str = setting("channel", name)
    below: float | None = setting("below", number, None)
    above: float | None = setting("above", number, None)
    for_s: float = setting("for", duration_s, 0.0)
    hysteresis: float = setting("hysteresis", number, 0.0)
    silent_for_s: float | None = setting("silent_for", duration_s, None)


@dataclass(frozen=True)
class Target:
    webhook: Secret | None = setting("webhook", secret, None)


@dataclass(frozen=True)
class HealthSettings:
    pass


def check_alerts(
    rules: Mapping[str, Rule],
    targets: Mapping[str, Target],
    health: HealthSettings,
    units: Mapping[str, str],
) -> None:
    """Refuse a rule that names an unknown channel or target."""
