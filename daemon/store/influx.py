"""The store on InfluxDB 1, 2 or 3."""

import re
import time
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from temcal.daemon.config.services import InfluxDb
from temcal.daemon.core.names import is_name
from temcal.daemon.core.readings import GOOD, HIDDEN, TRUSTED, Reading, Record
from temcal.daemon.core.times import DAY_NS, EARLIEST_NS, LATEST_NS
from temcal.daemon.store.base import (
    PIECE_ROWS,
    Bucket,
    Counts,
    Rejected,
    Series,
    Store,
    StoreError,
    UnitSpan,
    WriteBatch,
    merged_buckets,
    whole_buckets,
)
from temcal.daemon.store.influx_http import InfluxHttp, Refusal, Table, quoted_name, quoted_text
from temcal.daemon.store.influx_queries import InfluxQueries, Query
from temcal.daemon.store.influx_selectors import SELECTOR_TABLE, Selectors
from temcal.daemon.store.influx_writer import LineWriter, how_to_create
from temcal.daemon.store.line_protocol import READING_TYPES, reading_lines, record_line

_SHOWN = " AND ".join(f"quality != '{quality}'" for quality in sorted(HIDDEN))
_WHOLE_READING = (
    'SELECT "value", "unit", "quality", "simulated", "frequency", "raw", "setup", "model" FROM'
)
_NAME_IN_VERSION_3 = re.compile(r"[A-Za-z0-9][\w-]*(/[\w-]+)?", re.ASCII)
_PARTS_WORTH_REMEMBERING = 20


def _tagged(bench: str, **tags: str | None) -> str:
    given = {key: value for key, value in {"bench": bench, **tags}.items() if value is not None}
    return " AND ".join(f"{quoted_name(key)} = {quoted_text(v)}" for key, v in given.items())


def _tag_values(table: str, key: str, bench: str) -> Query:
    """Without a range of time, InfluxDB 3 would list only the last day's values."""
    return Query(f"SHOW TAG VALUES FROM WITH KEY = {quoted_name(key)}", table, _tagged(bench))


