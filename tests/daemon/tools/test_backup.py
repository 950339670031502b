import zipfile

import pytest

from temcal.drivers.simulator import SimulatedBench
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import Influx, wait_until


@pytest.fixture
def logger():
    with SimulatedBench(drivers=["keysight-3497x"], time_scale=0) as simulated:
        resource = simulated.resources["keysight-3497x"]
        yield f"""
            [instruments.logger]
            driver = "keysight-3497x"
            resource = "{resource}"
            interval = "50ms"
        """


def back_up_and_restore(old, new, archive):
    old.start("acquire", "record")
    (old.data_dir / "calibrations").mkdir()
    (old.data_dir / "calibrations" / "kept.json").write_text("{}")
    temcal("note", "before the backup", "-c", old.file)
    before = wait_until(lambda: old.events("note") and old.readings("room"))

    temcal("backup", archive, "-c", old.file)
    temcal("restore", archive, "-c", new.file)

    restored = new.readings("room")
    assert restored[: len(before)] == before
    assert new.events("note") == old.events("note")
    assert (new.data_dir / "calibrations" / "kept.json").read_text() == "{}"
    assert (new.data_dir / "token").read_text() == (old.data_dir / "token").read_text()
    assert (
        (new.data_dir / "token").stat().st_mode & 0o777 == archive.stat().st_mode & 0o777 == 0o600
    )

    new.start("acquire", "record")
    wait_until(lambda: len(new.readings("room")) > len(restored) + 20)
    assert new.events("journal") == []


def test_a_running_bench_is_backed_up_and_restored(tmp_path, logger):
    with Bench(tmp_path / "old", logger) as old, Bench(tmp_path / "new", logger) as new:
        archive = tmp_path / "backup.zip"
        back_up_and_restore(old, new, archive)

        assert "exists" in temcal("backup", archive, "-c", old.file, expect=2).stderr
        assert "not empty" in temcal("restore", archive, "-c", old.file, expect=2).stderr


def test_readings_in_influxdb_are_included(tmp_path, logger, influx):
    with (
        Influx(tmp_path / "second") as second,
        Bench(tmp_path / "old", logger, influx=influx) as old,
        Bench(tmp_path / "new", logger, influx=second) as new,
    ):
        back_up_and_restore(old, new, tmp_path / "backup.zip")


@pytest.mark.parametrize(
    ("manifest", "said"),
    [
        ('{"version": 2}', "newer temcal"),
        ('{"version": 1, "bench": "other"}', 'of bench "other"'),
        ("[", "not a whole temcal backup"),
    ],
)
def test_a_wrong_archive_restores_nothing(tmp_path, manifest, said):
    bench = Bench(tmp_path / "bench")
    with zipfile.ZipFile(tmp_path / "backup.zip", "w") as archive:
        archive.writestr("backup.json", manifest)
        archive.writestr("data/token", "x")
    assert said in temcal("restore", tmp_path / "backup.zip", "-c", bench.file, expect=2).stderr
    assert {entry.suffix for entry in bench.data_dir.iterdir()} == {".lock"}
