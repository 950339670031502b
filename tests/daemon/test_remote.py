"""From another PC: a folder with no data, which knows only the broker, the name and the token."""

import os
import time
from datetime import UTC, datetime

import pytest

from temcal.daemon.client import Client, JobError, UsageError
from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import PIECE_ROWS, WriteBatch
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.services import Mosquitto, wait_until

S = 10**9


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("remote")
    with Mosquitto(folder) as broker, Bench(folder / "lab", broker=broker) as bench:
        bench.start("record")
        yield bench, Bench(folder / "office", broker=broker), (bench.data_dir / "token").read_text()


def store(bench, readings):
    with open_store(bench.config) as local:
        local.write(WriteBatch(bench.name, readings))


def test_latest_values_history_and_notes(pair):
    bench, office, token = pair
    start_ns = 1_700_000_000 * S
    readings = [Reading("p", start_ns + n * S, float(n), "dBm") for n in range(PIECE_ROWS + 9)]
    store(bench, [*readings, Reading("p", start_ns + 1, -1.0, "dBm", "sweep")])
    now_ns = time.time_ns()
    store(
        bench,
        [Reading("ahead", now_ns + days * 86400 * S, float(days), "dBm") for days in (0, 999)],
    )

    with Client(office.file, token=token) as client:
        assert client.status()["roles"].keys() == {"record"}
        assert client.latest()["p"].value == PIECE_ROWS + 8
        assert client.latest()["ahead"].value == 0, "a clock that was once ahead hides the latest"
        history = client.history("p", datetime.fromtimestamp(1_700_000_000, UTC))
        assert history.value.tolist() == [reading.value for reading in readings]
        assert history.time_s[1] == 1_700_000_001
        with pytest.raises(UsageError, match="no channel"):
            client.history("q")
        client.note("Moved the cable", by="night shift")

    (note,) = wait_until(lambda: bench.events("note"))
    assert (note.fields["text"], note.data["by"]) == ("Moved the cable", "night shift")
    assert not office.data_dir.exists()


def test_stability_needs_readings_that_stay_in_the_band(pair):
    bench, office, token = pair
    now_ns = time.time_ns()
    for channel, ages_s, swing_c in [("calm", 900, 0.1), ("wild", 900, 2.0), ("new", 100, 0.1)]:
        values = {now_ns - n * S: 23 + swing_c * (-1) ** n for n in range(ages_s)}
        store(bench, [Reading(channel, at_ns, value, "degC") for at_ns, value in values.items()])

    with Client(office.file, token=token) as client:
        assert client.wait_until_stable("calm", within=0.2) == pytest.approx(23, abs=0.01)
        for channel, centre_c, why in [
            ("wild", None, "21 to 25"),
            ("new", None, "cover"),
            ("calm", 25, "22.9"),
        ]:
            with pytest.raises(JobError, match=why):
                client.wait_until_stable(channel, around=centre_c, timeout_s=0)


def test_import_and_export_need_the_token(pair, tmp_path):
    bench, office, token = pair
    log = tmp_path / "log.csv"
    log.write_text("time,channel,value,unit\n2024-01-01T00:00:00Z,outside,4.5,degC\n")

    refused = temcal(
        "export", "-c", office.file, env={**os.environ, "TEMCAL_TOKEN": "wrong"}, expect=2
    )
    assert "refused the token" in refused.stderr
    environment = {**os.environ, "TEMCAL_TOKEN": token}
    temcal("import", log, "-c", office.file, env=environment)
    assert [reading.value for reading in bench.readings("outside")] == [4.5]
    exported = temcal("export", "-c", office.file, "--channel", "outside", env=environment).stdout
    assert "outside,4.5,degC" in exported
