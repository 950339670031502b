import contextlib
import zipfile
from datetime import date, time

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from temcal.analysis.errors import InputError
from temcal.analysis.files import rows
from temcal.analysis.files.log import read_log
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.picking import pick_temperatures, pick_value
from tests.support.logs import contents, read, times, write


@pytest.mark.parametrize(
    ("encoding", "heading", "name"),
    [
        *((encoding, "Büro (°C)", "Büro") for encoding in ("utf-8", "utf-8-sig", "cp1252")),
        *((encoding, "室温(℃)", "室温") for encoding in ("utf-16", "utf-16-be", "cp932")),
        ("cp1252", "Lab’s (°C)", "Lab’s"),
        ("cp437", "room (°C)", "room"),
    ],
)
def test_encodings(encoding, heading, name, tmp_path):
    path = write(tmp_path, f"time,{heading}\r\n0,21.5\r\n", encoding)
    assert contents(read_log(path)) == {name: ("degC", [21.5])}


@given(
    values=st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(["", "Run 7, bench 2; warm"]),
)
def test_any_numbers_are_read_back(values, marks, end, quote, title, tmp_path_factory):
    separator, decimal = marks
    table = [
        ("time", "value"),
        *((at, repr(v).replace(".", decimal)) for at, v in enumerate(values)),
    ]
    lines = [title, *(separator.join(f"{quote}{cell}{quote}" for cell in row) for row in table)]
    log = read(tmp_path_factory.getbasetemp(), end.join(lines), decimal=decimal)
    assert contents(log) == {"value": ("", values)}


PIECES = [
    *',;\t \n\n"#',
    "time",
    "Date",
    "value",
    "unit",
    "channel",
    "°F",
    "ms",
    "1",
    "0.5",
    "1,234",
]
PIECES += [
    "2024-01-02",
    "10:00",
    "1/2/3",
    "1e999",
    "45000.1",
    "1700000000",
    "9" * 25,
    "\0",
    "é",
    "\n1,",
]


@settings(max_examples=300)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=40))
def test_junk_is_read_or_refused_but_never_crashes(pieces, tmp_path_factory):
    with contextlib.suppress(InputError):
        log = read(tmp_path_factory.getbasetemp(), "".join(pieces))
        assert len(times(log)) == log.rows
        for column in log.columns:
            assert len(column.values) == len(column.time_ns) == len(list(log.time_texts(column)))


def test_skipped_rows_and_cells_are_reported(tmp_path):
    log = read(
        tmp_path,
        """
        time,value,note
        0,1.5,
        Door opened, by hand
        10,,"never closed
        20,2.5,,30,3.5
        40,ERR
        time,value,note
        50,4.5,"two
        lines"
        6 rows
        """,
    )
    assert contents(log) == {"value": ("", [1.5, None, None, 4.5])}
    assert list(log.time_texts(log.columns[0])) == ["0", "10", "40", "50"]
    assert 'first "ERR" in line 6' in log.notes[0]
    assert log.skipped == 3 and "line 3, 5, 10" in log.notes[1]


def test_a_summary_or_an_event_table_below_adds_no_readings(tmp_path):
    rows = "".join(f"{at + 1},2024-03-01 10:0{at},2{at}.5\n" for at in range(3))
    below = "Max,2024-03-01 10:02,22.5\n\nNo,Event time,Code\n1,2024-03-01 10:05,7\n"
    log = read(tmp_path, f"No,time,T (C)\n{rows}{below}")
    assert contents(log)["T"] == ("degC", [20.5, 21.5, 22.5, None])


def test_tables_side_by_side_are_refused(tmp_path):
    with pytest.raises(InputError, match="side by side"):
        read(tmp_path, "time,a,time,b\n0,1.5,0,1\n1,1.5,5,2\n2,1.5,10,3\n", time="1")


def test_doubtful_names_are_pointed_out(tmp_path):
    assert "look alike" in read(tmp_path, "time,channel,value\n0,room,1\n1,Room,2\n").notes[0]
    path = write(tmp_path, "time,зал\n0,1\n", "cp1251")
    assert "--encoding" in read_log(path).notes[0]
    assert read_log(path, ReadOptions(encoding="cp1251")).columns[0].name == "зал"


def test_error_codes_are_no_temperatures(tmp_path):
    log = read(tmp_path, "time,T (°F)\n0,68\n1,-9999\n2,9.9E37\n")
    assert contents(log) == {"T": ("degC", [20, None, None])}


