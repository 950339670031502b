"""Sends one message to one recipient. A URL is a secret, so no error here quotes one."""

import asyncio
import copy
import hashlib
import importlib
import os
import ssl
import threading
import urllib.request
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import msgspec

from temcal.daemon.alert import apprise_urls, wording
from temcal.daemon.bus.api.alerts import Notice
from temcal.daemon.config.alerts import Target, check_http_url
from temcal.daemon.config.secrets import Secret
from temcal.daemon.config.web import is_loopback
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError

CONNECTIONS_PER_SERVICE = 3
_LOOPBACK = "localhost,127.0.0.1,127.0.0.0/8,::1"
# The receiver rejected this message's content. Other messages may still be accepted.
_REFUSED_CONTENT = (400, 409, 413, 422)
_NOT_HTTP = 'Its URL is not like "https://host/path".'
_NOT_APPRISE = "apprise does not understand its URL. See apprise's list of services."
_DROPPED = "apprise leaves it out. Check its spelling, and put commas between recipients."


class DeliveryError(JobError):
    def __init__(self, problem: str, *, refused_content: bool = False) -> None:
        super().__init__(problem)
        self.refused_content = refused_content


class Recipient(NamedTuple):
    """A webhook, a mail address, or one chat, topic or number of another service."""

    key: str
    """Identifies it in the state file, without giving away its URL."""
    label: str
    """Empty if the target has no other."""
    send: Callable[[Notice], Awaitable[None]]
    defect: str | None = None
    """Why nothing can be sent to it, if that is known without trying."""
    url_digest: str = ""
    """Shows that the URL has changed. It is too short to confirm a guessed password."""

    async def attempt(self, notice: Notice) -> DeliveryError | None:
        try:
            await self.send(notice)
        except Exception as error:
            return _without_url(error)
        return None

    def explain(self, problem: object) -> str:
        return f"To {self.label}: {problem}" if self.label else str(problem)


def _without_url(error: Exception) -> DeliveryError:
    if isinstance(error, DeliveryError):
        return error
    return DeliveryError(f"Sending failed with {type(error).__name__}.")


async def prepare(target: Target) -> None:
    """Import the library in a thread, before the first alert has to wait for it."""
    await asyncio.to_thread(importlib.import_module, "aiohttp" if target.webhook else "apprise")


async def recipients_of(target: Target) -> list[Recipient]:
    """Sends nothing. If the URL cannot be used, there is one recipient, with a defect."""
    if target.apprise is not None:
        _exempt_loopback_from_proxy()
    try:
        return await asyncio.to_thread(_recipients, target)
    except Exception as error:
        return [_defective("", "", str(_without_url(error)))]


def _recipients(target: Target) -> list[Recipient]:
    if (webhook := target.webhook) is not None:
        url = _http_url(webhook)
        found = [
            Recipient("", "", lambda n: request(webhook, msgspec.json.encode(n), target.timeout_s))
        ]
    else:
        assert target.apprise is not None
        found = _apprise_recipients(url := _revealed(target.apprise))
    return [each._replace(url_digest=_digest(url)[:4]) for each in found]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _defective(key: str, label: str, defect: str) -> Recipient:
    return Recipient(key, label, partial(_fail, defect), defect)


async def _fail(problem: str, _: Notice) -> None:
    raise DeliveryError(problem)


def _exempt_loopback_from_proxy() -> None:
    """apprise has no setting for it, and follows the environment."""
    proxies = urllib.request.getproxies_environment()
    exempt = proxies.pop("no", "")
    if proxies and exempt != "*" and _LOOPBACK not in exempt:
        os.environ["no_proxy"] = f"{exempt},{_LOOPBACK}".lstrip(",")


def _revealed(url: Secret) -> str:
    try:
        return url.reveal().strip()
    except UsageError as error:
        raise DeliveryError(str(error)) from None


def _http_url(secret_url: Secret) -> str:
    try:
        check_http_url(url := _revealed(secret_url))
    except ValueError:
        raise DeliveryError(_NOT_HTTP) from None
    return url


