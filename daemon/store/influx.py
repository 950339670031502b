"""The store on InfluxDB. Long ranges are read in windows, since InfluxDB 3 refuses 72 hours."""

import time
from array import array
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from temcal.daemon.config.services import InfluxDb
from temcal.daemon.core.names import is_name
from temcal.daemon.core.readings import GOOD, HIDDEN, TRUSTED, Reading, Record
from temcal.daemon.core.times import DAY_NS, EARLIEST_NS, LATEST_NS
from temcal.daemon.store.base import (
    PIECE_ROWS,
    Bucket,
    Rejected,
    Series,
    Store,
    StoreError,
    WriteBatch,
    whole_buckets,
)
from temcal.daemon.store.influx_http import InfluxHttp, Refusal, Table, quoted_name, quoted_text
from temcal.daemon.store.line_protocol import reading_lines, record_line

LINES_PER_REQUEST = 5000
WINDOW_NS = 2 * DAY_NS
LONGEST_GAP_NS = 366 * DAY_NS
"""If the server refuses a query over all time, the search backwards ends at a gap this long."""

_BAD_LINE_OR_TOO_LARGE = (400, 413, 422)
_KNOWN_GOOD_LINE = "write_check ok=true"
_CHUNK_ROWS = 10_000
"""InfluxDB 1.6 marks any longer answer as partial, even a complete one."""
_SHOWN = " AND ".join(f"quality != '{quality}'" for quality in sorted(HIDDEN))


def _is_missing(refusal: Refusal) -> bool:
    return "database not found" in refusal.said or "no dbrp mapping" in refusal.said


def _tagged(bench: str, **tags: str | None) -> str:
    given = {key: value for key, value in {"bench": bench, **tags}.items() if value is not None}
    return " AND ".join(f"{quoted_name(key)} = {quoted_text(v)}" for key, v in given.items())


def _during(start_ns: int, end_ns: int) -> str:
    return f"time >= {start_ns} AND time < {end_ns}"


def _windows(start_ns: int, end_ns: int, step_ns: int = WINDOW_NS) -> Iterator[tuple[int, int]]:
    return ((at_ns, min(at_ns + step_ns, end_ns)) for at_ns in range(start_ns, end_ns, step_ns))


