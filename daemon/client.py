r"""Read and control a bench from a script, on the bench's PC or on another.

On the bench's PC, stored readings can be read whether or not the daemon runs. This bench has none
yet:

>>> import pathlib, tempfile
>>> with tempfile.TemporaryDirectory() as folder:
...     file = pathlib.Path(folder, "bench.toml")
...     _ = file.write_text('[bench]\nname = "lab"\ndata_dir = "data"\n', encoding="utf-8")
...     with Client(file) as bench:
...         print(bench.latest())
...         try:
...             bench.history("room", start="2h")
...         except UsageError as error:
...             print(error)
{}
The store has no channel "room"...

`status`, `calibrate` and `note` need the running daemon:

    with Client("bench.toml") as bench:
        bench.wait_until_stable()
        calibration = bench.calibrate(label="overnight")
"""

import dataclasses
import time
import warnings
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
from temcal.daemon.core.readings import HIDDEN, Reading
from temcal.daemon.core.times import DAY_NS, NS_PER_S, parse_time_ns
from temcal.daemon.store import open_store
from temcal.daemon.store.one_unit import OneUnitStore

__all__ = ["Calibration", "Client", "History", "JobError", "Point", "UsageError", "Value"]


@dataclass(frozen=True)
class Value:
    """One stored reading of a channel, as `Client.latest` returns it."""

    time: datetime
    """When it was taken, in UTC."""
    value: float
    """In `unit`."""
    unit: str
    """Such as "degC" or "dBm"."""
    quality: str
    """How the reading may be used, such as "good" or "sweep"."""
    simulated: bool
    """Whether it comes from a simulated instrument."""


class History(NamedTuple):
    """A channel's readings in time order, as three arrays of one length."""

    time_s: NDArray[np.float64]
    """Seconds since 1970, UTC."""
    value: NDArray[np.float64]
    """All in one unit: the channel's present one, unless another was asked for."""
    quality: NDArray[np.str_]
    """Each reading's quality, such as "good" or "extrapolated"."""


@dataclass(frozen=True)
class Point:
    """A calibration's result at one frequency."""

    frequency: float
    """In Hz."""
    c_r: float | None
    """The calibration factor in (V/m)/√W. None where nothing could be measured."""
    sd: float | None
    """The standard deviation of the repeats, in the unit of `c_r`. None if it is unknown."""
    expanded: float | None
    """The expanded uncertainty of `c_r` at 95 % coverage, in %. None without `c_r`."""
    valid: bool
    """Whether the point passed every check. `temcal calibrations show` says why one did not."""


@dataclass(frozen=True)
class Calibration:
    """The result of a sweep, as `Client.calibrate` returns it."""

    id: str
    """Names the stored calibration, as for `temcal calibrations show`."""
    points: list[Point]
    """One for each frequency, in rising order. Points that are not valid are included."""
    simulated: bool = False
    """Whether it was measured with simulated instruments."""
    item: str = ""
    """The probe, as the run recorded it."""
    serial: str = ""
    """The probe's serial number, as the run recorded it."""


def _time_ns(given: datetime | str) -> int:
    if isinstance(given, datetime) and given.tzinfo is None:
        raise UsageError(f"{given} has no time zone. Give it one, such as tzinfo=datetime.UTC.")
    try:
        return parse_time_ns(given if isinstance(given, str) else given.isoformat())
    except ValueError as error:
        raise UsageError(str(error)) from None


