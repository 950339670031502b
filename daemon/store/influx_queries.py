"""Asks InfluxDB about a range of time, in parts that the server accepts.

InfluxDB 3 Core refuses a query that touches over 432 files. Each ten minutes of a table have one
file for each time that they were written, so no length of range is safe: a refused one is split.
"""

import math
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from temcal.daemon.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, NS_PER_S
from temcal.daemon.store.base import StoreError
from temcal.daemon.store.influx_http import InfluxHttp, Refusal, Table, quoted_name

WINDOW_NS = 2 * DAY_NS
"""The most that is read at once, so that no answer takes long."""
LONGEST_BLIND_NS = 32 * DAY_NS
"""In a longer range, it pays to ask where the next point is."""
LONGEST_GAP_NS = 366 * DAY_NS
"""If the server refuses long ranges even where they are empty, a gap this long ends the search."""
END_NS = LATEST_NS + 1

_CHUNK_ROWS = 10_000
"""InfluxDB 1.6 marks any longer answer as partial, even a complete one."""
_TOO_MUCH = re.compile("file limit|Parquet files|max-select-")


class Query(NamedTuple):
    """A statement that lacks only its range of time."""

    head: str
    table: str
    where: str
    tail: str = ""
    page_rows: int = 0
    """If set, the rows are fetched so many at a time."""

    def during(self, start_ns: int, end_ns: int) -> str:
        source = self.head.replace("FROM", f"FROM {quoted_name(self.table)}")
        where = " AND ".join(filter(None, (self.where, f"time >= {start_ns} AND time < {end_ns}")))
        limit = f"LIMIT {self.page_rows}" if self.page_rows else ""
        return f"{source} WHERE {where} {self.tail}{limit}".rstrip()


class InfluxQueries:
    def __init__(self, http: InfluxHttp) -> None:
        self._http = http
        self._refuses_by_length: bool | None = None

    def ask(self, statement: str, *, whole: bool = True) -> list[Table]:
        """A missing database reads as an empty one."""
        try:
            tables = self._http.query(statement)
        except Refusal as refusal:
            if refusal.database_is_missing:
                return []
            raise
        if whole and any(table.partial and len(table.values) <= _CHUNK_ROWS for table in tables):
            raise StoreError("InfluxDB cut its answer short. Set its max-row-limit to 0.")
        return tables

    def rows(self, statement: str) -> list[list[Any]]:
        return [row for table in self.ask(statement) for row in table.values]

    def parts(
        self,
        query: Query,
        start_ns: int = EARLIEST_NS,
        end_ns: int = END_NS,
        *,
        newest_first: bool = False,
    ) -> Iterator[Table]:
        """The answer for the whole range, or else those for its parts, in order."""
        pending = [(start_ns, end_ns)]
        while pending:
            start_ns, end_ns = pending.pop()
            try:
                tables = self.ask(query.during(start_ns, end_ns), whole=not query.page_rows)
            except Refusal as refusal:
                if not _TOO_MUCH.search(refusal.said) or end_ns - start_ns <= NS_PER_S:
                    raise
                halves = self._halves(query, start_ns, end_ns)
                pending += halves if newest_first else halves[::-1]
                continue
            yield from tables
            if query.page_rows and tables:
                rows = tables[0].values
                if len(rows) >= query.page_rows or tables[0].partial:
                    pending.append((rows[-1][0] + 1, end_ns))

    def edge(
        self, query: Query, start_ns: int = EARLIEST_NS, end_ns: int = END_NS, *, last: bool = False
    ) -> list[Any] | None:
        """The first or last row of a range."""
        query = query._replace(tail=f"ORDER BY time {'DESC' if last else 'ASC'} LIMIT 1")
        found = self.parts(query._replace(page_rows=0), start_ns, end_ns, newest_first=last)
        return next((table.values[0] for table in found if table.values), None)

    def windows(self, query: Query, start_ns: int, end_ns: int) -> Iterator[Table]:
        """The answers for one window after another, stepping over long gaps."""
        field = '"value"' if query.table == "reading" else "*"
        any_point, found = query._replace(head=f"SELECT {field} FROM"), False
        while start_ns < end_ns:
            if not found and end_ns - start_ns > LONGEST_BLIND_NS:
                if (row := self.edge(any_point, start_ns, end_ns)) is None:
                    return
                start_ns = row[0]
            found = False
            for table in self.parts(query, start_ns, min(start_ns + WINDOW_NS, end_ns)):
                found = True
                yield table
            start_ns += WINDOW_NS

    def _halves(self, query: Query, start_ns: int, end_ns: int) -> list[tuple[int, int]]:
        now_ns = time.time_ns()
        if end_ns - start_ns > LONGEST_GAP_NS and not start_ns < now_ns - DAY_NS < end_ns:
            if self._refuses_by_length is None:
                self._refuses_by_length = self._is_refused(query, EARLIEST_NS, EARLIEST_NS // 2)
            if self._refuses_by_length:
                return self._searched(query.table, start_ns, min(end_ns, now_ns + DAY_NS))
        cut_ns = _cut_ns(start_ns, end_ns, now_ns)
        return [(start_ns, cut_ns), (cut_ns, end_ns)]

    def _is_refused(self, query: Query, start_ns: int, end_ns: int) -> bool:
        try:
            self.ask(query.during(start_ns, end_ns))
        except Refusal as refusal:
            if _TOO_MUCH.search(refusal.said):
                return True
            raise
        return False

    def _searched(self, table: str, start_ns: int, end_ns: int) -> list[tuple[int, int]]:
        """The windows that hold any point, oldest first, back to a gap of LONGEST_GAP_NS."""
        filled: list[tuple[int, int]] = []
        found_ns = end_ns
        while end_ns > start_ns and found_ns - end_ns < LONGEST_GAP_NS:
            window = (max(start_ns, end_ns - WINDOW_NS), end_ns)
            if self.edge(Query("SELECT * FROM", table, ""), *window):
                filled.insert(0, window)
                found_ns = end_ns
            end_ns -= WINDOW_NS
        return filled


def _cut_ns(start_ns: int, end_ns: int, now_ns: int) -> int:
    """Where to split a range. Points lie near the present, so a vast range is split near it."""
    if end_ns - start_ns > WINDOW_NS:
        for cut_ns in (now_ns - DAY_NS, now_ns + DAY_NS):
            if start_ns + DAY_NS < cut_ns < end_ns:
                return cut_ns
        near_ns, far_ns = sorted(max(abs(now_ns - at_ns), DAY_NS) for at_ns in (start_ns, end_ns))
        away_ns = math.isqrt(near_ns * far_ns)
        cut_ns = now_ns - away_ns if end_ns < now_ns else now_ns + away_ns
        if far_ns > 4 * near_ns and start_ns < cut_ns < end_ns:
            return cut_ns
    return (start_ns + end_ns) // 2