class InfluxStore(Store):
    def __init__(self, settings: InfluxDb) -> None:
        self.name = f"{settings.url} ({settings.bucket})"
        self._bucket = settings.bucket
        self._http = InfluxHttp(settings)

    def close(self) -> None:
        self._http.close()

    def _write(self, write_batches: Sequence[WriteBatch]) -> list[Rejected]:
        lines: list[str] = []
        for bench, readings, records in write_batches:
            lines += reading_lines(bench, readings)
            lines += [record_line(bench, record) for record in records]
        refused: dict[int, str] = {}
        for at in range(0, len(lines), LINES_PER_REQUEST):
            self._write_bisecting(lines[at : at + LINES_PER_REQUEST], at, refused)
        if not refused:
            return []
        self._write_creating([_KNOWN_GOOD_LINE])  # the server may refuse every line by now
        items: list[tuple[str, Reading | Record]] = []
        for bench, readings, records in write_batches:
            items += [(bench, reading) for reading in readings]
            items += [(bench, record) for record in records]
        return [Rejected(*items[index], reason) for index, reason in refused.items()]

    def _write_bisecting(
        self, lines: list[str], offset: int, refused: dict[int, str], *, again: bool = False
    ) -> None:
        """Versions differ in what they keep of a refused batch, so bisect to find the bad lines."""
        try:
            self._write_creating(lines)
        except Refusal as refusal:
            if refusal.status not in _BAD_LINE_OR_TOO_LARGE:
                raise
            if not refused:
                # A proxy, or InfluxDB 3 at one of its caps, refuses good lines in the same way.
                self._write_creating([_KNOWN_GOOD_LINE])
            if len(lines) == 1:
                if again:
                    refused[offset] = refusal.said
                else:
                    self._write_bisecting(lines, offset, refused, again=True)
                return
            half = len(lines) // 2
            self._write_bisecting(lines[:half], offset, refused)
            self._write_bisecting(lines[half:], offset + half, refused)

    def _write_creating(self, lines: list[str]) -> None:
        try:
            self._http.write(lines)
        except Refusal as refusal:
            if not _is_missing(refusal):
                raise
            try:
                self._http.query(f"CREATE DATABASE {quoted_name(self._bucket)}", "POST")
            except Refusal:
                raise StoreError(self._how_to_create()) from None
            self._http.write(lines)

    def _how_to_create(self) -> str:
        return (
            f'InfluxDB has no database "{self._bucket}", and this user may not create it. As its '
            f"administrator, run `CREATE DATABASE {quoted_name(self._bucket)}` (InfluxDB 1) or "
            f"`influx bucket create --name {self._bucket}` (InfluxDB 2)."
        )

    def check(self) -> str:
        version = self._http.version()
        try:
            self._http.write([])
        except Refusal as refusal:
            if _is_missing(refusal):
                try:
                    self._http.query("SHOW USERS")  # needs the same rights as CREATE DATABASE
                except Refusal:
                    raise StoreError(self._how_to_create()) from None
                return f'InfluxDB {version}; "{self._bucket}" will be created'
            if refusal.status != 400 or "HTTPS" in refusal.said:  # v3 refuses an empty body
                raise
        return f'InfluxDB {version}; "{self._bucket}" can be written'

    def _query(self, statement: str, *, whole: bool = True) -> list[Table]:
        try:
            tables = self._http.query(statement)
        except Refusal as refusal:
            if _is_missing(refusal):
                return []
            raise
        if whole and any(table.partial and len(table.values) <= _CHUNK_ROWS for table in tables):
            raise StoreError("InfluxDB cut its answer short. Set its max-row-limit to 0.")
        return tables

    def _rows(self, statement: str) -> list[list[Any]]:
        return [row for table in self._query(statement) for row in table.values]

    def _extent(self, table: str, field: str, where: str) -> tuple[int, int] | None:
        def edge_ns(order: str, during: str = "") -> int | None:
            rows = self._rows(
                f"SELECT {field} FROM {quoted_name(table)} WHERE {where}{during} "
                f"ORDER BY time {order} LIMIT 1"
            )
            return rows[0][0] if rows else None

        try:
            first_ns, last_ns = edge_ns("ASC"), edge_ns("DESC")
        except Refusal as refusal:
            if refusal.status in (401, 403):
                raise
            first_ns = last_ns = None
            end_ns = found_ns = time.time_ns() + DAY_NS
            while found_ns - end_ns < LONGEST_GAP_NS:
                during = f" AND {_during(end_ns - WINDOW_NS, end_ns)}"
                if (earliest_ns := edge_ns("ASC", during)) is not None:
                    first_ns = found_ns = earliest_ns
                    last_ns = last_ns or edge_ns("DESC", during)
                end_ns -= WINDOW_NS
        return None if first_ns is None or last_ns is None else (first_ns, last_ns)

    def _filled_windows(
        self, table: str, field: str, where: str, start_ns: int, end_ns: int
    ) -> Iterator[tuple[int, int]]:
        if end_ns - start_ns > LONGEST_GAP_NS:
            if (extent := self._extent(table, field, where)) is None:
                return iter(())
            start_ns, end_ns = max(start_ns, extent[0]), min(end_ns, extent[1] + 1)
        return _windows(start_ns, end_ns)

    def channels(self, bench: str) -> list[str]:
        statement = f'SHOW TAG VALUES FROM "reading" WITH KEY = "channel" WHERE {_tagged(bench)}'
        return sorted({row[1] for row in self._rows(statement)})

    def tables(self, bench: str) -> list[str]:
        rows = self._rows(f"SHOW MEASUREMENTS WHERE {_tagged(bench)}")
        return sorted({row[0] for row in rows} - {"reading"})

    def span(self, bench: str, channel: str | None = None) -> tuple[int, int] | None:
        return self._extent("reading", '"value"', _tagged(bench, channel=channel))

    def _pieces(
        self, fields: str, where: str, start_ns: int, end_ns: int
    ) -> Iterator[list[list[Any]]]:
        for from_ns, to_ns in self._filled_windows("reading", '"value"', where, start_ns, end_ns):
            while tables := self._query(
                f'SELECT {fields} FROM "reading" WHERE {where} AND {_during(from_ns, to_ns)} '
                f"LIMIT {PIECE_ROWS}",
                whole=False,
            ):
                yield (rows := tables[0].values)
                if len(rows) < PIECE_ROWS and not tables[0].partial:
                    break
                from_ns = rows[-1][0] + 1

    def readings(
        self, bench: str, channel: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
    ) -> Iterator[list[Reading]]:
        fields = '"value", "unit", "quality", "simulated", "frequency", "raw", "setup", "model"'
        for rows in self._pieces(fields, _tagged(bench, channel=channel), start_ns, end_ns):
            if piece := [_reading(channel, row) for row in rows if row[1] is not None]:
                yield piece

    def series(self, bench: str, channel: str, start_ns: int, end_ns: int) -> Series:
        found = Series(array("q"), array("d"))
        where = _tagged(bench, channel=channel)
        for rows in self._pieces('"value", "quality"', where, start_ns, end_ns):
            trusted = [row for row in rows if (row[2] or GOOD) in TRUSTED and row[1] is not None]
            found.time_ns.extend([row[0] for row in trusted])
            found.value.extend([row[1] for row in trusted])
        return found

    def buckets(
        self, bench: str, channel: str, start_ns: int, end_ns: int, width_ns: int
    ) -> list[Bucket]:
        start_ns, end_ns = whole_buckets(start_ns, end_ns, width_ns)
        step_ns = max(1, WINDOW_NS // width_ns) * width_ns
        return [
            Bucket(time_ns, float(minimum), float(maximum), float(mean), size)
            for window in _windows(start_ns, end_ns, step_ns)
            for time_ns, minimum, maximum, mean, size in self._rows(
                'SELECT min("value"), max("value"), mean("value"), count("value") FROM "reading" '
                f"WHERE {_tagged(bench, channel=channel)} AND {_SHOWN} AND {_during(*window)} "
                f"GROUP BY time({width_ns}ns) fill(none)"
            )
            if size
        ]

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
        where = _tagged(bench, **(tags or {}))
        found = [
            _record(table, answer, row)
            for window in self._filled_windows(table, "*", where, start_ns, end_ns)
            for answer in self._query(
                f"SELECT * FROM {quoted_name(table)} WHERE {where} AND {_during(*window)} "
                "GROUP BY *"
            )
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
