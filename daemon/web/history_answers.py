"""The answers of the routes that read the store. `time_ms` counts milliseconds since 1970, UTC."""

from msgspec import Struct, field

from temcal.daemon.web.reduce import Trace


class Channels(Struct):
    units: dict[str, str]


class OtherUnit(Struct):
    """Readings that are left out, since the channel has another unit now."""

    unit: str
    first_ms: int
    last_ms: int


class Series(Struct, kw_only=True):
    """Each channel in buckets of `width_ms`, each timed at its middle."""

    start: str = field(name="from")
    end: str = field(name="to")
    width_ms: int
    series: dict[str, Trace]
    other_units: dict[str, list[OtherUnit]] = {}


class TimeInBand(Struct, kw_only=True):
    """Time in band. The percentage and seconds are as in `temcal report`.

    `share` and `minutes_*` count whole minutes, each in band only if all of its readings are.
    """

    in_band_percent: float | None
    recorded_seconds: float
    outside_seconds: float
    share: float | None
    minutes_outside: int
    minutes_recorded: int


class Event(Struct):
    time_ms: int
    kind: str
    text: str


class Events(Struct):
    events: list[Event]
    left_out: int


class Fit(Struct, kw_only=True):
    time_ms: int
    id: str | None = None
    usable: bool | None = None
    coefficient: float | None = None
    low: float | None = None
    high: float | None = None
    active_coefficient: float | None = None


class Fits(Struct):
    fits: list[Fit]


class HealthHistory(Struct):
    """Pairs of `time_ms` and a value. `poll_s` has them for each instrument."""

    poll_s: dict[str, list[tuple[int, float | None]]]
    backlog: list[tuple[int, float | None]]
