"""Logs whose times, channels or units are not simply columns below a header."""

import pytest

from temcal.analysis.errors import InputError
from temcal.analysis.files import rows
from tests.support.logs import contents, read, times


def seconds(log):
    return ((log.time_ns - log.time_ns[0]) / 1e9).tolist()


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("Date,Time,Fractional Seconds", "5/23/2025,08:00:00,.25", "5/23/2025,08:00:00,.75"),
        ("Seconds,Fractional Seconds", "1747987200,0.25", "1747987200,0.75"),
        ("time,Milliseconds", "2025-05-23 08:00:00,250", "2025-05-23 08:00:00,750"),
        ("time,Fraction", "2025-05-23 08:00:00,0.25", "2025-05-23 08:00:00,0.75"),
        ("sec,nanosec", "1747987200,250000000", "1747987200,750000000"),
        ("year,month,day,hour,min,sec,msec", "2025,5,23,8,0,0,250", "2025,5,23,8,0,0,750"),
    ],
)
def test_a_column_of_fractions_of_a_second(headings, first, second, tmp_path):
    log = read(tmp_path, f"{headings},U\n{first},1.5\n{second},2.5\n", timezone="UTC")
    assert times(log) == [f"2025-05-23T08:00:00.{ms}+00:00" for ms in (250, 750)]
    assert contents(log) == {"U": ("", [1.5, 2.5])}


def test_a_duration_in_milliseconds_is_a_reading(tmp_path):
    log = read(tmp_path, "time,Delay (ms),U\n10:00:00,12,1.5\n10:00:01,15,2.5\n")
    assert seconds(log) == [0, 1] and list(contents(log)) == ["Delay", "U"]


def test_a_meters_buffer(tmp_path):
    log = read(
        tmp_path,
        """
        Count,3
        Base Time,05/23/2025 08:00:00.5
        Reading,Unit,Range Digits,Disp Digits,Start Group,Terminal,Relative Time,Channel
        1.25,Ohm,10,7.5,T,Rear,0.0,None
        1.26,Ohm,10,7.5,F,Rear,0.5,None
        1.27,Ohm,10,7.5,F,Rear,1.0,None
        """,
        timezone="UTC",
    )
    assert contents(log) == {"Reading": ("Ohm", [1.25, 1.26, 1.27])}
    assert times(log)[1] == "2025-05-23T08:00:01+00:00"


def test_seconds_since_1970_in_a_title_show_the_order_of_dates(tmp_path):
    text = "Base Time Seconds,1746172800\nU,Date,Time\n1.5,05/02/2025,08:00:00\n"
    assert times(read(tmp_path, text, timezone="UTC")) == ["2025-05-02T08:00:00+00:00"]


def segment(clock, *values, step="2,5", x0="0,0", names="Oven"):
    return (
        f"\t\nChannels\t1\t\nSamples\t{len(values)}\t\nDate\t2025/05/23\t\nTime\t{clock}\t\n"
        f"Y_Unit_Label\tDeg F\t\nX_Dimension\tTime\t\nX0\t{x0}\t\nDelta_X\t{step}\t\n"
        f"***End_of_Header***\t\t\nX_Value\t{names}\tComment\n"
    ) + "".join(f"\t{value}\n" for value in values)


def test_labview_without_a_time_column(tmp_path):
    text = segment("08:00:00", "50,0", "NaN", "68,0", x0="1,0")
    text += segment("08:01:00", "77,0", "86,0", step="0,5")
    log = read(tmp_path, text, timezone="UTC")
    assert contents(log) == {"Oven": ("degC", [10, None, 20, 25, 30])}
    assert times(log)[0] == "2025-05-23T08:00:01+00:00"
    assert seconds(log) == [0, 2.5, 5, 60, 60.5] and not log.skipped
    with pytest.raises(InputError, match="another table"):
        read(tmp_path, text + segment("08:02:00", *["1,5"] * 9, names="Door"))


def test_labview_knows_no_step_between_single_readings(tmp_path):
    text = "Multi_Headings\tNo\n" + segment("08:00:00", "50,0", step="1,0") + "\t68,0\n"
    with pytest.raises(InputError, match="--time-step"):
        read(tmp_path, text)
    assert seconds(read(tmp_path, text, time_step="1min")) == [0, 60]


