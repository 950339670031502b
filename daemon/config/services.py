"""`[mqtt]`, `[influxdb]`, `[journal]` and `[store]`: where readings are sent and kept."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from temcal.daemon.config.schema import (
    Parser,
    SettingError,
    existing_file,
    positive,
    setting,
    text,
)
from temcal.daemon.config.secrets import Secret, secret
from temcal.daemon.core.quantities import duration_s, size_bytes


@dataclass(frozen=True)
class Address:
    """A URL, with any credentials taken out of what is shown."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = field(default=None, repr=False)
    password: Secret | None = None

    @property
    def tls(self) -> bool:
        return self.scheme.endswith("s")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


def _address(default_ports: dict[str, int], example: str) -> Parser[Address]:
    def read(given: object) -> Address:
        try:
            parts = urlsplit(text(given))
            port = default_ports[parts.scheme] if parts.port is None else parts.port
            if parts.scheme not in default_ports or not parts.hostname or not port or parts.query:
                raise ValueError
            if " " in parts.hostname or "@" in parts.path or parts.fragment:
                raise ValueError
            parts.hostname.encode("idna")
        except (ValueError, KeyError):
            # The value is not quoted: it may hold a password.
            schemes = " or ".join(f"{scheme}://" for scheme in default_ports)
            raise ValueError(
                f'is not an address. Write {schemes}, a host and a port, as in "{example}".'
            ) from None
        return Address(
            parts.scheme,
            parts.hostname,
            port,
            parts.path.rstrip("/"),
            unquote(parts.username) if parts.username else None,
            Secret(unquote(parts.password)) if parts.password else None,
        )

    return read


mqtt_address = _address({"mqtt": 1883, "mqtts": 8883}, "mqtt://127.0.0.1:1883")
http_address = _address({"http": 80, "https": 443}, "http://127.0.0.1:8086")


def _database(given: object) -> str:
    if not text(given) or not text(given).isprintable():
        raise ValueError('must be the name of a database or bucket, such as "temcal".')
    return text(given)


@dataclass(frozen=True)
class Mqtt:
    url: Address = setting("url", mqtt_address)
    username: str | None = setting("username", text, None)
    password: Secret | None = setting("password", secret, None)
    ca_file: Path | None = setting("ca_file", existing_file, None)
    cert_file: Path | None = setting("cert_file", existing_file, None)
    key_file: Path | None = setting("key_file", existing_file, None)

    def __post_init__(self) -> None:
        if (self.ca_file or self.cert_file) and not self.url.tls:
            raise SettingError("url", "a certificate is given, so start it with mqtts://.")
        if self.password and not (self.username or self.url.username):
            raise ValueError('"password" needs "username". Add it.')

    def credentials(self) -> tuple[str | None, str | None]:
        password = self.password or self.url.password
        return self.username or self.url.username, password.reveal() if password else None


@dataclass(frozen=True)
class InfluxDb:
    url: Address = setting("url", http_address)
    bucket: str = setting("bucket", _database, "temcal")
    username: str | None = setting("username", text, None)
    password: Secret | None = setting("password", secret, None)
    token: Secret | None = setting("token", secret, None)
    ca_file: Path | None = setting("ca_file", existing_file, None)

    def __post_init__(self) -> None:
        if self.ca_file and not self.url.tls:
            raise SettingError("url", "a certificate is given, so start it with https://.")
        if self.password and self.token:
            raise ValueError('give "password" (InfluxDB 1) or "token" (2 and 3), not both.')
        if self.password and not (self.username or self.url.username):
            raise ValueError('"password" needs "username". Add it.')

    def credentials(self) -> str | None:
        """`user:password` for basic authentication, which every version of InfluxDB takes."""
        username = self.username or self.url.username
        if (given := self.token or self.password or self.url.password) is None:
            return None
        value = given.reveal()
        # InfluxDB 1.8 calls "user:password" a token; 2 and 3 ignore the name.
        return value if username is None and ":" in value else f"{username or 'temcal'}:{value}"


@dataclass(frozen=True)
class JournalSettings:
    limit_bytes: int = setting("limit", positive(size_bytes), 2_000_000_000)
    keep_s: float = setting("keep", duration_s, 7 * 86400.0)


@dataclass(frozen=True)
class StoreSettings:
    retention_s: float | None = setting("retention", positive(duration_s), None)