async def request(secret_url: Secret, json: bytes | None, timeout_s: float) -> None:
    """POST `json`, or GET without it."""
    import aiohttp

    url = _http_url(secret_url)
    try:
        is_local = is_loopback(urlsplit(url).hostname or "")
        async with (
            aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(total=timeout_s), trust_env=not is_local
            ) as session,
            session.request(
                "GET" if json is None else "POST",
                url,
                data=json,
                headers={"User-Agent": "temcal", "Content-Type": "application/json"},
                # A redirected POST arrives as a GET, without its message.
                allow_redirects=json is None,
            ) as response,
        ):
            status = response.status
    except TimeoutError:
        raise DeliveryError(f"It did not answer within {timeout_s:g} s.") from None
    except (aiohttp.ClientSSLError, ssl.SSLError):
        raise DeliveryError("Its certificate could not be verified, or TLS failed.") from None
    except ValueError:
        raise DeliveryError(_NOT_HTTP) from None
    except (aiohttp.ClientError, OSError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number) if number > 0 else type(error).__name__
        raise DeliveryError(f"It cannot be reached: {why}.") from None
    if not 200 <= status < 300:
        raise DeliveryError(
            f"It answered HTTP {status}.", refused_content=status in _REFUSED_CONTENT
        )


def _apprise_recipients(urls: str) -> list[Recipient]:
    """apprise says only whether all of a URL's recipients got a message, so each gets its own."""
    found: dict[str, Recipient] = {}
    for number, (service, dropped) in enumerate(apprise_urls.parse(urls)):
        if service is None:
            key = _digest(f"{number}/")
            found[key] = _defective(key, f"recipient {len(found) + 1}", _NOT_APPRISE)
            continue
        connections = asyncio.Semaphore(CONNECTIONS_PER_SERVICE)
        for identity, address, single in _split(service):
            key, label = _digest(f"{number}/{identity}"), address or f"recipient {len(found) + 1}"
            found.setdefault(
                key, Recipient(key, label, partial(_send_from_thread, single, connections))
            )
        for position, address in enumerate(dropped):
            key = _digest(f"{number}/dropped/{address or position}")
            found[key] = _defective(key, address or f"a recipient in URL {number + 1}", _DROPPED)
    if not found:
        raise DeliveryError("Its URL has no valid recipient.")
    return [
        each if len(found) > 1 or each.defect == _DROPPED else each._replace(label="")
        for each in found.values()
    ]


def _split(service: Any) -> Iterator[tuple[object, str | None, Any]]:
    """Each recipient's identity, its address if that is no secret, and a service for it alone."""
    from apprise.plugins.email import NotifyEmail

    if isinstance(service, NotifyEmail):
        copied = [(service.names.get(a, False), a) for a in sorted(service.cc | service.bcc)]
        for name, address in (*service.targets, *copied):
            single = _changed(service, targets=[(name, address)], cc=set(), bcc=set())
            yield address.lower(), address, single
        return
    for attribute in ("targets", "topics", "channels"):
        members = getattr(service, attribute, None)
        # A service's length is its number of requests. If that differs, the list is not all.
        if isinstance(members, list) and len(members) == len(service) > 1:
            for member in members:
                yield member, None, _changed(service, **{attribute: [member]})
            return
    yield "", None, service


def _changed(service: Any, **attributes: object) -> Any:
    vars(changed := copy.copy(service)).update(attributes)
    return changed


async def _send_from_thread(service: Any, connections: asyncio.Semaphore, notice: Notice) -> None:
    """Not in the shared pool of threads, which a hanging server could use up.

    apprise has timeouts of its own. Giving up before it does would send the message twice.
    """
    async with connections:
        sent: Future[None] = Future()
        job = partial(_send_with_apprise, service, notice)
        threading.Thread(target=tasks.settle, args=(sent, job), name="apprise", daemon=True).start()
        await asyncio.wrap_future(sent)


def _send_with_apprise(service: Any, notice: Notice) -> None:
    import apprise

    sender = apprise.Apprise(service, asset=service.asset)
    subject, body = wording.letter(notice)
    resolved = notice.state == "resolved"
    sent = sender.notify(
        body,
        subject,
        notify_type=apprise.NotifyType.SUCCESS if resolved else apprise.NotifyType.FAILURE,
        body_format=apprise.NotifyFormat.TEXT,
    )
    if not sent:
        raise DeliveryError(
            "apprise could not send it. Check its address, host, port and password."
        )
