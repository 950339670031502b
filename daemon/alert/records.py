"""The records that `alert` writes to the store: alert events, and the rules' limits."""

from collections.abc import Mapping

import msgspec

from temcal.daemon.alert import wording
from temcal.daemon.alert.state import EVERY_RULE, Alert
from temcal.daemon.config.alerts import Rule
from temcal.daemon.core.readings import Record, event

_LONGEST_TAG = 64


def rule_event(rule: str, state: str, text: str, time_ns: int, data: object) -> Record:
    plain = event("alert", text, time_ns)
    tag = "all" if rule == EVERY_RULE else rule[:_LONGEST_TAG]
    fields = {**plain.fields, "data": msgspec.json.encode(data).decode(), "state": state}
    return Record(plain.table, time_ns, {**plain.tags, "rule": tag}, fields)


def alert_event(alert: Alert) -> Record:
    data = wording.alert_status(alert)
    state, text, time_ns = data.state, data.text, wording.changed_ns(alert)
    if (signed := alert.acknowledged) and signed.time_ns >= time_ns:
        time_ns = signed.time_ns
        text = f"Acknowledged by {signed.by}" + (f": {signed.note}" if signed.note else ".")
    record = rule_event(alert.rule, state, f"{alert.rule}: {text}", time_ns, data)
    # A rule can have two alerts at once, and neither's event may replace or hide the other's.
    return msgspec.structs.replace(record, tags={**record.tags, "cause": alert.episode.kind})


def limit_rows(rules: Mapping[str, Rule], time_ns: int) -> list[Record]:
    rows = []
    for name, rule in rules.items():
        limits = {"below": rule.below, "above": rule.above}
        fields: dict[str, bool | float | str] = {k: v for k, v in limits.items() if v is not None}
        if fields:
            rows.append(Record("limit", time_ns, {"rule": name, "channel": rule.channel}, fields))
    return rows
