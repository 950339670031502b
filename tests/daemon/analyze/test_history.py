import json

import pytest

from temcal.daemon.analyze.derive.history import Reader
from temcal.daemon.analyze.derive.repair import FILE, Repairer
from temcal.daemon.bench.setup_record import Setup, keep_files
from temcal.daemon.core.errors import UsageError
from temcal.daemon.store import open_store
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.frozen import FORMATS
from tests.support.histories import (
    HOUR,
    START_NS,
    S,
    c_r_by_hand,
    cell_bench,
    command,
    dbm,
    fit_now,
    hours,
    put,
    repair,
    values,
)

T = START_NS


def pairs(*times_ns, forward_dbm=-10.0):
    return [r for t in times_ns for r in (dbm("probe", t, -60.0), dbm("forward", t, forward_dbm))]


def reprocess(bench, *options):
    return json.loads(command(bench, "reprocess", "--json", *options))


def test_history_takes_the_set_up_of_its_time_until_that_is_amended(tmp_path):
    (table := tmp_path / "coupler.csv").write_text("frequency (MHz),dB\n50,19\n150,19\n")
    bench = Bench(tmp_path, cell_bench('"coupler.csv"'))
    keep_files(bench.config)
    put(bench.config, pairs(T, T + 2 * HOUR), [Setup.of(bench.config).record(T + HOUR)])
    table.unlink()
    bench.write(cell_bench("20.0"))
    put(bench.config, pairs(T + 9 * HOUR), [Setup.of(bench.config).record(T + 8 * HOUR)])
    bench.write(cell_bench("21.0"))
    log = tmp_path / "log.csv"
    log.write_text("time,probe (dBm),forward (dBm)\n2025-06-15T20:06:40Z,-60,-10\n")
    command(bench, "import", log)

    def couplings_are(*expected_db):
        by_hand = [c_r_by_hand(each - 10, -60) for each in expected_db]
        return list(values(bench, "c_r").values()) == pytest.approx(by_hand)

    assert reprocess(bench)["c_r"]["added"] == 4
    assert couplings_are(21, 19, 21, 20)
    assert reprocess(bench, "--present-setup", "--to", "2025-06-15T19:00")["c_r"]["changed"] == 1
    repair(bench.config)
    assert couplings_are(21, 21, 21, 20)


def test_what_can_no_longer_be_derived_is_withdrawn_in_the_range_alone(tmp_path):
    bench = Bench(tmp_path, cell_bench())
    put(bench.config, pairs(T, T + HOUR, forward_dbm=-45.0) + pairs(T + 2 * HOUR))
    repair(bench.config)
    bench.write(cell_bench(drift='tone_off_below = "-40dBm"'))
    said = temcal("reprocess", "-c", bench.file, "--from", "2025-06-15T15:30").stdout
    assert "c_r: 1 unchanged, 1 withdrawn; none for 1, as the tone is off" in said
    assert [r.quality for r in bench.readings("c_r")] == ["good", "withdrawn", "good"]
    assert {r.quality for r in bench.readings("probe")} == {"good"}
    with pytest.raises(UsageError, match="--from must lie before --to"):
        reprocess(bench, "--from", "1h", "--to", "2h")


def test_the_cursor_waits_for_readings_that_are_not_yet_stored(tmp_path):
    bench = Bench(tmp_path, cell_bench())
    early, late, last = ([T + n * S for n in range(at, at + 100)] for at in (0, 100, 200))
    put(bench.config, pairs(*early))
    repair(bench.config, early[-1])
    put(bench.config, pairs(*last))
    repair(bench.config)
    assert list(values(bench, "c_r")) == early + last
    put(bench.config, pairs(*late))
    repair(bench.config, last[-1] + 10 * S)
    assert list(values(bench, "c_r")) == early + late + last
    assert repair(bench.config, last[-1] + 20 * S) == 0


def test_a_refilled_store_is_gone_over_again(tmp_path):
    bench = Bench(tmp_path, cell_bench())
    put(bench.config, pairs(T))
    repair(bench.config, T + HOUR)
    (bench.data_dir / "store.db").unlink()
    put(bench.config, pairs(T))
    repair(bench.config, 2 * T, refilled=True)
    assert list(values(bench, "c_r")) == [T]


def test_the_first_model_fills_the_past_and_a_later_repair_leaves_it(tmp_path):
    bench = Bench(tmp_path, cell_bench())
    put(bench.config, hours(6))
    repair(bench.config)
    assert not bench.readings("c_r_corrected")
    fit_now(bench.config)
    repair(bench.config)
    corrected = values(bench, "c_r_corrected")
    assert corrected.keys() == values(bench, "probe").keys()
    assert list(corrected.values())[60:] == pytest.approx([c_r_by_hand(10, -60)] * 660, rel=3e-3)

    for file in ("models.db", FILE):
        (bench.data_dir / file).unlink()
    put(bench.config, hours(1, start_ns=T + 6 * HOUR))
    fit_now(bench.config)
    repair(bench.config)
    assert corrected.items() < values(bench, "c_r_corrected").items()


def test_history_is_read_in_small_pieces_and_empty_years_are_skipped(tmp_path):
    config = Bench(tmp_path, cell_bench()).config
    times_ns = [0, *range(T, T + 6 * HOUR, S)]
    put(config, [dbm("probe", time_ns, -60.0) for time_ns in times_ns])
    pieces = []
    with open_store(config) as store:
        reader = Reader(store, config.name, ["probe"], 0)
        while reader.at_ns < 2 * T:
            reader.read(2 * T, pieces.append)
    assert [reading.time_ns for piece in pieces for reading in piece] == times_ns
    assert len(pieces) < 20 and max(map(len, pieces)) < 7000


def test_the_cursor_file_of_version_1_loads_and_a_newer_one_is_refused(tmp_path):
    config = Bench(tmp_path, cell_bench()).config
    config.data_dir.mkdir()
    frozen = (FORMATS / "derived-v1.json").read_text()
    (config.data_dir / FILE).write_text(frozen)
    assert Repairer(config, None, None).progress.ranges == [(1, 2)]
    (config.data_dir / FILE).write_text(frozen[:20])
    assert Repairer(config, None, None).progress.cursor_ns is None
    (config.data_dir / FILE).write_text('{"version":2}')
    with pytest.raises(UsageError, match="newer temcal"):
        Repairer(config, None, None)


def test_reprocess_refuses_an_unknown_model_and_a_file_that_describes_no_bench(tmp_path):
    with pytest.raises(UsageError, match="no model 'nope'"):
        reprocess(Bench(tmp_path, cell_bench()), "--model", "nope")
    with pytest.raises(UsageError, match="whole file"):
        reprocess(Bench(tmp_path))
