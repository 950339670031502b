"""Both ends of an alert on loopback: a thermometer that a test sets, and a real HTTP server."""

import email
import email.policy
import json
import socket
import socketserver
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.services import free_port, wait_until


class _Served:
    def __init__(self):
        self.port = free_port()
        self._server = None

    def start(self):
        self._server = self._make_server()
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Webhook(_Served):
    """Answers with `status`, or with what that makes of the content if it is a function.

    What it accepts is in `posts`, each with the time it `arrived_ns`.
    """

    def __init__(self, path="/hook"):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}{path}"
        self.status = 200
        self.posts, self.tries, self.gets = [], 0, 0

    def _make_server(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = hook.status(content) if callable(hook.status) else hook.status
                if status == 200:
                    hook.posts.append(content | {"arrived_ns": time.time_ns()})
                hook.tries += 1
                self._answer(status)

            def do_GET(self):
                hook.gets += 1
                self._answer(200)

            def _answer(self, status):
                with suppress(OSError):
                    self.send_response(status)
                    self.send_header("Location", "/elsewhere")
                    self.send_header("Content-Length", "0")
                    self.end_headers()

            def log_message(self, *_):
                pass

        return ThreadingHTTPServer(("127.0.0.1", self.port), Handler)

    @property
    def seen(self):
        return [(post["rule"], post["reason"]) for post in self.posts]

    def wait_for(self, count):
        wait_until(lambda: len(self.posts) >= count, f"message {count}", every_s=0.02)
        return self.posts[count - 1]


class Mailbox(list):
    """A real SMTP server. It holds what it accepts, and refuses the addresses in `refused`."""

    def __init__(self):
        self.port, self.refused, self.refusals = free_port(), set(), 0
        self.url = self.url_for("to=ops@lab.test")
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port)

    def url_for(self, recipients):
        return f"mailto://127.0.0.1:{self.port}?from=bench@lab.test&{recipients}"

    def labels_for(self, address):
        """Such as "FIRING: range"."""
        return [" ".join(m["Subject"].split()[1:3]) for m in self if address in m.recipients]

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.refused:
            self.refusals += 1
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        message.recipients = envelope.rcpt_tos
        self.append(message)
        return "250 OK"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()


class Thermometer(_Served):
    """An SCPI instrument whose channel `room` reads `value`."""

    def __init__(self, value=23.0):
        super().__init__()
        self.value = value
        self.polls = 0
        self._links = []

    def toml(self, interval="0.1s"):
        return (
            f'[instruments.logger]\ndriver = "scpi"\ninterval = "{interval}"\n'
            f'resource = "TCPIP::127.0.0.1::{self.port}::SOCKET"\n'
            'channels.room = { query = "TEMP?", unit = "degC" }\n'
        )

    def hold(self, value, polls):
        self.value, until = value, self.polls + polls
        wait_until(lambda: self.polls >= until, "polls", every_s=0.02)

    def _reply(self, line):
        if line.startswith(b"TEMP?"):
            self.polls += 1
            return b"%r\n" % self.value
        if line.startswith(b"*IDN?"):
            return b"temcal,thermometer,SIMULATED,1\n"
        return b"1\n" if b"OPC?" in line else b'0,"No error"\n' if b"?" in line else b""

    def _make_server(self):
        thermometer = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                thermometer._links.append(self.connection)
                with suppress(OSError):
                    for line in self.rfile:
                        self.wfile.write(thermometer._reply(line))

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = daemon_threads = True

        return Server(("127.0.0.1", self.port), Handler)

    def stop(self):
        super().stop()
        for link in self._links:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
