"""The journal and its outbox, without a daemon."""

import asyncio
import math
import random
import shutil
import sqlite3
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from temcal.daemon.config.services import JournalSettings
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.readings import Reading, Record, event
from temcal.daemon.core.times import DAY_NS
from temcal.daemon.journal.file import Entry, readable_entries
from temcal.daemon.journal.journal import Journal, JournalError
from temcal.daemon.journal.outbox import Outbox
from temcal.daemon.journal.pieces import MESSAGE_BYTES, messages

SECOND_NS = 10**9


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.db"


def opened(path, reports=None, **changed):
    report = pytest.fail if reports is None else reports.append
    return closing(Journal(path, JournalSettings(**changed), report, synchronous=False))


def fill(journal, count):
    for n in range(journal.end, journal.end + count):
        reading = Reading("room", n * SECOND_NS, n, "degC")
        journal.append(msgspec.json.encode([reading]), b"[]", 1, reading.time_ns)


def drained(journal):
    numbers, failures = [], 0
    while waiting := journal.next_pending(0, journal.end):
        try:
            entries = journal.read(*waiting, 500)
        except JournalError:  # it has met damage, and been mended
            assert (failures := failures + 1) == 1
            continue
        for entry in entries:
            numbers.append(entry.first)
            journal.mark_stored(entry.first, entry.end)
    return numbers


def tidy(journal):
    while journal.tidy():
        pass


def test_receipts_outlive_a_restart_and_only_old_stored_entries_go(path):
    with opened(path) as journal:
        fill(journal, 10)
        journal.mark_stored(0, 4)
        journal.mark_stored(6, 8)
        tidy(journal)
    assert len(list(readable_entries(path))) == 10
    with opened(path, keep_s=0) as journal:
        tidy(journal)
        assert drained(journal) == [4, 5, 8, 9]
        assert journal.send_again() == 6


def test_a_clock_set_back_does_not_empty_the_journal(path, monkeypatch):
    with opened(path) as journal:
        fill(journal, 10)
        drained(journal)
        earlier_ns = time.time_ns() - 3600 * SECOND_NS
        monkeypatch.setattr(time, "time_ns", lambda: earlier_ns)
        tidy(journal)
        assert journal.send_again() == 10


def test_a_clock_years_ahead_prunes_only_what_has_aged_since(path, monkeypatch):
    with opened(path) as journal:
        fill(journal, 10)
        drained(journal)
    now_ns = time.time_ns() + 2000 * DAY_NS
    monkeypatch.setattr(time, "time_ns", lambda: now_ns)
    kept = []
    for _ in range(16):
        with opened(path) as journal:
            tidy(journal)
        kept.append(len(list(readable_entries(path))))
        now_ns += DAY_NS * 6 // 10
    assert kept == [10] * 12 + [0] * 4


def test_a_journal_is_sent_again_once_for_each_new_generation_of_the_store(path):
    with opened(path) as journal:
        fill(journal, 3)
        drained(journal)
        assert not journal.meet_generation("first")
    for generation, expected in (("first", []), ("second", [0, 1, 2]), ("first", [])):
        with opened(path) as journal:
            journal.meet_generation(generation)
            assert drained(journal) == expected


def test_an_entry_that_is_stored_in_part_is_kept_and_read_whole(path):
    with opened(path, keep_s=0) as journal:
        fill(journal, 1)
        readings = [Reading("room", n, n, "degC") for n in range(10)]
        entry = journal.append(msgspec.json.encode(readings), b"[]", 10, 0)
        journal.mark_stored(0, 5)
        tidy(journal)
        assert journal.read(*journal.next_pending(0, journal.end), 100) == [entry]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 60), st.booleans()), max_size=3))
def test_messages_are_bounded_and_hold_everything_in_order(shapes):
    entries, readings, records, first = [], [], [], 7
    for reading_count, record_count, is_journalled in shapes:
        new = [Reading("room", len(readings) + n, 1.0, "degC") for n in range(reading_count)]
        notes = [event("note", "é" * 2000, len(records) + n) for n in range(record_count)]
        size = (reading_count + record_count) * is_journalled
        entries.append(Entry(first, size, 0, 0, *map(msgspec.json.encode, (new, notes))))
        readings, records, first = readings + new, records + notes, first + size
    found = list(messages(entries))
    assert all(sum(piece.size_bytes for piece in message) <= MESSAGE_BYTES for message in found)
    pieces = [piece for message in found for piece in message]
    assert [7, *(piece.end for piece in pieces)] == [*(piece.first for piece in pieces), first]
    decode = msgspec.json.decode
    assert [r for p in pieces for r in decode(p.readings, type=list[Reading])] == readings
    assert [r for p in pieces for r in decode(p.records, type=list[Record])] == records


