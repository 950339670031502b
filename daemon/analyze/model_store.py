"""Stores every fitted model, and when each was active, in an SQLite file in the data folder."""

import hashlib
import sqlite3
import time
import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from temcal.analysis.drift import DriftModel
from temcal.analysis.errors import InputError
from temcal.daemon.analyze.temperatures import memory_ns
from temcal.daemon.bus.api.models import ModelSummary, Scatter
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.files import set_aside, sqlite_version
from temcal.daemon.core.sqlite_reading import read_sqlite
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso

FILE = "models.db"
FORMAT_VERSION = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS model (
    id TEXT PRIMARY KEY, channel TEXT NOT NULL, configuration TEXT NOT NULL,
    fitted_ns INTEGER NOT NULL, usable INTEGER NOT NULL, tone_hz REAL,
    simulated INTEGER NOT NULL, zipped_json BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS model_by_time ON model (fitted_ns);
CREATE TABLE IF NOT EXISTS tenure (
    channel TEXT NOT NULL, configuration TEXT NOT NULL, from_ns INTEGER NOT NULL,
    model TEXT NOT NULL, misfit_sd REAL NOT NULL, PRIMARY KEY (channel, configuration, from_ns)
);
CREATE TABLE IF NOT EXISTS standing (
    channel TEXT NOT NULL, configuration TEXT NOT NULL, json BLOB NOT NULL,
    PRIMARY KEY (channel, configuration)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_MODEL = "SELECT id, channel, configuration, fitted_ns, tone_hz, simulated, zipped_json FROM model"


class DamagedError(UsageError):
    pass


class ModelKey(NamedTuple):
    """Each channel has separate models for each configuration."""

    channel: str
    configuration: str


class StoredModel(msgspec.Struct, frozen=True):
    id: str
    channel: str
    configuration: str
    fitted_ns: int
    tone_hz: float | None
    simulated: bool
    model: DriftModel

    @classmethod
    def of(
        cls,
        model: DriftModel,
        model_key: ModelKey,
        fitted_ns: int,
        tone_hz: float | None,
        simulated: bool,
    ) -> Self:
        # This exact text is hashed, so that the same fit has the same id in every release.
        named = f"Subject(channel={model_key.channel!r}, configuration={model_key.configuration!r})"
        digest = hashlib.sha256(f"{named}{tone_hz}{model.to_json()}".encode()).hexdigest()
        return cls(digest[:10], *model_key, fitted_ns, tone_hz, simulated, model)

    @property
    def model_key(self) -> ModelKey:
        return ModelKey(self.channel, self.configuration)

    def summary(self, state: "ModelState") -> ModelSummary:
        active = state.active == self.id
        # Through plain values, since the bus has its own structs for the model's parts.
        content = {
            **self.model.summary(),
            "id": self.id,
            "channel": self.channel,
            "configuration": self.configuration,
            "tone": self.tone_hz,
            "active": active,
            "pinned": active and state.pinned,
            "fitted": iso(self.fitted_ns // 1000 * 1000),
            "simulated": self.simulated,
        }
        return msgspec.convert(content, ModelSummary)


class ModelState(msgspec.Struct, frozen=True):
    """The present state of one channel's models in one configuration. Models are named by id."""

    active: str | None = None
    pinned: bool = False
    latest: str | None = None
    baseline: str | None = None
    """The model against which a change of coefficient is judged."""
    note: str | None = None
    misfit: str | None = None
    change: str | None = None
    scatter: Scatter | None = None


class ActivePeriod(NamedTuple):
    from_ns: int
    stored: StoredModel
    misfit_sd: float = 0.0
    """Residual SD in this period, in excess of the fit's."""


class ActivePeriods:
    """Which model corrects which time. The first model of a key also corrects all earlier times."""

    def __init__(self, active_periods: dict[ModelKey, list[ActivePeriod]]) -> None:
        self.of = active_periods
        self._starts_ns = {key: [t.from_ns for t in each] for key, each in active_periods.items()}

    def at(self, model_key: ModelKey, time_ns: int) -> ActivePeriod | None:
        if model_key not in self.of:
            return None
        return self.of[model_key][max(bisect_right(self._starts_ns[model_key], time_ns) - 1, 0)]

    @classmethod
    def among(cls, active_periods: Iterable[ActivePeriod]) -> Self:
        """Group periods by model key. Each key's periods must be in time order."""
        grouped: dict[ModelKey, list[ActivePeriod]] = {}
        for active_period in active_periods:
            grouped.setdefault(active_period.stored.model_key, []).append(active_period)
        return cls(grouped)

    def only(self, stored: StoredModel) -> "ActivePeriods":
        """A copy in which this model corrects all times of its channel and configuration."""
        before = self.of.get(stored.model_key, [ActivePeriod(EARLIEST_NS, stored)])
        instead = [
            each if each.stored.id == stored.id else ActivePeriod(each.from_ns, stored)
            for each in before
        ]
        return ActivePeriods({**self.of, stored.model_key: instead})

    @property
    def latest(self) -> dict[ModelKey, ActivePeriod]:
        return {model_key: active_periods[-1] for model_key, active_periods in self.of.items()}

    @property
    def history_ns(self) -> int:
        """How much temperature history these models need."""
        models = (
            active_period.stored.model
            for active_periods in self.of.values()
            for active_period in active_periods
        )
        return max(map(memory_ns, models), default=0)


class ModelStore:
    """Every call blocks. Only the process that holds the lock of `analyze` may write."""

    def __init__(self, data_dir: Path) -> None:
        self.file = data_dir / FILE

    @contextmanager
    def _opened(self, *, to_write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with (
                closing(sqlite3.connect(self.file, timeout=10))
                if to_write
                else read_sqlite(self.file)
            ) as db:
                sqlite_version(db, FORMAT_VERSION, self.file)
                yield db
        except InputError as error:
            raise UsageError(f"{self.file}: {error}") from None
        except sqlite3.OperationalError as error:
            raise JobError(f"{self.file} cannot be used: {error}.") from None
        except (sqlite3.Error, zlib.error, msgspec.DecodeError) as error:
            raise DamagedError(
                f"{self.file} is damaged: {error}. Restore it from a backup, or move it away to "
                "start with no models."
            ) from None

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """A file that was never written reads as empty, and is not created."""
        if self.file.exists():
            with self._opened(to_write=False) as db:
                if db.execute("PRAGMA user_version").fetchone()[0]:
                    yield db
                    return
        with closing(sqlite3.connect(":memory:")) as db:
            db.executescript(_SCHEMA)
            yield db

    def save(
        self,
        model_key: ModelKey,
        state: ModelState,
        fitted: Sequence[StoredModel] = (),
        active_period: ActivePeriod | None = None,
    ) -> None:
        """Save the state, new models and a new active period in one transaction."""
        with self._opened(to_write=True) as db:
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                db.executescript(_SCHEMA)
            with db:
                db.executemany(
                    "INSERT OR IGNORE INTO model VALUES (?,?,?,?,?,?,?,?)", map(_row, fitted)
                )
                content = msgspec.json.encode(state)
                db.execute("REPLACE INTO standing VALUES (?,?,?)", (*model_key, content))
                if active_period is not None:
                    # After a clock was set back, a later period would undo this one.
                    later = "channel = ? AND configuration = ? AND from_ns >= ?"
                    db.execute(
                        f"DELETE FROM tenure WHERE {later}", (*model_key, active_period.from_ns)
                    )
                    row = (
                        *model_key,
                        active_period.from_ns,
                        active_period.stored.id,
                        active_period.misfit_sd,
                    )
                    db.execute("INSERT INTO tenure VALUES (?,?,?,?,?)", row)

    def set_aside_if_damaged(self) -> Path | None:
        """A damaged file must not keep the daemon from starting. Returns where it was moved."""
        try:
            self.states()
            self.active_periods(time.time_ns())
        except DamagedError:
            return set_aside(self.file, "damaged")
        return None

    def states(self) -> dict[ModelKey, ModelState]:
        with self._reading() as db:
            rows = db.execute("SELECT channel, configuration, json FROM standing ORDER BY 1, 2")
            return {
                ModelKey(*row[:2]): msgspec.json.decode(row[2], type=ModelState) for row in rows
            }

    def state(self, model_key: ModelKey) -> ModelState:
        return self.states().get(model_key, ModelState())

    def get(self, model_id: str) -> StoredModel:
        """The first characters of an id will do, where only one model has them."""
        with self._reading() as db:
            query = f"{_MODEL} WHERE id >= ? AND id < ? LIMIT 2"
            found = [_stored(row) for row in db.execute(query, (model_id, f"{model_id}~"))]
        if len(found) != 1 or not model_id:
            what = "Several models' ids begin with" if found else "There is no model"
            raise UsageError(f"{what} {model_id!r}. List them with `temcal models`.")
        return found[0]

    def newest(self, limit: int, channel: str | None = None) -> list[StoredModel]:
        query = f"{_MODEL} WHERE channel = coalesce(?, channel) ORDER BY fitted_ns DESC LIMIT ?"
        with self._reading() as db:
            return [_stored(row) for row in db.execute(query, (channel, limit))]

    def active_periods(self, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS) -> ActivePeriods:
        """The periods that are needed to correct this range."""
        with self._reading() as db:
            rows: dict[ModelKey, list[Any]] = {}
            for row in db.execute("SELECT * FROM tenure ORDER BY channel, configuration, from_ns"):
                needed = rows.setdefault(ModelKey(*row[:2]), [])
                if row[2] <= start_ns:
                    needed.clear()
                if row[2] < end_ns or not needed:
                    needed.append(row[2:])
            ids = {model_id for needed in rows.values() for _, model_id, _ in needed}
            stored = {
                i: _stored(db.execute(f"{_MODEL} WHERE id = ?", (i,)).fetchone()) for i in ids
            }
        return ActivePeriods(
            {
                key: [ActivePeriod(t, stored[i], sd) for t, i, sd in needed]
                for key, needed in rows.items()
            }
        )


def _row(stored: StoredModel) -> tuple[object, ...]:
    zipped = zlib.compress(msgspec.json.format(stored.model.to_json().encode(), indent=-1), 9)
    facts = (stored.fitted_ns, stored.model.usable, stored.tone_hz, stored.simulated)
    return (stored.id, *stored.model_key, *facts, zipped)


def _stored(row: Sequence[Any]) -> StoredModel:
    model_id, channel, configuration, fitted_ns, tone_hz, simulated, zipped = row
    model = DriftModel.from_json(zlib.decompress(zipped))
    return StoredModel(model_id, channel, configuration, fitted_ns, tone_hz, bool(simulated), model)
