"""Each twin sets the traps that its instrument does."""

import pytest

from tests.support.simulator import error_codes, make_twin

TUNE = "FREQ:CENT 100MHz;SPAN 10kHz;:BAND 1kHz;:INIT:CONT OFF"
NEVER_DONE = 1e6  # a time scale at which no measurement ends unless it is waited for


@pytest.mark.parametrize(
    ("name", "peak"),
    [("keysight-xseries", "MAX"), ("rs-fsv", "MAX"), ("rigol-dsa800", "MAX:MAX")],
)
def test_a_marker_is_only_as_new_as_the_last_finished_sweep(name, peak):
    analyzer = make_twin(name, time_scale=NEVER_DONE)
    marker = f":CALC:MARK1:{peak};:CALC:MARK1:Y?"
    analyzer.ask(f"{TUNE};:INIT;*WAI")
    first = analyzer.ask(marker)
    assert float(first) == pytest.approx(-60, abs=0.1)
    analyzer.world.generator.set_power(-1.2)
    assert analyzer.ask(marker) == first
    assert analyzer.ask(f"INIT;{marker}") == first
    assert int(analyzer.ask("STAT:OPER:COND?")) & 8
    assert float(analyzer.ask(f"*WAI;{marker}")) == pytest.approx(-70, abs=0.1)
    assert float(analyzer.ask("CALC:MARK1:X?")) == pytest.approx(100e6, abs=50)


def test_analyzers_keep_to_their_own_dialects():
    fsv, rigol = make_twin("rs-fsv"), make_twin("rigol-dsa800")
    fsv.ask("POW:ATT 10")
    rigol.ask("CALC:MARK1:MAX")
    assert error_codes(fsv) == error_codes(rigol) == [-113]


def probe_dbm(analyzer, setting="*WAI"):
    return float(analyzer.ask(f"{setting};:INIT;*WAI;:CALC:MARK1:MAX;Y?"))


def test_a_mistuned_analyzer_sees_noise_and_a_marker_that_is_off_nothing():
    analyzer = make_twin("keysight-xseries")
    analyzer.ask(TUNE)
    assert float(analyzer.ask("CALC:MARK1:Y?")) == 9.91e37
    assert -120 < probe_dbm(analyzer, "FREQ:CENT 101MHz") < -105


def test_ac_coupling_reads_low_at_low_frequencies():
    analyzer = make_twin("keysight-xseries")
    analyzer.world.generator.frequency_hz = 100e3
    analyzer.ask(f"{TUNE};:FREQ:CENT 100kHz")
    assert probe_dbm(analyzer) < -80
    assert probe_dbm(analyzer, "INP:COUP DC") == pytest.approx(-60, abs=0.2)


def test_an_overloaded_analyzer_gives_a_plausible_number_and_a_status_bit():
    analyzer = make_twin("keysight-xseries")
    analyzer.ask(TUNE)
    analyzer.inject("overload")
    assert -65 < probe_dbm(analyzer) < -61
    assert int(analyzer.ask("STAT:QUES:INT:COND?")) == 16
    probe_dbm(analyzer)
    assert int(analyzer.ask("STAT:QUES:INT:COND?")) == 0
    assert [answer.fault for answer in analyzer.readings] == ["overload", None]


def test_an_overdue_alignment_runs_when_allowed_and_steps_the_gain():
    analyzer = make_twin("keysight-xseries")
    world = analyzer.world
    before = world.true_c_r(100e6)
    analyzer.ask("CAL:AUTO OFF")
    world.clock.advance(90_000)
    assert int(analyzer.ask("INIT;STAT:QUES:CAL:COND?")) == 1 << 14
    assert world.true_c_r(100e6) == before
    assert int(analyzer.ask("CAL:AUTO ON;:STAT:QUES:CAL:COND?")) == 0
    assert 0.001 < abs(world.true_c_r(100e6) / before - 1) < 0.005


def test_the_suffix_of_read_is_a_window_not_a_sensor():
    meter = make_twin("keysight-epm")
    assert meter.ask("READ2?") is None
    assert error_codes(meter) == [-213]
    meter.ask("INIT1:CONT OFF;:INIT2:CONT OFF")
    assert float(meter.ask("READ2?")) == pytest.approx(-11.5, abs=0.1)
    assert float(meter.ask("CONF2 DEF,3,(@2);READ2?")) < -45


@pytest.mark.parametrize(
    ("line", "code"),
    [("SENS:FREQ 1e8;:FETC?", -230), ("TRIG:SOUR BUS;:READ?", -214), ("READ? DEF,4", -221)],
)
def test_a_meters_refused_query_gives_no_reply(line, code):
    meter = make_twin("keysight-u2000")
    assert meter.ask("MEAS?") == meter.ask("FETC?")
    assert meter.ask(line) is None
    assert error_codes(meter) == [code]


def test_a_sensor_is_wrong_at_the_wrong_frequency_or_with_an_offset():
    meter = make_twin("keysight-u2000")
    meter.world.generator.frequency_hz = 800e6
    wrong, right = float(meter.ask("MEAS?")), float(meter.ask("SENS:FREQ 800MHz;:READ?"))
    assert right - wrong == pytest.approx(0.25, abs=0.03)
    assert float(meter.ask("SENS:CORR:GAIN2 3;:READ?")) == pytest.approx(right + 3, abs=0.02)


def test_zeroing_needs_rf_off():
    meter = make_twin("keysight-u2000")
    meter.ask("CAL:ZERO:AUTO ONCE")
    assert error_codes(meter) == [-231]
    meter.world.generator.on = False
    assert float(meter.ask("UNIT:POW W;:MEAS?")) > 1.05e-9
    assert float(meter.ask("CAL:ZERO:AUTO ONCE;:READ?")) < 1.05e-9


