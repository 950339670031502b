"""A bench, from a script, on its own PC or on another.

with Client("bench.toml") as bench:
    bench.wait_until_stable()
    calibration = bench.calibrate(label="overnight")
"""

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from temcal.daemon.bus import sweep_client
from temcal.daemon.bus.api.calibrations import FETCH_SUMMARY
from temcal.daemon.bus.api.command import Note
from temcal.daemon.bus.api.overview import overview
from temcal.daemon.bus.api.sweeps import CALIBRATE, CalibrateRequest, FetchRequest
from temcal.daemon.bus.blocking import BlockingSession
from temcal.daemon.config.bench import load_config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.config.secrets import Secret
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import HIDDEN
from temcal.daemon.core.times import NS_PER_S, parse_time_ns
from temcal.daemon.store import open_store

__all__ = ["Calibration", "Client", "History", "JobError", "Point", "UsageError", "Value"]


@dataclass(frozen=True)
class Value:
    time: datetime
    value: float
    unit: str
    quality: str
    simulated: bool


class History(NamedTuple):
    time_s: NDArray[np.float64]
    """Seconds since 1970, UTC."""
    value: NDArray[np.float64]
    quality: NDArray[np.str_]


@dataclass(frozen=True)
class Point:
    frequency: float
    """Hz."""
    c_r: float | None
    """(V/m)/√W. None where nothing could be measured."""
    sd: float | None
    expanded: float | None
    """%."""
    valid: bool


@dataclass(frozen=True)
class Calibration:
    id: str
    points: list[Point]
    simulated: bool = False


def _time_ns(given: datetime | str) -> int:
    if isinstance(given, datetime) and given.tzinfo is None:
        raise UsageError(f"{given} has no time zone. Give it one, such as tzinfo=datetime.UTC.")
    try:
        return parse_time_ns(given if isinstance(given, str) else given.isoformat())
    except ValueError as error:
        raise UsageError(str(error)) from None


class Client:
    """Methods block. They raise UsageError for a wrong request, and JobError if it fails."""

    def __init__(self, bench_file: Path | str = "bench.toml", *, token: str | None = None) -> None:
        """On another PC, the file needs only [bench] and [mqtt], and [influxdb] if it is used."""
        config = load_config(bench_file)
        if token is not None:
            bench = dataclasses.replace(config.bench, token=Secret(token))
            config = dataclasses.replace(config, bench=bench)
        self._name = config.name
        self._session = BlockingSession(config)
        self._store = open_store(config)

    def close(self) -> None:
        self._session.close()
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def status(self) -> dict[str, Any]:
        """As `temcal status --json` prints it."""
        status = overview(self._name, self._session.run(lambda session: session.statuses()))
        return msgspec.json.decode(msgspec.json.encode(status), type=dict[str, Any])

    def latest(self) -> dict[str, Value]:
        """Each channel's last stored reading. Look at its time: an instrument may be down."""
        readings = (self._store.latest(self._name, c) for c in self._store.channels(self._name))
        return {
            r.channel: Value(
                datetime.fromtimestamp(r.time_ns / NS_PER_S, UTC),
                r.value,
                r.unit,
                r.quality,
                r.simulated,
            )
            for r in readings
            if r is not None
        }

    def history(
        self, channel: str, start: datetime | str = "24h", end: datetime | str = "now"
    ) -> History:
        """Times are as for `temcal export`. Readings taken during a procedure are left out."""
        if channel not in (known := self._store.channels(self._name)):
            raise UsageError(f'The store has no channel "{channel}". {suggestion(channel, known)}')
        parts = [History(np.empty(0), np.empty(0), np.empty(0, np.str_))]
        for piece in self._store.readings(self._name, channel, _time_ns(start), _time_ns(end)):
            if shown := [reading for reading in piece if reading.quality not in HIDDEN]:
                columns = zip(
                    *((r.time_ns / NS_PER_S, r.value, r.quality) for r in shown), strict=True
                )
                parts.append(History(*map(np.array, columns)))
        return History(*map(np.concatenate, zip(*parts, strict=True)))

    def wait_until_stable(
        self,
        channel: str = "room",
        *,
        within: float = 1.0,
        around: float | None = None,
        for_s: float = 600.0,
        timeout_s: float | None = None,
    ) -> float:
        """Wait until the channel has stayed within ± `within` for `for_s`, and return its mean.

        The band's centre is `around`, or wherever the readings are. A gap is not stability: no
        stretch of more than a third of `for_s` may be without a reading.
        """
        began_s = time.monotonic()
        while True:
            now_ns = time.time_ns()
            start_ns = now_ns - round(for_s * NS_PER_S)
            times_ns, values = self._store.series(self._name, channel, start_ns, now_ns)
            if not values or np.diff([start_ns, *times_ns, now_ns]).max() > for_s * NS_PER_S / 3:
                why = "its readings do not cover that time"
            else:
                low, high = min(values), max(values)
                centre = (low + high) / 2 if around is None else around
                if centre - within <= low and high <= centre + within:
                    return float(np.mean(values))
                why = f"it went from {low:g} to {high:g}"
            if timeout_s is not None and time.monotonic() - began_s >= timeout_s:
                raise JobError(f"`{channel}` was not stable for {for_s:g} s: {why}.")
            time.sleep(min(5.0, max(0.2, for_s / 20), timeout_s or 5.0))

    def calibrate(
        self,
        *,
        frequencies_hz: Sequence[float] | None = None,
        repeats: int | None = None,
        field_v_per_m: float | None = None,
        label: str | None = None,
    ) -> Calibration:
        """Run a sweep, by default the one in the bench's file. If this script dies, RF goes off."""
        request = CalibrateRequest(
            frequencies_hz=() if frequencies_hz is None else tuple(map(float, frequencies_hz)),
            repeats=repeats,
            field_v_per_m=field_v_per_m,
            label=label or "",
            attached=True,
        )
        try:
            run_id = self._session.call(CALIBRATE, request).id
            self._session.run(lambda session: sweep_client.follow(session, run_id))
        except (KeyboardInterrupt, SystemExit):
            reason = "the script that started it was interrupted"
            self._session.run(lambda session: sweep_client.abort(session.call, reason))
            raise
        summary = self._session.call(FETCH_SUMMARY, FetchRequest(run_id))
        return msgspec.convert(summary, Calibration, from_attributes=True)

    def note(self, text: str, *, by: str = "") -> None:
        """Add a note to the bench's record. It is on disk when this returns."""
        self._session.run(lambda session: session.note(Note(text, by)))
