"""Reads apprise URLs, and finds the recipients that apprise leaves out without an error."""

import logging
import re
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple
from urllib.parse import unquote

_DROPPED = re.compile(r"(Dropp\w+|Ignor\w+ (invalid|illegally)) (?!.*(Reply.To|Stanza))", re.I)
# apprise ends a list at a semicolon or an ampersand, and keeps only the last of a repeated key.
_LIST = re.compile(r"[?&;](?:to|cc|bcc)=([^&;]*(?:(?:;|&(?=[^&;]*@))[^&;=]*(?=[&;]|$))*)", re.I)
_QUOTED_NAME = re.compile(r'"[^"]*"(?!@)')
_LIKE_ADDRESS = re.compile(r"@|\w\.\w")
_warnings: ContextVar[list[str]] = ContextVar("apprise_warnings")


class Parsed(NamedTuple):
    service: Any
    """None if apprise does not understand the URL."""
    dropped: list[str | None]
    """For each recipient left out, its address if that is no secret."""


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _warnings.get([]).append(str(record.msg))


_COLLECTOR = _Collector()


def parse(urls: str) -> Iterator[Parsed]:
    import apprise
    from apprise.utils.parse import parse_urls

    logger = logging.getLogger("apprise")
    logger.propagate = False  # its messages quote credentials
    logger.addHandler(_COLLECTOR)
    logger.setLevel(logging.WARNING)
    asset = apprise.AppriseAsset(app_id="temcal", app_desc="temcal")
    for url in parse_urls(urls) or [urls]:  # type: ignore[no-untyped-call]
        warnings: list[str] = []
        _warnings.set(warnings)
        service = apprise.Apprise.instantiate(url, asset=asset)
        if hasattr(service, "bcc"):  # some malformed mail addresses do not even get a warning
            yield Parsed(service, list(_dropped_addresses(service, url)))
        else:
            yield Parsed(service, [None for text in warnings if _DROPPED.match(text)])


def _dropped_addresses(service: Any, url: str) -> Iterator[str | None]:
    members = (*service.targets, *service.cc, *service.bcc)
    kept = {str(m[-1] if isinstance(m, tuple | list) else m).lower() for m in members}
    listed = [unquote(text.replace("&", ",")) for text in _LIST.findall(url)]
    in_path = [t for t in service.parse_url(url).get("targets", ()) if t not in " ".join(listed)]
    for text in (*listed, *in_path):
        # A stray character can move a password into the path, or an option into the list.
        is_public = text in listed and not re.search("[=:]", text)
        for entry in re.split("[,;]", _QUOTED_NAME.sub("", text)):
            yield from (word if is_public else None for word in _unused_words(entry, kept))


def _unused_words(entry: str, kept: set[str]) -> Iterator[str]:
    """Words before an address are its owner's name, unless they look like an address."""
    words = re.findall(r"<[^<>]*>|[^\s<>:]+", entry)
    addresses = [word.strip("<> ") for word in words]
    last = max((n for n, address in enumerate(addresses) if address.lower() in kept), default=-1)
    if last < 0 and words:
        yield " ".join(entry.split())
        return
    for position, address in enumerate(addresses):
        is_name = position < last and (
            "@" not in address if words[last][0] == "<" else not _LIKE_ADDRESS.search(address)
        )
        if not is_name and address.lower() not in kept:
            yield address