class Client:
    """A connection to one bench. Use it in a `with` block, or call `close` afterwards.

    Methods block. They raise `UsageError` for a wrong request or token, and `JobError` if the job
    fails or the broker or store cannot be reached.
    """

    def __init__(self, bench_file: Path | str = "bench.toml", *, token: str | None = None) -> None:
        """Read `bench_file`. Nothing is connected until a method needs it.

        On another PC, the file needs only [bench] and [mqtt], and [influxdb] if it is used. `token`
        replaces the bench's token from the file, the environment or the data folder. Raises
        `UsageError` if the file is missing or not valid.
        """
        config = load_config(bench_file)
        if token is not None:
            bench = dataclasses.replace(config.bench, token=Secret(token))
            config = dataclasses.replace(config, bench=bench)
        self._name = config.name
        self._units = config.units
        self._session = BlockingSession(config)
        self._store = open_store(config)

    def close(self) -> None:
        """Close the connections to the broker and the store."""
        self._session.close()
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def status(self) -> dict[str, Any]:
        """Return the state of the roles, instruments, model and alerts.

        The keys are those of `temcal status --json`. If no role answers, "roles" is empty and
        "ready" is false. Raises `JobError` if the broker cannot be reached.
        """
        status = overview(self._name, self._session.run(lambda session: session.statuses()))
        return msgspec.json.decode(msgspec.json.encode(status), type=dict[str, Any])

    def latest(self) -> dict[str, Value]:
        """Return the last stored reading of each channel, by the channel's name.

        Check its `time` and `quality`: the reading is old if its instrument is down. Raises
        `JobError` if the store cannot be read.
        """
        readings = map(self._latest_so_far, self._store.channels(self._name))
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

    def _latest_so_far(self, channel: str) -> Reading | None:
        """A clock that was once ahead has left readings in the future."""
        found, now_ns = self._store.latest(self._name, channel), time.time_ns()
        if found and found.time_ns > now_ns + DAY_NS:
            for piece in self._store.readings(
                self._name, channel, now_ns - DAY_NS, now_ns + DAY_NS
            ):
                found = piece[-1]
        return found

    def history(
        self,
        channel: str,
        start: datetime | str = "24h",
        end: datetime | str = "now",
        *,
        unit: str | None = None,
    ) -> History:
        """Return a channel's stored readings from `start` up to, but not including, `end`.

        A time is a datetime with a time zone, or text: ISO 8601 (UTC unless it has an offset),
        "now", or a time ago such as "2h". Readings of the qualities "sweep", "aligning", "stale"
        and "withdrawn" are left out.

        All values are in `unit`, by default the channel's present one. If the range has readings in
        another, they are left out with a `UserWarning`. Nothing is converted.

        Raises `UsageError` for a channel that the store lacks or a time that is not valid, and
        `JobError` if the store cannot be read.
        """
        # Listing the channels takes InfluxDB 3 many queries, and the last reading only two.
        if not self._store.latest(self._name, channel) and channel not in (
            known := self._store.channels(self._name)
        ):
            raise UsageError(f'The store has no channel "{channel}". {suggestion(channel, known)}')
        during = _time_ns(start), _time_ns(end)
        if unit is None:
            unit = self._present_unit(channel) or ""
            for other in self._store.other_units(self._name, channel, unit, *during):
                remedy = f"To get them, pass unit={other.unit!r}."
                warnings.warn(f"{other.left_out_text(channel)} {remedy}", stacklevel=2)
        parts = [History(np.empty(0), np.empty(0), np.empty(0, np.str_))]
        for piece in self._store.readings(self._name, channel, *during):
            if shown := [r for r in piece if r.quality not in HIDDEN and r.unit == unit]:
                columns = zip(
                    *((r.time_ns / NS_PER_S, r.value, r.quality) for r in shown), strict=True
                )
                parts.append(History(*map(np.array, columns)))
        return History(*map(np.concatenate, zip(*parts, strict=True)))

    def _present_unit(self, channel: str) -> str | None:
        if channel in self._units:
            return self._units[channel]
        latest = self._store.latest(self._name, channel)
        return latest.unit if latest else None

    def wait_until_stable(
        self,
        channel: str = "room",
        *,
        within: float = 1.0,
        around: float | None = None,
        for_s: float = 600.0,
        timeout_s: float | None = None,
    ) -> float:
        """Wait until `channel` has stayed in a band for the last `for_s` seconds; return its mean.

        The band is `around` ± `within`, in the channel's unit. Without `around`, its centre is
        midway between the lowest and the highest reading. The readings must cover the period, with
        no gap longer than a third of `for_s`.

        Raises `JobError` after `timeout_s` seconds, or if the store cannot be read. Without
        `timeout_s` it waits indefinitely, even for a channel that has no readings.
        """
        began_s = time.monotonic()
        store = OneUnitStore(self._store, self._present_unit)
        while True:
            now_ns = time.time_ns()
            start_ns = now_ns - round(for_s * NS_PER_S)
            times_ns, values = store.series(self._name, channel, start_ns, now_ns)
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
        item: str | None = None,
        serial: str | None = None,
    ) -> Calibration:
        """Run a calibration sweep, wait for its end, and return the stored result.

        `frequencies_hz` lists the frequencies, `repeats` is the number of whole sweeps, and
        `field_v_per_m` is the field to level to. Each defaults to the bench's [calibration]
        settings. `label` is stored with the result. So are `item` and `serial`, which name the
        probe on the certificate. They default to [lab], but another item does not get its serial.
        If the script is interrupted or dies, the run stops and RF goes off.

        Raises `UsageError` for an argument that is out of range, and `JobError` if the run cannot
        start or stops early.
        """
        request = CalibrateRequest(
            frequencies_hz=() if frequencies_hz is None else tuple(map(float, frequencies_hz)),
            repeats=repeats,
            field_v_per_m=field_v_per_m,
            label=label or "",
            item=item or "",
            serial=serial or "",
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
        """Store `text` as a note by the author `by`. It is on disk when this returns.

        Raises `UsageError` unless `text` has 1 to 2000 characters and `by` at most 200, and
        `JobError` if the daemon is not running.
        """
        self._session.run(lambda session: session.note(Note(text, by)))
