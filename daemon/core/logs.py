"""Logs on standard error: readable on a terminal, JSON otherwise, and never with a secret."""

import logging
import os
import sys
import time
from collections.abc import Callable, MutableMapping
from typing import Any

import structlog

from temcal.daemon.core.output import never_blocking
from temcal.daemon.core.redaction import redact

Log = structlog.typing.FilteringBoundLogger


def get_log(**context: object) -> Log:
    log: Log = structlog.get_logger(**context)
    return log


def stderr_log() -> Log:
    """For a command or a user's script, whose stdout and log settings must be left alone."""
    log: Log = structlog.wrap_logger(
        structlog.WriteLogger(sys.stderr),
        processors=[_name_exception, _redact, structlog.processors.KeyValueRenderer()],
        wrapper_class=structlog.make_filtering_bound_logger("warning"),
    )
    return log


def _redact(_logger: object, _level: str, entry: MutableMapping[str, Any]) -> dict[str, Any]:
    return {key: redact(v) if isinstance(v, str) else v for key, v in entry.items()}


class _Forward(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = min(record.levelno // 10 * 10, logging.CRITICAL)
        get_log().log(level, record.getMessage(), library=record.name, exc_info=record.exc_info)


class _StderrLogger:
    """Unlike structlog's own, it holds no lock, so a write may itself log."""

    def msg(self, line: str) -> None:
        sys.stderr.buffer.write(f"{line}\n".encode(errors="backslashreplace"))

    debug = info = warning = error = critical = exception = msg


def _report_dropped(lines: int) -> None:
    get_log().warning("lines were dropped while the output was blocked", lines=lines)


def configure_logs() -> None:
    """For a daemon. From here on, no write to `sys.stdout` or `sys.stderr` blocks or fails."""
    sys.stdout = never_blocking(sys.stdout, _report_dropped)
    sys.stderr = never_blocking(sys.stderr, _report_dropped)
    renderer: structlog.typing.Processor = (
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer(ensure_ascii=False)
    )
    debug = bool(os.environ.get("TEMCAL_DEBUG"))
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info if debug else _name_exception,
            _redact,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger("debug" if debug else "info"),
        logger_factory=lambda *_: _StderrLogger(),
    )
    logging.basicConfig(handlers=[_Forward()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    quiet_libraries()


def quiet_libraries() -> None:
    """These log faults that temcal handles and reports itself, and some quote credentials."""
    for library in ("amqtt", "transitions", "mqtt", "urllib3", "apprise", "pyvisa"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def _name_exception(
    _logger: object, _level: str, entry: MutableMapping[str, Any]
) -> MutableMapping[str, Any]:
    """Log an exception as its message and location, instead of a traceback."""
    given = entry.pop("exc_info", None)
    error = given[1] if isinstance(given, tuple) else sys.exception() if given is True else given
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, BaseException):
        entry["error"] = f"{type(error).__name__}: {error}"
        trace = error.__traceback__
        while trace is not None:
            entry["at"] = f"{trace.tb_frame.f_globals.get('__name__')}:{trace.tb_lineno}"
            trace = trace.tb_next
    return entry


class Throttle:
    """Rate limit for log messages: `burst` of each kind at once, then one in each period."""

    def __init__(
        self, period_s: float = 60.0, burst: int = 1, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._period_s = period_s
        self._burst = burst
        self._clock = clock
        self._next_due_s: dict[str, float] = {}

    def allows(self, kind: str = "") -> bool:
        now_s = self._clock()
        next_due_s = max(self._next_due_s.get(kind, now_s), now_s)
        if next_due_s - now_s > (self._burst - 1) * self._period_s:
            return False
        self._next_due_s[kind] = next_due_s + self._period_s
        return True
