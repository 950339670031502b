"""Keeps each bench and instrument in the dashboards' selectors, however long it is silent.

InfluxDB 3 lists only the tags of points later than a day ago, and refuses to search all readings.
So each has one point in the far future, which no retention deletes either.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

from temcal.daemon.core.readings import Record
from temcal.daemon.core.times import NS_PER_S
from temcal.daemon.store.base import StoreError, WriteBatch
from temcal.daemon.store.influx_http import InfluxHttp, quoted_text
from temcal.daemon.store.line_protocol import record_line

SELECTOR_TABLE = "selector"
_YEAR_2200_NS = 7_258_118_400 * NS_PER_S
_CHECK_EVERY_S = 3600


class Selectors:
    def __init__(self, http: InfluxHttp) -> None:
        self._http = http
        self._checked_s: dict[tuple[str, str, str], float] = {}

    def add(self, write_batches: Sequence[WriteBatch]) -> None:
        """A failure is ignored: the points that matter are stored."""
        now_s = time.monotonic()
        for bench, readings, records in write_batches:
            parts = {
                ("instrument", record.tags["name"])
                for record in records
                if record.table == "health"
                and record.tags.get("part") == "instrument"
                and "name" in record.tags
            }
            if readings:
                parts.add(("bench", bench))
            due = {
                part
                for part in parts
                if now_s - self._checked_s.get((bench, *part), -math.inf) > _CHECK_EVERY_S
            }
            if due:
                self._checked_s.update({(bench, *part): now_s for part in due})
                with suppress(StoreError):
                    self._write_missing(bench, due)

    def _write_missing(self, bench: str, parts: set[tuple[str, str]]) -> None:
        """Writing a point again would add a file on InfluxDB 3."""
        stored = self._http.query(
            f'SELECT "part", "name", "listed" FROM "{SELECTOR_TABLE}" '
            f'WHERE "bench" = {quoted_text(bench)}'
        )
        missing = parts - {(row[1], row[2]) for table in stored for row in table.values}
        records = [
            Record(SELECTOR_TABLE, _YEAR_2200_NS, {"part": part, "name": name}, {"listed": True})
            for part, name in missing
        ]
        if records:
            self._http.write([record_line(bench, record) for record in records])
