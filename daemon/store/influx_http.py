"""HTTP calls to `/write` and `/query`, the only API that InfluxDB 1, 2 and 3 all support."""

import base64
import re
from collections.abc import Mapping
from typing import Any

import msgspec
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from temcal.daemon.config.secrets import Secret
from temcal.daemon.config.services import InfluxDb
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.redaction import redact
from temcal.daemon.store.base import StoreError

CONNECT_TIMEOUT_MS = 5_000
REPLY_TIMEOUT_MS = 30_000


class Refusal(StoreError):
    """The server answered with an error."""

    def __init__(self, message: str, status: int, said: str) -> None:
        super().__init__(message)
        self.status = status
        self.said = said

    @property
    def database_is_missing(self) -> bool:
        return bool(
            re.search(r"database not found|Database \S+ not found|no dbrp mapping", self.said)
        )


class Table(msgspec.Struct):
    columns: list[str]
    values: list[list[Any]] = []
    tags: dict[str, str] = {}
    partial: bool = False


class _Result(msgspec.Struct):
    series: list[Table] = []
    error: str | None = None


class _Answer(msgspec.Struct):
    results: list[_Result] = []
    error: str | None = None


def quoted_text(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


def quoted_name(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


class InfluxHttp:
    def __init__(self, settings: InfluxDb) -> None:
        self._settings = settings
        self._client = InfluxDBClient(
            url=str(settings.url),
            timeout=(CONNECT_TIMEOUT_MS, REPLY_TIMEOUT_MS),
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )

    def close(self) -> None:
        self._client.api_client.rest_client.pool_manager.clear()
        self._client.close()

    def write(self, lines: list[str]) -> None:
        self._call("POST", "/write", {"precision": "ns"}, "\n".join(lines).encode())

    def query(self, statement: str, method: str = "GET") -> list[Table]:
        body, _ = self._call(method, "/query", {"q": statement, "epoch": "ns"})
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except (msgspec.DecodeError, UnicodeError):
            raise StoreError(
                f"What answers at {self._settings.url} is not InfluxDB. Check influxdb.url."
            ) from None
        # A failed statement still comes with status 200.
        if said := answer.error or next((r.error for r in answer.results if r.error), None):
            raise self._refusal(200, said)
        return [table for result in answer.results for table in result.series]

    def version(self) -> str:
        return str(
            self._call("GET", "/ping", {})[1].get("X-Influxdb-Version", "of unknown version")
        )

    def _call(
        self, method: str, path: str, parameters: dict[str, str], body: bytes | None = None
    ) -> tuple[bytes, Mapping[str, str]]:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        try:
            if (credentials := self._settings.credentials()) is not None:
                # As a Secret, so that it is redacted if a proxy quotes the request.
                encoded = Secret(base64.b64encode(credentials.encode()).decode())
                headers["Authorization"] = f"Basic {encoded.reveal()}"
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=[("db", self._settings.bucket), *parameters.items()],
                header_params=headers,
                body=body or b"",
                _preload_content=False,
                _return_http_data_only=True,
            )
            content = response.data
        except ApiException as error:
            said = error.body or error.reason or ""
            said = said.decode(errors="replace") if isinstance(said, bytes) else str(said)
            raise self._refusal(error.status or 0, said) from None
        except UsageError as error:
            raise StoreError(str(error)) from None
        except (HTTPError, OSError) as error:
            raise StoreError(self._unreachable(error)) from None
        # A proxy's login page has status 200, which must not count as a stored batch.
        if path == "/write" and response.status != 204:
            raise self._refusal(response.status, "a write must be answered with 204")
        return content, response.headers

    def _unreachable(self, error: BaseException) -> str:
        while error.__cause__ is not None:
            error = error.__cause__
        return (
            f"InfluxDB at {self._settings.url} cannot be reached: {redact(str(error))}. "
            "Check that it runs, and influxdb.url."
        )

    def _refusal(self, status: int, said: str) -> Refusal:
        said = " ".join(redact(said).split())[:300]
        if status == 401:
            remedy = " Check influxdb.username and influxdb.password, or influxdb.token."
        elif status == 403:
            remedy = f' Let this user read and write "{self._settings.bucket}".'
        elif re.search("db name|database or rp name", said):
            remedy = " Change influxdb.bucket."
        elif "certificate" in said.lower():
            remedy = " Check influxdb.ca_file, and that the certificate names this host."
        else:
            remedy = ""
        outcome = f"answered {status}" if status else "cannot be used"
        message = f"InfluxDB at {self._settings.url} {outcome}: {said}.{remedy}"
        return Refusal(message, status, said)
