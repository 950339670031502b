"""Files as version 1 wrote them. They are never made again: a new version gets new files."""

import shutil
import sqlite3
import time
from contextlib import closing
from unittest.mock import Mock

import msgspec
import pytest

from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.messages import Batch, Claim
from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import Reading, Record, event
from temcal.daemon.core.times import DAY_NS, MINUTE_NS
from temcal.daemon.journal.journal import Journal
from temcal.daemon.record.claims import load_claims
from temcal.daemon.record.retention import Retention
from temcal.daemon.record.store_watch import StoreWatch
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.store.sqlite import SqliteStore
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.frozen import FORMATS

T0 = 1_767_225_600 * 10**9
ROOM = Reading("room", T0, 23.1, "degC", simulated=True, raw=23.0)
C_R = Reading("c_r", T0 + 1000, 3e5, "(V/m)/√W", "settling", True, 1e8, None, "c301bc51", "m1")
NOTE = event("note", "door open", T0)


def test_the_journal(tmp_path):
    file = shutil.copy(FORMATS / "journal-v1.db", tmp_path / "journal.db")
    with closing(Journal(file, JournalSettings(), pytest.fail)) as journal:
        assert journal.next_pending(0, journal.end) == (1, 4)
        (entry,) = journal.read(1, 4, 100)
    assert msgspec.json.decode(entry.readings, type=list[Reading]) == [C_R]
    assert msgspec.json.decode(entry.records, type=list[Record])[0] == NOTE


def test_the_embedded_store(tmp_path):
    with SqliteStore(shutil.copy(FORMATS / "store-v1.db", tmp_path / "store.db")) as store:
        assert [store.latest("bench", channel) for channel in ("room", "c_r")] == [ROOM, C_R]
        assert store.records("bench", "event") == [NOTE]
        store.write(WriteBatch("bench", [Reading("room", T0 + 1, 23.3, "degC")]))
        assert store.buckets("bench", "room", T0, T0 + 1, MINUTE_NS)[0].mean == pytest.approx(23.2)


def test_a_batch_from_a_pc_that_was_not_upgraded():
    batch = msgspec.json.decode((FORMATS / "batch-v1.json").read_bytes(), type=Batch)
    assert (batch.readings, batch.records) == ([ROOM, C_R], [NOTE])


def test_claims(tmp_path):
    file = shutil.copy(FORMATS / "claims-v1.json", tmp_path / "claims.json")
    assert load_claims(tmp_path) == {"bench": Claim("first", T0, 1, frozenset({"second"}))}
    file.write_text('{"bench": {"version": 2}}')
    with pytest.raises(UsageError, match="newer temcal"):
        load_claims(tmp_path)


def test_what_record_remembers_of_the_store_and_the_clock(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    bench.data_dir.mkdir()
    for name in ("stored", "retention"):
        shutil.copy(FORMATS / f"{name}-v1.json", bench.data_dir / f"{name}.json")
    context = Mock(config=bench.config)
    with SqliteStore(bench.data_dir / "store.db") as store:
        assert StoreWatch(context, store, [], Mock()).generation == "0123456789abcdef"
        monkeypatch.setattr(time, "time_ns", lambda: T0 + DAY_NS)
        Retention(context, store, 86400.0)
    saved = msgspec.json.decode((bench.data_dir / "retention.json").read_bytes())
    assert saved["clock"]["leaps"] == [[T0 - 9 * DAY_NS, T0 - DAY_NS], [T0, T0 + DAY_NS]]


def test_the_set_up():
    record = msgspec.json.decode((FORMATS / "setup-v1.json").read_bytes(), type=Record)
    setup = Setup.from_record(record)
    assert (setup.cell.width_m, setup.monitor.frequency_hz) == (pytest.approx(0.18), 1e8)
    record.fields["version"] = 2.0
    with pytest.raises(JobError, match="newer temcal"):
        Setup.from_record(record)


@pytest.mark.parametrize(
    ("kind", "name", "command"),
    [
        ("journal", "journal-record.db", ["run", "--only", "record"]),
        ("journal", "journal.db", ["refill"]),
        ("store", "store.db", ["run", "--only", "record"]),
    ],
)
def test_a_newer_file_is_refused_and_left_alone(tmp_path, kind, name, command):
    bench = Bench(tmp_path)
    bench.data_dir.mkdir()
    (bench.data_dir / "record.lock").touch()
    file = shutil.copy(FORMATS / f"{kind}-v1.db", bench.data_dir / name)
    with closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA user_version = 2")
    before = file.read_bytes()
    error = temcal(*command, "-c", bench.file, expect=2).stderr
    assert f"{name} was written by a newer temcal" in error
    assert file.read_bytes() == before