class InfluxStore(Store):
    def __init__(self, settings: InfluxDb) -> None:
        self.name = f"{settings.url} ({settings.bucket})"
        self._bucket = settings.bucket
        self._http = InfluxHttp(settings)
        self._queries = InfluxQueries(self._http)
        self._selectors = Selectors(self._http)
        self._listed: dict[str, tuple[int, set[str]]] = {}
        """Bench → when its channels were listed, and which. Only where that took many queries."""

    def close(self) -> None:
        self._http.close()

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        lines: list[str] = []
        for bench, readings, records in write_batches:
            lines += reading_lines(bench, readings)
            lines += [record_line(bench, record) for record in records]
        refused = LineWriter(self._http, self._bucket, lines).write()
        self._selectors.add(write_batches)
        if not refused:
            return []
        items: list[tuple[str, Reading | Record]] = []
        for bench, readings, records in write_batches:
            items += [(bench, reading) for reading in readings]
            items += [(bench, record) for record in records]
        return [Rejected(*items[index], reason) for index, reason in refused.items()]

    def check(self) -> str:
        version = self._http.version()
        try:
            self._http.write([])
        except Refusal as refusal:
            if refusal.database_is_missing:
                try:
                    self._http.query("SHOW USERS")  # needs the same rights as CREATE DATABASE
                except Refusal:
                    raise StoreError(how_to_create(self._bucket)) from None
                return f'InfluxDB {version}; "{self._bucket}" will be created'
            if refusal.status != 400 or "HTTPS" in refusal.said:  # v3 refuses an empty body
                raise
            is_version_2 = version.lstrip("v").startswith("2.")
            if not is_version_2 and not _NAME_IN_VERSION_3.fullmatch(self._bucket):
                raise StoreError(
                    f'InfluxDB refuses the database name "{self._bucket}". In influxdb.bucket, use '
                    'only a-z, A-Z, digits, "_" and "-", and start with a letter or digit.'
                ) from None
        with suppress(Refusal):  # this user may only write
            self._check_types()
        return f'InfluxDB {version}; "{self._bucket}" can be written'

    def _check_types(self) -> None:
        found = self._queries.rows('SHOW FIELD KEYS FROM "reading"')
        for field, kind in found:
            if (needed := READING_TYPES.get(field, kind)) == kind:
                continue
            if [field, needed] in found:
                # In InfluxDB 1 and 2 each shard has its own types, and the newest one counts.
                query = Query(f'SELECT "simulated", {quoted_name(field)} FROM', "reading", "")
                if (newest := self._queries.edge(query, last=True)) and newest[1] is not None:
                    continue
            raise StoreError(
                f'In "{self._bucket}", another program has written reading.{field} as {kind}, so '
                f"InfluxDB refuses temcal's {needed} values. Give temcal its own influxdb.bucket."
            )

    def channels(self, bench: str) -> list[str]:
        now_ns = time.time_ns()
        listed_ns, found = self._listed.get(bench, (EARLIEST_NS + DAY_NS, set()))
        if found and self.records(bench, "event", listed_ns, now_ns + 1, {"kind": "import"}):
            listed_ns = EARLIEST_NS + DAY_NS
        query = _tag_values("reading", "channel", bench)
        parts = list(self._queries.parts(query, listed_ns - DAY_NS))
        found = found | {row[1] for part in parts for row in part.values}
        if len(parts) > _PARTS_WORTH_REMEMBERING or bench in self._listed:
            self._listed[bench] = (now_ns, found)
        return sorted(found)

    def _record_tables(self) -> list[str]:
        """Those of all benches. With a condition, InfluxDB 3 would look back only a day."""
        names = {row[0] for row in self._queries.rows("SHOW MEASUREMENTS")}
        return sorted(names - {"reading", SELECTOR_TABLE})

    def tables(self, bench: str) -> list[str]:
        return [
            table
            for table in self._record_tables()
            if any(self._queries.parts(_tag_values(table, "bench", bench), newest_first=True))
        ]

    def counts(self, bench: str, start_ns: int, end_ns: int) -> Counts:
        counts = Counts(Counter(), Counter())
        query = Query('SELECT count("value") FROM', "reading", _tagged(bench), 'GROUP BY "channel"')
        for part in self._queries.windows(query, start_ns, end_ns):
            if channel := part.tags.get("channel"):
                counts.readings[channel] += part.values[0][1] or 0
        for table in self._record_tables():
            query = Query("SELECT count(*) FROM", table, _tagged(bench), "GROUP BY *")
            for part in self._queries.parts(query, start_ns, end_ns):
                # It counts each field, and a record need not have all of them.
                counts.records[table] += max(count or 0 for count in part.values[0][1:])
        return counts

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        query = Query('SELECT "value" FROM', "reading", _tagged(bench, channel=channel))
        last = self._queries.edge(query, last=True)
        first = last and self._queries.edge(query, end_ns=last[0] + 1)
        return (first[0], last[0]) if first and last else None

    def latest(self, bench: str, channel: str) -> Reading | None:
        query = Query(_WHOLE_READING, "reading", _tagged(bench, channel=channel))
        row = self._queries.edge(query, last=True)
        while row and row[1] is None:
            row = self._queries.edge(query, end_ns=row[0], last=True)
        return _reading(channel, row) if row else None

    def _pieces(
        self, head: str, bench: str, channel: str, start_ns: int, end_ns: int
    ) -> Iterator[list[list[Any]]]:
        query = Query(head, "reading", _tagged(bench, channel=channel), page_rows=PIECE_ROWS)
        return (part.values for part in self._queries.windows(query, start_ns, end_ns))

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        for rows in self._pieces(_WHOLE_READING, bench, channel, start_ns, end_ns):
            if piece := [_reading(channel, row) for row in rows if row[1] is not None]:
                yield piece

    def series(self, bench: str, channel: str, start_ns: int, end_ns: int) -> Series:
        found = Series(array("q"), array("d"))
        head = 'SELECT "value", "quality" FROM'
        for rows in self._pieces(head, bench, channel, start_ns, end_ns):
            trusted = [row for row in rows if (row[2] or GOOD) in TRUSTED and row[1] is not None]
            found.time_ns.extend([row[0] for row in trusted])
            found.value.extend([row[1] for row in trusted])
        return found

    def buckets(
        self,
        bench: str,
        channel: str,
        start_ns: int,
        end_ns: int,
        width_ns: int,
        unit: str | None = None,
    ) -> list[Bucket]:
        query = Query(
            'SELECT min("value"), max("value"), mean("value"), count("value") FROM',
            "reading",
            f"{_tagged(bench, channel=channel, unit=unit)} AND {_SHOWN}",
            f"GROUP BY time({width_ns}ns) fill(none)",
        )
        return merged_buckets(
            Bucket(time_ns, float(minimum), float(maximum), float(mean), size)
            for part in self._queries.windows(query, *whole_buckets(start_ns, end_ns, width_ns))
            for time_ns, minimum, maximum, mean, size in part.values
            if size
        )

    def other_units(
        self, bench: str, channel: str, unit: str, start_ns: int, end_ns: int
    ) -> list[UnitSpan]:
        spans: list[UnitSpan] = []
        while True:
            known = (f'"unit" != {quoted_text(each)}' for each in (unit, *(s.unit for s in spans)))
            where = " AND ".join((_tagged(bench, channel=channel), *known))
            query = Query('SELECT "unit" FROM', "reading", where)
            if (first := self._queries.edge(query, start_ns, end_ns)) is None:
                return spans
            query = query._replace(where=_tagged(bench, channel=channel, unit=first[1]))
            last = self._queries.edge(query, start_ns := first[0], end_ns, last=True) or first
            spans.append(UnitSpan(first[1], first[0], last[0]))

    def records(
        self,
        bench: str,
        table: str,
        start_ns: int = EARLIEST_NS,
        end_ns: int = LATEST_NS,
        tags: Mapping[str, str] | None = None,
    ) -> list[Record]:
        if not all(map(is_name, (tags or {}).values())):
            return []  # no record has such a tag, and InfluxQL cannot quote every text
        query = Query("SELECT * FROM", table, _tagged(bench, **(tags or {})), "GROUP BY *")
        found = [
            _record(table, answer, row)
            for answer in self._queries.windows(query, start_ns, end_ns)
            for row in answer.values
        ]
        return sorted(found, key=lambda record: record.time_ns)


def _reading(channel: str, row: list[Any]) -> Reading:
    """JSON drops the ".0" of a whole number, and other tools may write `value` alone."""
    time_ns, value, unit, quality, simulated, frequency_hz, raw, setup, model = row
    return Reading(
        channel,
        time_ns,
        float(value),
        unit or "",
        quality or GOOD,
        bool(simulated),
        None if frequency_hz is None else float(frequency_hz),
        None if raw is None else float(raw),
        setup,
        model,
    )


def _record(table: str, answer: Table, row: list[Any]) -> Record:
    tags = {key: value for key, value in answer.tags.items() if value and key != "bench"}
    fields = {
        key: value if isinstance(value, bool | str) else float(value)
        for key, value in zip(answer.columns[1:], row[1:], strict=True)
        if value is not None
    }
    return Record(table, row[0], tags, fields)
