"""Sends one message to one target. A URL is a secret, so no error here quotes any part of one."""

import asyncio
import importlib
import ipaddress
import os
import ssl
from urllib.parse import urlsplit

import msgspec

from temcal.daemon.alert import wording
from temcal.daemon.bus.api.alerts import Notice
from temcal.daemon.config.alerts import Target, check_http_url
from temcal.daemon.config.secrets import Secret
from temcal.daemon.core.errors import JobError, UsageError

# The receiver rejected this message's content. Other messages may still be accepted.
_REFUSED_CONTENT = (400, 409, 413, 422)


class DeliveryError(JobError):
    def __init__(self, problem: str, *, refused_content: bool = False) -> None:
        super().__init__(problem)
        self.refused_content = refused_content


async def prepare(target: Target) -> None:
    """Import the library in a thread, before the first alert has to wait for it."""
    await asyncio.to_thread(importlib.import_module, "aiohttp" if target.webhook else "apprise")


async def send(target: Target, notice: Notice) -> None:
    if target.webhook is not None:
        await request(target.webhook, msgspec.json.encode(notice), target.timeout_s)
    elif target.apprise is not None:
        # apprise has timeouts of its own. Giving up before it does would send the message twice.
        await asyncio.to_thread(_send_with_apprise, _revealed(target.apprise), notice)


def _revealed(url: Secret) -> str:
    try:
        return url.reveal().strip()
    except UsageError as error:
        raise DeliveryError(str(error)) from None


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


async def request(secret_url: Secret, json: bytes | None, timeout_s: float) -> None:
    """POST `json`, or GET without it."""
    import aiohttp

    url = _revealed(secret_url)
    try:
        check_http_url(url)
        async with (
            aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(total=timeout_s), trust_env=not _is_loopback(url)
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
        raise DeliveryError('Its URL is not like "https://host/path".') from None
    except (aiohttp.ClientError, OSError) as error:
        number = getattr(error, "errno", None) or 0
        why = os.strerror(number) if number > 0 else type(error).__name__
        raise DeliveryError(f"It cannot be reached: {why}.") from None
    if not 200 <= status < 300:
        raise DeliveryError(
            f"It answered HTTP {status}.", refused_content=status in _REFUSED_CONTENT
        )


def _send_with_apprise(url: str, notice: Notice) -> None:
    import apprise

    sender = apprise.Apprise(asset=apprise.AppriseAsset(app_id="temcal", app_desc="temcal"))
    if not sender.add(url):
        raise DeliveryError("apprise does not understand its URL. See apprise's list of services.")
    subject, body = wording.letter(notice)
    resolved = notice.state == "resolved"
    sent = sender.notify(
        body,
        subject,
        notify_type=apprise.NotifyType.SUCCESS if resolved else apprise.NotifyType.FAILURE,
        body_format=apprise.NotifyFormat.TEXT,
    )
    if not sent:
        raise DeliveryError("apprise could not send it. Check its host, port and password.")
