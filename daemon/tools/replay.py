"""What the alert rules would have reported on stored readings."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from temcal.daemon.alert.life_cycle import alert_id
from temcal.daemon.alert.state import Alert
from temcal.daemon.config.alerts import Rule
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.limits.band import Span, stored_readings
from temcal.daemon.limits.replay import replay
from temcal.daemon.store import open_in_present_units


def replay_rules(
    config: Config, names: Sequence[str], trial: dict[str, Any], period: Span
) -> tuple[list[Alert], list[str]]:
    """The alerts in the order of firing, and the rules whose channel has no reading in the period.

    No names means all of the user's rules. `trial` replaces fields of the one rule that is named.
    """
    alerts, empty = [], []
    with open_in_present_units(config) as store:
        for name, rule in _trial_rules(config, names, trial).items():
            readings = stored_readings(store, config.name, rule.channel, period)
            if (first := next(readings, None)) is None:
                empty.append(name)
                continue
            for episode in replay(
                rule, chain([first], readings), config.expected_interval_s(rule.channel)
            ):
                identity, unit = alert_id(config.name, name, episode), config.units[rule.channel]
                alerts.append(
                    Alert(id=identity, rule=name, episode=episode, channel=rule.channel, unit=unit)
                )
    return sorted(alerts, key=lambda alert: alert.episode.fired_ns or 0), empty


def _trial_rules(config: Config, names: Sequence[str], trial: dict[str, Any]) -> dict[str, Rule]:
    known = config.rules
    for name in names:
        if name not in known:
            raise UsageError(f'There is no rule "{name}". {suggestion(name, known)}')
    if not (chosen := {name: known[name] for name in names or config.alerts}):
        raise UsageError(f"{config.file.name} has no rule. Add an [alerts.NAME] table.")
    changes = {key: value for key, value in trial.items() if value is not None}
    if changes and len(chosen) > 1:
        raise UsageError(f"Name the one rule to try this on: {', '.join(chosen)}.")
    try:
        return {name: replace(rule, **changes) for name, rule in chosen.items()}
    except ValueError as error:
        raise UsageError(f"With these options, {error}") from None
