"""What a rule would have reported, had it watched these readings."""

from collections.abc import Iterable

from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import STALE, WITHDRAWN, Reading
from temcal.daemon.core.times import EARLIEST_NS, NS_PER_S
from temcal.daemon.limits.engine import RuleState
from temcal.daemon.limits.episode import Episode


def replay(
    rule: Rule, readings: Iterable[Reading], interval_s: float | None = None
) -> list[Episode]:
    """Every episode that fires, in that order. A gap between readings counts as silence.

    Flapping is not damped, so that it shows, and can be mended with `for` or `hysteresis`.
    """
    rule_state, fired = RuleState(EARLIEST_NS), []
    allowed_s = rule.allowed_silence_s(interval_s)
    heard_ns: int | None = None
    for reading in readings:
        if allowed_s is not None and reading.quality not in (STALE, WITHDRAWN):
            if heard_ns is not None and reading.time_ns - heard_ns > allowed_s * NS_PER_S:
                fired.append(_silence(heard_ns, reading, allowed_s))
            heard_ns = reading.time_ns
        fired += [e for e in rule_state.feed(rule, reading, interval_s) if e.until_ns is None]
    return fired


def _silence(since_ns: int, ended_by: Reading, allowed_s: float) -> Episode:
    return Episode(
        kind="silence",
        since_ns=since_ns,
        fired_ns=since_ns + round(allowed_s * NS_PER_S),
        until_ns=ended_by.time_ns,
        limit=allowed_s,
        simulated=ended_by.simulated,
    )
