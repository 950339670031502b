import pytest

from temcal.daemon.core.readings import Reading, event
from temcal.daemon.core.times import DAY_NS, MINUTE_NS
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.store.sqlite import SqliteStore
from temcal.daemon.web import tiles as tiles_module
from temcal.daemon.web.tiles import Tiles

START_NS = 20_000 * DAY_NS
HOUR_NS = 60 * MINUTE_NS


class Rig(SqliteStore):
    """Two days and a half of readings, a clock, and a note of what the tiles ask for."""

    def __init__(self, path):
        super().__init__(path)
        self.now_ns = START_NS + 60 * HOUR_NS
        self.asked_ns = []
        times_ns = range(START_NS, self.now_ns, 200 * 10**9)
        self.write(WriteBatch("b", [Reading("room", t, t % 997 / 8, "degC") for t in times_ns]))
        self.tiles = Tiles(self, "b", lambda: self.now_ns)

    def buckets(self, bench, channel, start_ns, end_ns, width_ns, unit=None):
        self.asked_ns.append(start_ns)
        return super().buckets(bench, channel, start_ns, end_ns, width_ns, unit)

    def spike(self, time_ns, value):
        reading = Reading("room", time_ns + 1, value, "degC")
        self.write(WriteBatch("b", [reading]))
        return reading

    def highest(self):
        self.tiles.notice_rewrites(measured=["room"])
        return max(b.maximum for b in self.tiles.buckets("room", START_NS, self.now_ns, HOUR_NS))


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path / "store.db") as made:
        made.highest()
        made.asked_ns.clear()
        yield made


@pytest.mark.parametrize("width_s", [30, 60, 2700, 86400, 2 * 86400])
def test_tiles_give_what_the_store_gives(rig, width_s):
    asked = ("room", START_NS + 77 * MINUTE_NS, rig.now_ns - 5 * MINUTE_NS, width_s * 10**9)
    direct = rig.buckets("b", *asked)
    assert direct
    assert rig.tiles.buckets(*asked) == [b._replace(mean=pytest.approx(b.mean)) for b in direct]


def test_only_the_last_minutes_are_asked_for_again(rig):
    settled_ns = rig.now_ns - 2 * MINUTE_NS
    rig.spike(rig.now_ns, 500.0)
    rig.now_ns += MINUTE_NS
    assert rig.highest() == 500
    assert rig.asked_ns == [settled_ns]


def test_late_readings_show_even_if_they_are_heard_before_they_are_stored(rig):
    rig.tiles.hear([Reading("room", START_NS + HOUR_NS, 500.0, "degC")])
    assert rig.highest() < 500
    rig.spike(START_NS + HOUR_NS, 500.0)
    assert rig.highest() == 500


def test_an_import_shows_at_once_and_a_write_without_a_word_within_the_hour(rig):
    rig.spike(START_NS, 500.0)
    rig.write(WriteBatch("b", records=[event("import", "a file", rig.now_ns + 1)]))
    assert rig.highest() == 500
    rig.spike(START_NS, 600.0)
    rig.tiles.warm("room", START_NS, renew=True)
    assert rig.highest() == 500
    rig.now_ns += HOUR_NS + 1
    rig.tiles.warm("room", START_NS, renew=True)
    assert rig.highest() == 600


def test_an_import_is_noticed_however_long_nobody_has_looked(rig):
    rig.spike(START_NS, 500.0)
    rig.write(WriteBatch("b", records=[event("import", "a file", rig.now_ns + 1)]))
    rig.now_ns += 5 * DAY_NS
    assert rig.highest() == 500


def test_reprocessing_drops_only_derived_channels(rig):
    rig.tiles.buckets("c_r", START_NS, START_NS + DAY_NS, HOUR_NS)
    rig.write(WriteBatch("b", records=[event("reprocess", "done", rig.now_ns - 1)]))
    rig.tiles.notice_rewrites(measured=["room"])
    for channel in ("room", "c_r"):
        rig.tiles.buckets(channel, START_NS, START_NS + DAY_NS, HOUR_NS)
    assert rig.asked_ns == [START_NS, START_NS]


def test_the_number_of_tiles_is_bounded(rig, monkeypatch):
    monkeypatch.setattr(tiles_module, "MOST_TILES", 3)
    rig.tiles.buckets("cell", START_NS, START_NS + DAY_NS, HOUR_NS)
    rig.tiles.buckets("room", START_NS, START_NS + DAY_NS, HOUR_NS)
    assert rig.asked_ns == [START_NS, START_NS]


def test_a_tile_is_not_used_for_another_unit(rig):
    rig.write(WriteBatch("b", [Reading("room", START_NS + 1, 300.0, "K")]))
    units, day = {}, (START_NS, START_NS + DAY_NS)
    tiles = Tiles(rig, "b", lambda: rig.now_ns, units.get)
    for unit, other, is_shown in (("degC", "K", False), ("K", "degC", True)):
        units["room"] = unit
        assert (tiles.buckets("room", *day, DAY_NS)[0].maximum == 300) == is_shown
        assert [span.unit for span in tiles.other_units("room", *day)] == [other]
