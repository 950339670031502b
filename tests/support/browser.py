"""The system's Chromium, kept off the network, and plain HTTP to a bench's server."""

import http.client
import json
from contextlib import closing, contextmanager
from typing import NamedTuple

from playwright.sync_api import expect, sync_playwright

from tests.support.services import port_is_open, program, wait_until

LAB_HOST = "lab.test"
"""The one name that the browser resolves, to loopback."""
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    f"--host-resolver-rules=MAP {LAB_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_MS = 90_000


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program("chromium"), args=_FLAGS)) as it,
    ):
        yield it


@contextmanager
def visit(browser, url, *, allowed=(), width=1440, **options):
    """A page that must end without a console error, but those that hold an `allowed` text."""
    with closing(browser.new_context(viewport={"width": width, "height": 900}, **options)) as tab:
        page, errors = tab.new_page(), []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda m: m.type in ("error", "warning") and errors.append(m.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(url)
        yield page
        assert [text for text in errors if not any(word in text for word in allowed)] == []


def serve(bench, *roles):
    """`Bench.start` waits in an event loop of its own, which cannot run beside Playwright's."""
    daemon = bench.start(*roles, wait=False)
    wait_until(lambda: not daemon.is_running or port_is_open(bench.web_port), "the server")
    assert daemon.is_running, daemon.output
    return daemon


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def fetch(port, path, body=None, *, token=None, **headers):
    """GET, or POST if there is a body. Header names take _ for -."""
    sent = {name.replace("_", "-"): value for name, value in headers.items()}
    if token:
        sent["Authorization"] = f"Bearer {token}"
    content = json.dumps(body) if isinstance(body, dict) else body
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET" if body is None else "POST", path, content, sent)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