@pytest.mark.parametrize(
    "title",
    [
        "Interval,2 min",
        "Sampling interval (s),120",
        "# Logging interval: 00:02:00",
        "Sample rate,Every 2 minute(s)",
        "Time step = 120 s",
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        "a,b\n20.5,1.5\nERR,ERR\n20.7,1.5\n",
        "No.,a\n1,20.5\n2,\n3,20.7\n",
        "a\n20.5\nERR\n20.7\n",
        "20.5,1.5\nERR,1.5\n20.7,1.5\n",
    ],
)
def test_a_start_and_a_step_in_the_titles(title, table, tmp_path):
    log = read(tmp_path, f"Start time,2025-05-23 08:00\n{title}\n{table}", timezone="UTC")
    assert times(log) == [f"2025-05-23T08:0{minute}:00+00:00" for minute in (0, 2, 4)]
    assert next(iter(contents(log).values())) == ("", [20.5, None, 20.7])
    assert log.columns[0].name == ("a" if "a" in table else "column 1")


@pytest.mark.parametrize("first", ["ERR", "NaN", ""])
def test_a_lost_first_reading_takes_a_step(first, tmp_path):
    log = read(tmp_path, f"Start time,45800.5\nInterval,10 s\na,b\n{first},1.5\n" + "7.5,2.5\n" * 3)
    assert times(log) == [0, 10, 20, 30]
    assert contents(log) == {"a": ("", [None] + [7.5] * 3), "b": ("", [1.5] + [2.5] * 3)}


def test_a_step_by_option(tmp_path):
    text = "No.,a\n1,20.5\n2,20.6\n3,20.5\n4,20.6\n7,20.4\n"
    with pytest.raises(InputError, match=r"no column of times.*--time-step"):
        read(tmp_path, text)
    assert times(read(tmp_path, text, time_step="2 Hz")) == [0, 0.5, 1, 1.5, 3]
    with pytest.raises(InputError, match="no duration"):
        read(tmp_path, text, time_step="5 m")
    with pytest.raises(InputError, match="times of its own"):
        read(tmp_path, "time,a\n0,1.5\n", time_step="1")
    with pytest.raises(InputError, match="steps of 1 s and 2 s"):
        read(tmp_path, "Delta_X\t1\t2\nX_Value\ta\tb\n\t1.5\t2.5\n")


def test_titles_above_one_column(tmp_path):
    log = read(tmp_path, "Start: 2025-05-23 08:00\nInterval: 10 s\nUnit: °F\n\n68.0\n77.0\n")
    assert contents(log) == {"column 1": ("degC", [20, 25])} and seconds(log) == [0, 10]


def test_one_column_with_decimal_commas_is_not_split(tmp_path):
    text = "Interval: 10 s\n20,5\n21,5\n"
    with pytest.raises(InputError, match="--separator semicolon"):
        read(tmp_path, text)
    assert contents(read(tmp_path, text, separator=";")) == {"column 1": ("", [20.5, 21.5])}


def test_equal_time_columns(tmp_path):
    log = read(tmp_path, "X_Value,a,X_Value,b\n0,1.5,0,3.5\n5,2.5,5,4.5\n")
    assert times(log) == [0, 5] and list(contents(log)) == ["a", "b"]


