"""InfluxDB's line protocol. The client's own `Point` alters some values silently.

Names need no escaping: the store has already refused any that would.
"""

from collections.abc import Sequence
from functools import lru_cache

from temcal.daemon.core.readings import Reading, Record

READING_TYPES = {
    **dict.fromkeys(("value", "raw", "frequency"), "float"),
    **dict.fromkeys(("unit", "quality", "setup", "model"), "string"),
    "simulated": "boolean",
}


def _field(value: bool | float | str) -> str:
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, bool):
        return "true" if value else "false"
    return repr(float(value))


@lru_cache(maxsize=4096)
def _line_prefix(
    bench: str,
    channel: str,
    unit: str,
    quality: str,
    simulated: bool,
    frequency_hz: float | None,
    setup: str | None,
    model: str | None,
) -> str:
    fields: dict[str, bool | float | str | None] = {
        "unit": unit,
        "quality": quality,
        "simulated": simulated,
        "frequency": frequency_hz,
        "setup": setup,
        "model": model,
    }
    given = "".join(f"{key}={_field(v)}," for key, v in fields.items() if v is not None)
    return f"reading,bench={bench},channel={channel} {given}value="


def reading_lines(bench: str, readings: Sequence[Reading]) -> list[str]:
    lines = []
    for r in readings:
        start = _line_prefix(
            bench, r.channel, r.unit, r.quality, r.simulated, r.frequency_hz, r.setup, r.model
        )
        raw = "" if r.raw is None else f",raw={float(r.raw)!r}"
        lines.append(f"{start}{float(r.value)!r}{raw} {r.time_ns}")
    return lines


def record_line(bench: str, record: Record) -> str:
    tags = ",".join(f"{key}={v}" for key, v in sorted({**record.tags, "bench": bench}.items()))
    fields = ",".join(f"{key}={_field(value)}" for key, value in record.fields.items())
    return f"{record.table},{tags} {fields} {record.time_ns}"