def test_the_nrp_gives_watts_after_a_reset_and_its_last_result_while_measuring():
    sensor = make_twin("rs-nrp", time_scale=NEVER_DONE)
    first = sensor.ask("UNIT:POW DBM;*RST;:INIT;*WAI;:FETCH?")
    assert float(first) == pytest.approx(70e-6, rel=0.03)
    sensor.world.generator.on = False
    assert sensor.ask("INIT;STAT:OPER:COND?;:FETCH?") == f"16;{first}"
    assert float(sensor.ask("*WAI;FETCH?")) < 1e-8


def test_each_configure_replaces_the_scan_list():
    logger = make_twin("keysight-3497x")
    logger.ask("CONF:TEMP FRTD,85,(@101);:UNIT:TEMP F,(@101);:CONF:TEMP TC,J,(@102)")
    assert float(logger.ask("READ?")) == pytest.approx(23, abs=0.1)
    both = logger.ask("ROUT:SCAN (@102,101);:READ?")
    assert [float(field) for field in both.split(",")] == pytest.approx([73.4, 23], abs=0.1)
    assert logger.ask("FETC?") == both
    assert float(logger.ask("MEAS:TEMP? (@101)")) == pytest.approx(23, abs=0.1)


def test_an_open_thermocouple_looks_plausible_unless_it_is_checked():
    logger = make_twin("keysight-3497x")
    assert 20 < float(logger.ask("MEAS:TEMP? TC,K,(@105)")) < 30
    assert logger.ask("TEMP:TRAN:TC:CHECK ON;:READ?") == "+9.90000000E+37"
    assert error_codes(logger) == []


@pytest.mark.parametrize("name", ["keysight-generator", "rs-smb100a"])
def test_a_leftover_offset_changes_the_real_level(name):
    generator = make_twin(name)
    truth = generator.world.generator
    assert generator.ask("OUTP?") == "1"
    assert float(generator.ask("POW:OFFS -10;:POW 5 dBm;:POW?")) == 5
    assert truth.power_dbm == 15
    generator.ask("POW 20")
    assert error_codes(generator) == [-222]
    generator.ask("*RST")
    assert (truth.on, truth.highest_power_dbm) == (False, 15)


def test_a_limit_caps_the_output_but_not_the_reply():
    generator = make_twin("rs-smb100a")
    assert generator.ask("POW:LIM 0;:POW 10;:POW?") == "10"
    assert generator.world.generator.power_dbm == 0


def test_a_counter_with_no_signal_waits_for_ever_unless_it_has_a_timeout():
    counter = make_twin("keysight-53230a")
    counter.world.generator.frequency_hz = 900e6
    assert counter.respond("READ?").hangs
    assert float(counter.ask("SYST:TIM 0.5;*RST;:READ?")) == 9.91e37
    assert float(counter.ask("MEAS:FREQ? 9E8,DEF,(@3)")) == pytest.approx(900e6 + 27, abs=2)


def test_the_dewk_starts_in_fahrenheit_and_flags_a_value_already_read():
    dewk = make_twin("fluke-1620a", time_scale=NEVER_DONE)
    assert float(dewk.ask("READ? 1").split(",")[0]) == pytest.approx(73.4, abs=0.1)
    dewk.ask("UNIT:TEMP C;:FORM:TDST:STAT 1")
    new, again = (dewk.ask("READ? 2").split(",") for _ in range(2))
    assert (new[0], again[0], new[3], len(new)) == ("1", "0", "C", 12)
    assert new[2] == again[2]


@pytest.mark.parametrize(("name", "room"), [("lakeshore-218", "1"), ("lakeshore-336", "A")])
def test_only_the_status_tells_of_a_bad_lake_shore_input(name, room):
    twin = make_twin(name)
    assert float(twin.ask(f"KRDG? {room}")) == pytest.approx(296.15, abs=0.1)
    twin.inject("overload")
    assert 0 < float(twin.ask(f"CRDG? {room}")) < 50
    assert [twin.ask(f"RDGST? {room}") for _ in range(2)] == ["032", "000"]


def test_the_218_takes_one_query_at_a_time_with_a_pause_between():
    twin = make_twin("lakeshore-218", time_scale=NEVER_DONE)
    assert twin.ask("CRDG? 1;RDGST? 1") is None
    assert twin.ask("CRDG? 1") is not None
    assert twin.ask("RDGST? 1") is None


def test_the_ithx_answers_an_unknown_command_with_an_extra_line():
    twin = make_twin("omega-ithx")
    assert twin.ask("*SRTC") == "23.0"
    assert float(twin.ask("*SRDC")) == pytest.approx(10.4, abs=0.2)
    assert twin.ask("*IDN?") == "Serial Time Out\r"


@pytest.mark.parametrize(
    ("fault", "verdict", "value"),
    [("power-cycle", "YES", 85000), ("nan", "YES", 0), ("garbled", "NO", 23000)],
)
def test_the_false_values_of_a_ds18b20(fault, verdict, value):
    twin = make_twin("ds18b20")
    twin.inject(fault)
    first, second = twin.ask("convert").splitlines()
    assert first.endswith(verdict) and second.endswith(f"t={value}")


def test_a_dewk_sensor_that_is_off_once_is_back_after_one_look_at_the_status():
    dewk = make_twin("fluke-1620a")
    dewk.inject("nan")
    assert [dewk.ask("STAT:MEAS:COND?") for _ in range(2)] == ["0", "48"]