@pytest.mark.parametrize(
    ("heading", "names", "order"),
    [
        ("Description", "ab", "in turn"),
        ("Wo", "ab", "in turn"),
        ("Wo", "ab", "one after the other"),
        ("Function", "ab", "at random"),
        ("Pos", "12", "in turn"),
    ],
)
def test_any_column_may_name_the_channels(heading, names, order, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_CHARACTERS", 100)
    which = {"in turn": "01" * 20, "at random": "0011010001" * 4}.get(order, "0" * 20 + "1" * 20)
    span = 20 if order == "one after the other" else 40
    lines = (f"{at % span},{names[int(n)]},2{n}.5\n" for at, n in enumerate(which))
    text = f"time,{heading},Data\n" + "".join(lines)
    found = {name: set(values) for name, (_, values) in contents(read(tmp_path, text)).items()}
    assert found == {names[0]: {20.5}, names[1]: {21.5}}
    assert len(contents(read(tmp_path, text, channel_column="none"))["Data"][1]) == 40


def test_a_column_that_may_name_channels_is_pointed_out(tmp_path):
    text = "time,Step,U\n" + "".join(f"{at},{'ab'[at // 5]},1.{at}\n" for at in range(10))
    log = read(tmp_path, text)
    assert list(contents(log)) == ["U"] and "--channel-column" in log.notes[0]
    assert list(contents(read(tmp_path, text, channel_column="step"))) == ["a U", "b U"]


def test_a_column_of_words_may_end_with_its_table(tmp_path):
    log = read(tmp_path, "time,a,b,c,Step\n0,1.5,2.5,3.5,up\ntime,a\n1,1.6\n2,1.7\n")
    assert contents(log)["a"] == ("", [1.5, 1.6, 1.7])


def test_flags_and_whole_readings_name_no_channels(tmp_path):
    lines = (f"{at},{40 + at % 2},{('on', 'off')[at % 2]},2.{at}\n" for at in range(10))
    assert list(contents(read(tmp_path, "time,RH,Fan,U\n" + "".join(lines)))) == ["RH", "U"]


def test_home_assistant(tmp_path):
    states = [("attic", "unknown")] * 8 + [("attic", "19.5"), ("door", "on"), ("cellar", "12")]
    lines = (f"sensor.{e},{s},2025-05-23T08:{at:02}:00Z\n" for at, (e, s) in enumerate(states))
    log = read(tmp_path, "entity_id,state,last_changed\n" + "".join(lines))
    assert contents(log) == {"sensor.attic": ("", [None] * 8 + [19.5]), "sensor.cellar": ("", [12])}


def test_home_assistant_with_units(tmp_path):
    text = "entity_id,state,last_changed,unit_of_measurement\nsensor.a,68,2025-05-23T08:00Z,°F\n"
    assert contents(read(tmp_path, text)) == {"sensor.a": ("degC", [20])}


@pytest.mark.parametrize(
    "titles",
    [
        "Date format:;dd.mm.yyyy\n",
        "Logger;B7;cellar\n",
        "Site;north;wing;two\nFrom;to;23.05.2025 08:00\n",
    ],
)
def test_titles_above_a_table_with_no_header(titles, tmp_path):
    log = read(tmp_path, titles + "23.05.2025 08:00;1,5;2,5;3,5\n23.05.2025 08:01;1,6;2,5;3,5\n")
    assert contents(log)["column 2"] == ("", [1.5, 1.6]) and len(log.columns) == 3


def test_the_header_by_option(tmp_path):
    text = "Time;local\n10:00;1,5;2,5\n10:01;1,6;2,6\n"
    with pytest.raises(InputError, match=r"names\. If this line is a title, give --header none"):
        read(tmp_path, text)
    assert list(contents(read(tmp_path, text, header="none"))) == ["column 2", "column 3"]
    assert list(contents(read(tmp_path, "time;a;b\n" + text, header="1"))) == ["a", "b"]
    with pytest.raises(InputError, match="above line 2"):
        read(tmp_path, text, header="3")


@pytest.mark.parametrize(
    "header",
    [
        "Temperature: degrees Fahrenheit\ntime,temp,RH",
        "# All temperatures are in °F.\ntime,temp,RH",
        "Temp unit,°F\nAmbient temperature,23 °C\ntime,temp,RH",
        "TIMESTAMP,temp,RH\nTS,Deg F,\n,Min,Min",
        ",°F,%\ntime,temp,RH",
        "Elapsed,temp,RH\nsec,°F,fraction",
    ],
)
def test_a_unit_outside_the_heading(header, tmp_path):
    found = contents(read(tmp_path, f"{header}\n0,68.0,40.5\n1,77.0,40.5\n"))
    assert found["temp"] == ("degC", [20, 25])
    assert found["RH"][0] in ("", "%", "fraction") and found["RH"][1] == [40.5, 40.5]


def test_a_row_of_units_is_not_the_names_and_beats_a_guess(tmp_path):
    text = "TIMESTAMP,Sun,Wind,Rain_mm\nTS,W/m^2,knots,m\n2025-05-23 08:00,1.5,2.5,3.5\n"
    assert [c.unit for c in read(tmp_path, text).columns] == ["W/m^2", "knots", "m"]
    assert contents(read(tmp_path, "x,y\nsec,mV\n0,1.5\n1,2.5\n")) == {"y": ("mV", [1.5, 2.5])}


def test_names_that_look_like_units_or_lost_readings(tmp_path):
    assert contents(read(tmp_path, "Error,time\n1.5,0\n")) == {"Error": ("", [1.5])}
    log = read(tmp_path, ",A,B\ntime,x,x\n0,1.5,2.5\n")
    assert contents(log) == {"A x": ("", [1.5]), "B x": ("", [2.5])}


def test_a_log_without_readings_is_not_blamed_on_its_separator(tmp_path):
    with pytest.raises(InputError, match="no column of measured numbers"):
        read(tmp_path, "No,time,door\n1,10:00,open\n2,10:01,shut\n")


@pytest.mark.parametrize(
    "title",
    [
        "Temperature measured with built-in K-type thermocouple",
        "Temperature drift of a resistor, 4-wire Kelvin connection",
        "Temperature rise in K",
        "Tempco in ppm/°F",
        "Temperature alarm limit (°F)",
        "Unit under test: reference, 10 V",
        "Drift vs temperature (°F)",
        "X Unit: Hz",
    ],
)
@pytest.mark.parametrize("name", ["temp", "Value"])
def test_a_title_that_only_mentions_a_unit_gives_none(title, name, tmp_path):
    log = read(tmp_path, f"# {title}\ntime,{name}\n0,23.5\n1,23.5\n")
    assert contents(log) == {name: ("", [23.5, 23.5])}


@pytest.mark.parametrize(
    "row_of",
    [
        lambda at: f"{at},{('PASS,5.0', 'FAIL,4.0')[at % 7 in (1, 5)]}",
        lambda at: f"{at},{at % 2},2{at % 2}.5",
        lambda at: f"{at - 3 * (at >= 20)},{('auto', 'manual')[at >= 20]},23.5",
    ],
    ids=["a verdict on the reading", "a switch", "a mode that changes as the clock steps back"],
)
def test_a_state_beside_a_named_reading_splits_no_log(row_of, tmp_path):
    log = read(tmp_path, "time,Level,U\n" + "".join(f"{row_of(at)}\n" for at in range(40)))
    assert len(contents(log)["U"][1]) == 40


def test_a_split_by_the_data_alone_is_reported(tmp_path):
    rows = "".join(f"{at},{'ab'[at % 2]},2{at % 2}.5\n" for at in range(20))
    log = read(tmp_path, f"time,Wo,U\n{rows}")
    assert len(log.columns) == 2 and "--channel-column none" in log.notes[-1]


@pytest.mark.parametrize("heading", ["Mass fraction (section A)", "Fraction_secondary", "Min"])
def test_a_small_reading_is_no_fraction_of_a_second(heading, tmp_path):
    value = "0" if heading == "Min" else "0.5"
    log = read(tmp_path, f"time,{heading},U\n10:00:00,{value},1.5\n10:00:01,{value},2.5\n")
    assert len(log.columns) == 2


@pytest.mark.parametrize("step", ["Interval,5\nInterval unit,min", "Interval_ms,300000"])
def test_the_start_beats_the_files_date_and_the_step_keeps_its_unit(step, tmp_path):
    titles = f"Date,2025-06-01\nTime,17:00:00\nStart,2025-05-23 08:00\n{step}\n"
    log = read(tmp_path, f"{titles}a,b\n1.5,2.5\n1.4,2.5\n1.5,2.5\n", timezone="UTC")
    assert times(log)[1] == "2025-05-23T08:05:00+00:00"


def test_home_assistant_with_a_long_run_of_switch_states_first(tmp_path):
    rows = ["binary_sensor.door,on"] * 700 + ["sensor.attic,19.5"] * 2
    lines = (f"{row},2025-05-23T08:{at // 60:02}:{at % 60:02}Z\n" for at, row in enumerate(rows))
    log = read(tmp_path, "entity_id,state,last_changed\n" + "".join(lines))
    assert contents(log) == {"sensor.attic": ("", [19.5, 19.5])}


def test_kelvin_ends_a_longer_name_too(tmp_path):
    log = read(tmp_path, "time,t_cell_k,room_k,temp_tc_k\n0,296.15,296.15,23.0\n")
    assert [column.values[0] for column in log.columns] == [23, 23, 23]