def test_only_temperatures_are_converted(tmp_path):
    log = read(tmp_path, "time,Sensor F,ΔT (K),C (F),temp_f\n0,50,0.5,1e-9,50\n")
    assert [column.values[0] for column in log.columns] == [50, 0.5, 1e-9, 10]


def test_a_comma_that_may_group_thousands_is_asked(tmp_path):
    text = "time\tvalue\n0\t1,234\n"
    with pytest.raises(InputError, match=r'line 2: in "1,234".*--decimal'):
        read(tmp_path, text)
    assert contents(read(tmp_path, text, decimal=","))["value"][1] == [1.234]
    assert contents(read(tmp_path, text + "1\t0,5\n"))["value"][1] == [1.234, 0.5]
    assert contents(read(tmp_path, text + "1\t999.5\n"))["value"][1] == [1234, 999.5]
    assert contents(read(tmp_path, "time\tT (°C)\n0\t21,234\n"))["T"][1] == [21.234]


def test_decimal_commas_between_commas_are_refused(tmp_path):
    with pytest.raises(InputError, match="more numbers than the header"):
        read(tmp_path, "time,temp\n2020-01-01 10:00,21,5\n2020-01-01 10:01,21,6\n")


def test_blocks_join_seamlessly(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_CHARACTERS", 100)
    first = "".join(f"{at},{at}.5,\n" for at in range(100))
    second = "".join(f"{at},7.5,{at}.5\n" for at in range(100, 200))
    log = read(tmp_path, f"time,a,b\n{first}time,b,a\n{second}")
    assert times(log) == list(range(200))
    assert contents(log)["a"][1] == [at + 0.5 for at in range(200)]
    assert contents(log)["b"][1] == [None] * 100 + [7.5] * 100
    assert log.lines[-1] == 202


def test_marked_readings_are_not_values(tmp_path):
    log = read(
        tmp_path,
        """
        time,channel,value,unit,quality,simulated
        0,probe,-20.5,dBm,good,true
        0,room,23.5,degC,good,false
        1,probe,-3.5,dBm,sweep,true
        """,
    )
    probe = pick_value(log)
    assert contents(log) == {"probe": ("dBm", [-20.5, None]), "room": ("degC", [23.5])}
    assert probe.written.tolist() == [-20.5, -3.5] and probe.simulated.all()
    assert list(log.time_texts(probe)) == ["0", "1"]


def test_columns_are_picked_only_where_one_can_be_meant(tmp_path):
    log = read(tmp_path, "time,Ratio,RH (%),Room (°C),Dew point (°C),temp2\n0,1.5,40,21,9,22\n")
    assert [column.name for column in pick_temperatures(log)] == ["Room", "temp2"]
    with pytest.raises(InputError, match='--value with one of "Ratio", "RH"'):
        pick_value(log)
    assert pick_value(log, "ratio") is pick_value(log, "2") is log.columns[0]
    with pytest.raises(InputError, match="no temperature"):
        pick_temperatures(log, ["RH (%)"])
    with pytest.raises(InputError, match='no column "volts"'):
        pick_value(log, "volts")


def test_an_unnamed_time_column_is_asked(tmp_path):
    text = "a,b\n0,1.5\n10,2.5\n"
    with pytest.raises(InputError, match="--time"):
        read(tmp_path, text)
    assert times(read(tmp_path, text, time="a")) == [0, 10]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    table = [["Run 7"], [], ["Date", "Time", "T (°F)"]]
    table += [[date(2024, 2, 1), time(hour), 68 + 9 * hour] for hour in range(3)]
    path = workbook(tmp_path / "log.xlsx", cover=[["Made for the audit"]], data=table)
    log = read_log(path, ReadOptions(timezone="UTC"))
    assert contents(log) == {"T": ("degC", [20, 25, 30])}
    assert times(log)[1] == "2024-02-01T01:00:00+00:00"
    assert 'sheet "data"' in log.notes[0]

    workbook(path, monday=table, tuesday=table[:-1])
    with pytest.raises(InputError, match="--sheet"):
        read_log(path)
    assert read_log(path, ReadOptions(sheet="Tuesday")).rows == 2


def test_a_workbook_that_swells_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="size limit"):
        read_log(tmp_path / "log.xlsx")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(rows.MAX_BYTES + 1)
    with pytest.raises(InputError, match="size limit of 4,000 MB"):
        read_log(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "is empty"),
        (b"time,value\n", "no rows"),
        (bytes(range(256)) * 9, "not text"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"1," * 200_000, "no table"),
    ],
    ids=range(6),
)
def test_what_is_no_log(content, complaint, tmp_path):
    (tmp_path / "log.csv").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read_log(tmp_path / "log.csv")
