"""A loopback proxy in front of InfluxDB, for the answers that version 1.6 does not give."""

import http.client
import json
import math
import re
import socket
import struct
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

RESET = "reset"
RESET_AFTER_STORING = "reset after storing"
_UNITS_NS = {"": 1, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
_SEARCHING_SHOW = re.compile(
    r'SHOW (?:TAG VALUES FROM (.+) WITH KEY = "(\w+)"|MEASUREMENTS(?= WHERE))(?: WHERE (.+))?'
)


class Request(NamedTuple):
    path: str
    statement: str
    body: bytes
    headers: dict[str, str]
    database: str


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        parts = urlsplit(self.path)
        statement, database = (parse_qs(parts.query).get(key, [""])[0] for key in ("q", "db"))
        request = Request(parts.path, statement, body, self.headers, database)
        verdict = self.server.rule(request)
        if verdict in (None, RESET_AFTER_STORING):
            with closing(http.client.HTTPConnection("127.0.0.1", self.server.behind)) as link:
                link.request(self.command, self.path, body, dict(self.headers))
                response = link.getresponse()
                verdict = verdict or (response.status, response.read())
        if verdict in (RESET, RESET_AFTER_STORING):
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
            return
        self.send_response(verdict[0])
        self.send_header("Content-Length", str(len(verdict[1])))
        self.end_headers()
        self.wfile.write(verdict[1])

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Proxy(ThreadingHTTPServer):
    """`rule(request)` gives None to pass it on, (status, body), or one of the two resets."""

    def __init__(self, influx):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.behind = influx.port
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.rule = lambda request: None

    def handle_error(self, *_):
        """A client that was killed is no news."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Influx3:
    """A rule that holds InfluxDB 1.6 to the limits of 3 Core, as read in the source of 3.10.

    Each write adds a file to every ten-minute chunk that it touches, as if a snapshot followed it.
    """

    FILE_LIMIT = 432
    CHUNK_NS = 600 * 10**9
    LOOK_BACK_NS = 86400 * 10**9

    def __init__(self, influx):
        self.influx = influx
        self.queries = []
        self._files = defaultdict(Counter)
        self._types = {}
        self._databases = set()

    def __call__(self, request):
        if request.path == "/write":
            return self._write(request.database, request.body.decode().splitlines(), request.body)
        if request.path == "/query":
            self.queries.append(request.statement)
            return self._query(request.database, request.statement)
        return 200, b'{"version": "3.10.1"}'

    def _write(self, database, lines, body):
        if not re.fullmatch(r"[A-Za-z0-9][\w-]*(/[\w-]+)?", database, re.ASCII):
            said = "invalid character in database or rp name: must be ASCII, containing only "
            return _error(400, said + "letters, numbers, underscores, or hyphens")
        if len(body) > 10 * 2**20:
            return _error(413, "max request size (10485760 bytes) exceeded")
        if not lines:
            return _error(400, "incoming write was empty")
        chunks = set()
        for line in lines:
            table, last = re.match("[^, ]+", line)[0], line.rpartition(" ")[2]
            # A column has one type for all time, and a refused write stores nothing.
            if value := re.search(r"[ ,]value=[-+.\de]+(i?)[ ,]", line):
                kind = "integer" if value[1] else "float"
                if (known := self._types.setdefault((database, table), kind)) != kind:
                    kinds = "expected iox::column_type::field::{}, got iox::column_type::field::{}"
                    said = f"invalid column type for column 'value', {kinds.format(known, kind)}"
                    return _error(400, said)
            chunks.add((table, (time.time_ns() if "=" in last else int(last)) // self.CHUNK_NS))
        if database not in self._databases:
            self.influx.query(f'CREATE DATABASE "{database}"')
            self._databases.add(database)
        for table, chunk in chunks:
            self._files[database, table][chunk] += 1
        return None

    def _query(self, database, statement):
        if re.match("CREATE|DELETE|DROP|SHOW USERS", statement) or " SLIMIT " in statement:
            return _result(error="This feature is not implemented")
        if database not in self._databases:
            return _result(error=f"Database {database} not found")
        show = _SEARCHING_SHOW.fullmatch(statement)
        if statement.startswith("SHOW") and not show:
            return None  # it reads only the catalogue
        start_ns, end_ns = self._range_ns(statement)
        conditions = [show[3]] if show and show[3] else []
        if show and (start_ns, end_ns) == (-math.inf, math.inf):
            start_ns = time.time_ns() - self.LOOK_BACK_NS
            conditions.append(f"time >= {start_ns}")
        tables = re.findall(r'"(\w+)"', " ".join(re.findall(r'FROM ((?:"\w+",? ?)+)', statement)))
        tables = tables or [table for name, table in list(self._files) if name == database]
        for table in tables:
            files = sum(
                count
                for chunk, count in list(self._files[database, table].items())
                if start_ns < (chunk + 1) * self.CHUNK_NS and chunk * self.CHUNK_NS < end_ns
            )
            if files > self.FILE_LIMIT:
                said = f"Query would scan {self.FILE_LIMIT} Parquet files, exceeding the file limit"
                return _result(error=f"datafusion error: External error: {said}.")
        return self._show(database, tables, show[2], " AND ".join(conditions)) if show else None

    def _range_ns(self, statement):
        start_ns, end_ns = -math.inf, math.inf
        bounds = re.findall(r"time ([<>])=? (now\(\) - )?(-?\d+)(ms|[smhd]?)", statement)
        for side, ago, number, unit in bounds:
            at_ns = int(number) * _UNITS_NS[unit]
            at_ns = time.time_ns() - at_ns if ago else at_ns
            start_ns, end_ns = (at_ns, end_ns) if side == ">" else (start_ns, at_ns)
        return start_ns, end_ns

    def _show(self, database, tables, key, where):
        """Version 1 answers from its index, whatever the time. Version 3 searches the points."""
        series = []
        for table in tables:
            query = f'SELECT * FROM "{table}" WHERE {where} GROUP BY * LIMIT 1'
            rows = self.influx.query(query, database)
            if key and (values := sorted({row[key] for row in rows if row.get(key)})):
                values = [[key, value] for value in values]
                series.append({"name": table, "columns": ["key", "value"], "values": values})
            elif rows and not key:
                series.append({"name": "measurements", "columns": ["name"], "values": [[table]]})
        return _result(series=series)


def _error(status, said):
    return status, json.dumps({"error": said}).encode()


def _result(**result):
    return 200, json.dumps({"results": [{"statement_id": 0, **result}]}).encode()