def test_an_event_that_no_broker_takes_is_cut_short():
    huge = event("command", "x" * 10**6, 5, given="y" * 10**6)
    ((piece,),) = messages([Entry(0, 1, 0, 0, b"[]", msgspec.json.encode([huge]))])
    (sent,) = msgspec.json.decode(piece.records, type=list[Record])
    assert piece.size_bytes < MESSAGE_BYTES and sent.data == {}
    assert sent.fields["text"].endswith("x (cut short)")


def test_making_room_leaves_no_false_loss_after_a_kill(path, tmp_path):
    with opened(path, limit_bytes=30_000) as journal:
        for _ in range(20):
            drained(journal)
            fill(journal, 50)
        killed = shutil.copytree(tmp_path, tmp_path / "killed")
    with opened(killed / path.name) as journal:
        assert drained(journal)[-50:] == list(range(950, 1000))


def test_a_journal_deleted_while_in_use_is_whole_after_the_next_commit(path):
    reports = []
    with opened(path, reports) as journal:
        fill(journal, 5)
        for file in list(path.parent.iterdir()):
            file.unlink()
        fill(journal, 1)
        assert [entry.first for entry in readable_entries(path)] == list(range(6))
    assert "deleted" in reports[0]


def test_an_altered_entry_is_never_sent_and_its_time_is_reported(path):
    with opened(path) as journal:
        fill(journal, 10)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE entry SET readings = x'5b5d' WHERE first IN (4, 5)")
    reports = []
    with opened(path, reports) as journal:
        assert drained(journal) == [0, 1, 2, 3, 6, 7, 8, 9]
    assert "2 readings after 1970-01-01T00:00:03" in reports[0]
    assert "up to 1970-01-01T00:00:06" in reports[0]


@pytest.mark.parametrize("damage", ["header", "cut short", *range(8)])
def test_any_damage_leaves_a_working_journal_and_no_silent_loss(path, damage):
    with opened(path) as journal:
        fill(journal, 1500)
    content = bytearray(path.read_bytes())
    if damage == "header":
        content[:16] = bytes(16)
    elif damage == "cut short":
        del content[len(content) // 2 :]
    else:
        chance = random.Random(damage)
        page = damage if damage < 5 else chance.randrange(len(content) // 2048)
        at = page * 2048 + (200 if damage % 2 == 0 else 0)
        content[at : at + 1000] = chance.randbytes(1000)
    path.write_bytes(content)

    reports = []
    with opened(path, reports) as journal:
        first_new = journal.end
        fill(journal, 3)
        numbers = drained(journal)

    assert numbers[-3:] == [first_new, first_new + 1, first_new + 2]
    assert len(numbers) == 1503 or reports
    # Nothing can be found without the header, or without page 3, the table's root.
    assert len(numbers) > {"header": 0, 3: 0, "cut short": 600}.get(damage, 1400)
    assert any("kept as" in text for text in reports) == any(path.parent.glob("*.damaged-*"))


def test_a_backup_copied_over_a_killed_journal_still_works(path, tmp_path):
    with opened(path) as journal:
        fill(journal, 100)
    backup = path.read_bytes()
    with opened(path) as journal:
        fill(journal, 3000)
        killed = shutil.copytree(tmp_path, tmp_path / "killed")
    (killed / path.name).write_bytes(backup)  # beside the write-ahead log of the newer one
    with opened(killed / path.name, []) as journal:
        first_new = journal.end
        fill(journal, 3)
        assert drained(journal)[-3:] == [first_new, first_new + 1, first_new + 2]


def through_outbox(path, groups, **settings):
    """What the journal holds after each group of readings and records had its own commit."""

    async def feed():
        for readings, records in groups:
            outbox.add(readings)
            outbox.record(*records)
            await outbox.flush()

    outbox = Outbox(path, JournalSettings(**settings), get_log())
    outbox.start(lambda commit: None)
    asyncio.run(feed())
    outbox.close()
    entries = list(readable_entries(path))
    return (
        [r for e in entries for r in msgspec.json.decode(e.readings, type=list[Reading])],
        [r for e in entries for r in msgspec.json.decode(e.records, type=list[Record])],
    )


def test_what_record_could_not_decode_never_enters_the_journal(path):
    readings = [Reading("a", 1, math.nan, "1"), Reading("a", 2, np.float64(2), "1")]
    note = event("note", "fine")
    records = [Record("x", 1, {}, {"y": None}), Record("x", 1, {}, {"y": "\udcff"}), note]
    kept, noted = through_outbox(path, [(readings, records), ([], [])])
    assert kept == [Reading("a", 2, 2.0, "1")]
    assert [record.tags["kind"] for record in noted] == ["note", "set-aside"]


def test_a_gap_at_the_limit_is_on_disk_even_if_the_daemon_stops_in_it(path):
    many = [Reading("a", n, 1.0, "1") for n in range(2000)]
    groups = [(many, []), (many[:7], [event("note", "in the gap")])]
    kept, noted = through_outbox(path, groups, limit_bytes=20_000)
    assert kept == many
    assert [record.tags["kind"] for record in noted] == ["journal", "note", "gap"]
    assert noted[2].data["readings"] == 7
