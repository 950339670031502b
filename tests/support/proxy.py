"""A loopback proxy in front of InfluxDB, for the answers that version 1.6 does not give."""

import http.client
import socket
import struct
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

RESET = "reset"
RESET_AFTER_STORING = "reset after storing"


class Request(NamedTuple):
    path: str
    statement: str
    body: bytes
    headers: dict[str, str]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        parts = urlsplit(self.path)
        request = Request(parts.path, parse_qs(parts.query).get("q", [""])[0], body, self.headers)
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
