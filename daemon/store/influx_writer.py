"""Writes lines to InfluxDB, and finds those that it refuses."""

import re
from collections import defaultdict
from collections.abc import Sequence

from temcal.daemon.store.base import StoreError
from temcal.daemon.store.influx_http import InfluxHttp, Refusal, quoted_name

LINES_PER_REQUEST = 5000

_BAD_LINE_OR_TOO_LARGE = (400, 413, 422)
_KNOWN_GOOD_LINE = "write_check ok=true"
_DROPPED = re.compile(r"dropped=(\d+)(?=\W*$)")
_COLUMN_OF_EVERY_READING = re.compile(
    "invalid column type for column '(value|unit|quality|simulated)'"
)


def how_to_create(database: str) -> str:
    return (
        f'InfluxDB has no database "{database}", and this user may not create it. As its '
        f"administrator, run `CREATE DATABASE {quoted_name(database)}` (InfluxDB 1) or "
        f"`influx bucket create --name {database}` (InfluxDB 2)."
    )


class LineWriter:
    """One write of many lines."""

    def __init__(self, http: InfluxHttp, database: str, lines: Sequence[str]) -> None:
        self._http = http
        self._database = database
        self._lines = lines
        self._refused: dict[int, str] = {}

    def write(self) -> dict[int, str]:
        """Returns the index of each refused line, with the reason."""
        indices = range(len(self._lines))
        for at in indices[::LINES_PER_REQUEST]:
            self._bisect(indices[at : at + LINES_PER_REQUEST])
        if self._refused:
            self._send([_KNOWN_GOOD_LINE])  # the server may refuse every line by now
        return dict(sorted(self._refused.items()))

    def _bisect(self, indices: Sequence[int], *, again: bool = False) -> None:
        """Versions differ in what they keep of a refused batch, so bisect to find the bad lines."""
        try:
            self._send([self._lines[index] for index in indices])
            return
        except Refusal as refusal:
            if refusal.status not in _BAD_LINE_OR_TOO_LARGE:
                raise
            said = refusal.said
        if not self._refused:
            # A proxy, or InfluxDB 3 at one of its caps, refuses good lines in the same way.
            self._send([_KNOWN_GOOD_LINE])
        tables = defaultdict(list)
        for index in indices:
            tables[self._lines[index].partition(",")[0]].append(index)
        if len(tables) > 1:
            for of_one_table in tables.values():
                self._bisect(of_one_table)
        elif not _refuses_all(said, next(iter(tables)), len(indices)):
            self._bisect(indices[: len(indices) // 2])
            self._bisect(indices[len(indices) // 2 :])
        elif again:
            self._refused |= dict.fromkeys(indices, _DROPPED.sub("dropped=1", said))
        else:
            self._bisect(indices, again=True)

    def _send(self, lines: list[str]) -> None:
        try:
            self._http.write(lines)
        except Refusal as refusal:
            if not refusal.database_is_missing:
                raise
            try:
                self._http.query(f"CREATE DATABASE {quoted_name(self._database)}", "POST")
            except Refusal:
                raise StoreError(how_to_create(self._database)) from None
            self._http.write(lines)


def _refuses_all(said: str, table: str, count: int) -> bool:
    """InfluxDB 1 and 2 may count too few lines, never too many. In 3, a column has one type."""
    if dropped := _DROPPED.search(said):
        return count in (1, int(dropped[1]))
    return count == 1 or (table == "reading" and bool(_COLUMN_OF_EVERY_READING.search(said)))
