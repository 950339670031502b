import pytest
from click.testing import CliRunner

from temcal.analysis.errors import InputError
from temcal.daemon.cli import export, import_
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.readings import Reading
from temcal.daemon.store import open_store
from temcal.daemon.store.base import PIECE_ROWS, WriteBatch
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.logs import write

LOGGER = """
    [instruments.logger]
    driver = "scpi"
    resource = "TCPIP::127.0.0.1::5025::SOCKET"
    channels.room = { query = "T?", unit = "degC" }
    """
LOG = """
    Time (UTC),Room (°F),Rel. humidity (%)
    2024-03-01 10:00,68,40
    2024-03-01 10:01,77,
    """
START_NS = 1_709_287_200 * 10**9  # the first time of LOG
HEADER = "time,channel,value,unit,quality,simulated"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path / "bench", LOGGER)


@pytest.fixture(params=["sqlite", "influx"])
def server(request):
    return request.getfixturevalue("influx") if request.param == "influx" else None


def run(module, bench, *arguments):
    arguments = ["-c", *map(str, (bench.file, *arguments))]
    return CliRunner().invoke(module.command, arguments, catch_exceptions=False)


def store_readings(bench, readings):
    with open_store(bench.config) as store:
        assert store.write(WriteBatch(bench.name, readings)) == []


def test_export_survives_import_byte_for_byte(server, tmp_path):
    first, second = (Bench(tmp_path / n, LOGGER, name=n, influx=server) for n in ("one", "two"))
    many = [Reading("probe", START_NS + at * 10**8, -at / 7, "dBm") for at in range(PIECE_ROWS + 5)]
    odd = [
        Reading("room", START_NS + 1, 23.125, "degC", simulated=True),
        Reading("room", START_NS + 2, 9.9e37, "degC", "overload"),
        Reading("room", START_NS + 3, -300.0, "degC"),
        Reading("c_r", START_NS, 1.234, "(V/m)/√W", "settling"),
        Reading("reflection", START_NS, 1e-300, "1"),
        Reading("temp_f", START_NS, 70.0, ""),
        Reading("Room", START_NS, 1.0, "mV"),
        Reading("101", START_NS, 1.0, '=1+2,"x"', "@odd"),
        Reading("温度", START_NS, 1.0, "degC"),
    ]
    store_readings(first, many + odd)
    exported = run(export, first).stdout_bytes
    lines = exported.decode().splitlines()
    assert (lines[0], len(lines)) == (HEADER, 1 + len(many + odd))
    assert "2024-03-01T10:00:00.000000001Z,room,23.125,degC,good,true" in lines
    assert '2024-03-01T10:00:00.000000Z,101,1.0,"\'=1+2,""x""",\'@odd,false' in lines
    stamps = [line.partition("Z")[0].ljust(29, "0") for line in lines[1:]]
    assert stamps == sorted(stamps)

    (tmp_path / "export.csv").write_bytes(exported)
    run(import_, second, tmp_path / "export.csv")
    assert run(export, second).stdout_bytes == exported


def test_import_stores_once_and_overwrites_nothing(server, tmp_path):
    bench = Bench(tmp_path / "bench", LOGGER, influx=server)
    path = write(tmp_path, LOG)
    assert 'room (degC) from "Room": 2 stored' in run(import_, bench, path).stdout
    assert "0 stored, 2 already there" in run(import_, bench, path).stdout
    assert len(bench.events("import")) == 1

    write(tmp_path, LOG.replace("77", "86") + "2024-03-01 10:02,95,\n")
    with pytest.raises(JobError, match=r"1 reading not stored.*line 3 has 30.0 .* 25.0 is stored"):
        run(import_, bench, path)
    assert [reading.value for reading in bench.readings("room")] == [20, 25, 35]
    assert [reading.unit for reading in bench.readings("Rel._humidity")] == ["%"]


def test_export_of_a_range_and_a_channel(bench, tmp_path):
    run(import_, bench, write(tmp_path, LOG))
    result = run(export, bench, "--channel", "room", "--to", "2024-03-01T11:01+01:00")
    assert result.stdout == f"{HEADER}\n2024-03-01T10:00:00.000000Z,room,20.0,degC,good,false\n"
    assert run(export, bench, "--from", "2024-03-02").stdout == f"{HEADER}\n"
    with pytest.raises(UsageError, match='Did you mean "room"'):
        run(export, bench, "--channel", "rooom")


def test_quality_and_simulated_are_optional(bench, tmp_path):
    run(import_, bench, write(tmp_path, "time,channel,value,unit\n2024-03-01T10:00Z,room,296.15,K"))
    assert bench.readings("room") == [Reading("room", START_NS, 23.0, "degC")]


def test_only_chosen_columns_are_stored(bench, tmp_path):
    path = write(tmp_path, LOG)
    assert "2 to store" in run(import_, bench, path, "--dry-run").stdout
    run(import_, bench, path, "--channel", "humidity=rh")
    assert bench.readings("rh") == [Reading("rh", START_NS, 40.0, "%")]
    assert bench.readings("room") == []


def test_a_time_that_comes_twice_keeps_its_first_value(bench, tmp_path):
    path = write(
        tmp_path, "time,room\n" + "".join(f"2024-03-01T10:00Z,{t}\n" for t in (21, 21, 22))
    )
    with pytest.raises(JobError, match=r"1 reading not stored.*line 4"):
        run(import_, bench, path)
    assert bench.readings("room") == [Reading("room", START_NS, 21.0, "degC")]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (
            LOG,
            ["--channel", "room=t", "--channel", "humidity=room"],
            'in %, but .*"room" is in degC',
        ),
        (LOG, ["--channel", "room=a/b"], "cannot be a name"),
        (LOG, ["--channel", "room=t", "--channel", "humidity=t"], "would both be"),
        (LOG, ["--channel", "pressure"], 'no column "pressure"'),
        ("time,room\n0,21\n", [], "--start"),
        (
            "time,room\n" + "".join(f"2024-07-01 {t},21\n" for t in ("2:00", "2:30") * 2),
            [],
            "line 4: .*--timezone",
        ),
    ],
    ids=range(6),
)
def test_a_refused_import_stores_nothing(text, options, complaint, bench, tmp_path):
    with pytest.raises((UsageError, InputError), match=complaint):
        run(import_, bench, write(tmp_path, text), *options)
    assert run(export, bench).stdout == f"{HEADER}\n"


def test_import_and_export_beside_a_running_daemon(bench, tmp_path):
    path = write(tmp_path, "time,room\n0,21.5\n")
    with bench:
        bench.start("record")
        temcal("import", path, "-c", bench.file, "--start", "2024-03-01T10:00Z")
        exported = temcal("export", "-c", bench.file).stdout
    assert exported == f"{HEADER}\n2024-03-01T10:00:00.000000Z,room,21.5,degC,good,false\n"
