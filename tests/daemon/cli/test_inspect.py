import json

from tests.support.cli import temcal
from tests.support.logs import write

LOG = "Date;Room [°F]\n01/02/2024 11:00;77\n01/02/2024 10:00;68,0\nEnd of log\n"


def test_inspect_asks_and_then_reports(tmp_path):
    path = write(tmp_path, LOG, "cp1252")
    assert "--date-order dmy" in temcal("inspect", path, expect=2).stderr

    result = temcal("inspect", path, "--json", "--date-order", "dmy", "--timezone", "Asia/Tokyo")
    report = json.loads(result.stdout)
    assert (report["rows"], report["skipped"]) == (2, 1)
    assert report["start"] == "2024-02-01T10:00:00+09:00"
    assert report["end"] == "2024-02-01T11:00:00+09:00"
    (room,) = report["columns"]
    assert [room[key] for key in ("name", "unit", "first", "last")] == ["Room", "degC", 20, 25]
    assert "line 4" in result.stderr


def test_inspect_reads_a_pipe_and_prints_names_as_they_are():
    result = temcal("inspect", "/dev/stdin", input="time,[bold]a\n0,1.5\n60,2.5\n")
    assert "[bold]a" in result.stdout and "60 s, with no dates" in result.stdout
