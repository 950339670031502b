"""`temcal check`, as a user runs it."""

import copy
import json
import signal
import socket
import subprocess
import sys
from functools import partial

import pytest

from temcal.drivers.simulator import ALL_DRIVERS, SimulatedBench
from tests.drivers.mocks import LineServer, until
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.procedures import simulated_lab
from tests.support.services import Influx, Mosquitto, free_port, wait_until


def logger(resource, name="logger", channel="room", more="", timeout="10s"):
    return f"""
        [instruments.{name}]
        driver = "scpi"
        resource = "{resource}"
        timeout = "{timeout}"
        channels.{channel} = {{ query = "A?", unit = "degC" }}
        {more}
    """


def findings(bench, expect):
    report = json.loads(temcal("check", "-c", bench.file, "--json", expect=expect).stdout)
    assert report["ok"] == (expect == 0)
    return {each["name"]: each for each in report["instruments"] + report["services"]}


def test_a_whole_bench_passes_with_rf_off_and_stays_off(tmp_path):
    with SimulatedBench(time_scale=0) as simulated:
        generator = simulated.twins["keysight-generator"]
        generator.ask("OUTP:STAT OFF")
        generator.commands.clear()
        sections = '[monitor]\nfrequency = "100MHz"\n' + "".join(
            f'[instruments.{name}]\ndriver = "{name}"\nresource = "{resource}"\ntimeout = "10s"\n'
            for name, resource in simulated.resources.items()
        )
        bench = Bench(tmp_path, sections)
        output = temcal("check", "-c", bench.file).stdout
        assert all("?" in command for command in generator.commands)
    assert "N9020A" in output and "dBm at 100 MHz" in output
    assert "RF: off" in output and "counter: no signal, as RF is off" in output
    assert not bench.data_dir.exists()


def instrument(simulated, driver, more='timeout = "10s"'):
    name = driver.replace("-", "_")
    resource = simulated.resources[driver]
    return f'[instruments.{name}]\ndriver = "{driver}"\nresource = "{resource}"\n{more}\n'


@pytest.mark.parametrize("fault", [None, "nan", "close"])
def test_every_instrument_is_left_as_it_was(tmp_path, fault):
    drivers = [name for name in ALL_DRIVERS if name not in ("ds18b20", "rs-smb100a")]
    with SimulatedBench(drivers=drivers, time_scale=0) as simulated:
        twins, sections = simulated.twins, '[monitor]\nfrequency = "100MHz"\n'
        twins["keysight-epm"].ask("SENS1:CORR:GAIN2 20;CSET2:STAT ON;:UNIT2:POW W")
        twins["keysight-3497x"].ask("CONF:TEMP FRTD,85,(@101);:CALC:SCAL:GAIN 2;STAT ON")
        twins["keysight-xseries"].ask("CONF:CHP:NDEF;:INST BASIC;:TRAC1:UPD OFF")
        twins["fluke-1620a"].ask("TRIG:TIM 600")
        for number, (driver, twin) in enumerate(twins.items()):
            twin.ask("FREQ:SPAN 1MHZ;*CLS" if hasattr(twin, "trace") else "*CLS")
            first = {"keysight-3497x": 'input = "101"', "keysight-generator": None}.get(driver, "")
            channel = "" if first is None else f"channels.c{number} = {{ {first} }}"
            sections += instrument(simulated, driver, f'timeout = "10s"\n{channel}')
            if fault and channel:
                twin.inject(fault)
        before = {name: copy.deepcopy(twin.settings) for name, twin in twins.items()}
        found = findings(Bench(tmp_path, sections), expect=1 if fault else 0)
        assert {name: twin.settings for name, twin in twins.items()} == before
    assert not any("put back" in each["summary"] for each in found.values())


def test_settings_are_put_back_after_ctrl_c(tmp_path):
    with SimulatedBench(drivers=["keysight-epm", "rs-nrp"], time_scale=0) as simulated:
        twin = simulated.twins["keysight-epm"]
        twin.ask("SENS1:CORR:GAIN2 20")
        before = copy.deepcopy(twin.settings)
        twin.inject("late", delay_s=2)
        bench = Bench(tmp_path, "".join(instrument(simulated, name) for name in simulated.twins))
        script = (
            "import signal, temcal.daemon.cli.main as cli;"
            "signal.signal(signal.SIGINT, signal.default_int_handler); cli.main()"
        )
        with subprocess.Popen([sys.executable, "-c", script, "check", "-c", bench.file]) as check:
            until(lambda: not twin.fault_pending)
            assert twin.settings != before
            check.send_signal(signal.SIGINT)
        assert check.returncode != 0 and twin.settings == before


def test_a_measurement_that_cannot_end_in_time_is_refused_and_not_begun(tmp_path):
    slow = {
        "keysight-epm": ("averages", 64),
        "rs-nrp": ("averages", 1024),
        "keysight-xseries": ("rbw_hz", 10),
        "rigol-dsa800": ("span_hz", 1e8),
    }
    with SimulatedBench(drivers=list(slow), time_scale=0) as simulated:
        sections = "".join(
            instrument(simulated, driver, f"options.{key} = {value}\nchannels.c{number} = {{}}")
            for number, (driver, (key, value)) in enumerate(slow.items())
        )
        found = findings(Bench(tmp_path, sections), expect=1)
        assert not any(twin.readings for twin in simulated.twins.values())
    for driver, (key, _) in slow.items():
        summary = found[driver.replace("-", "_")]["summary"]
        assert f"options.{key}" in summary and "raise timeout" in summary


def test_each_thing_that_is_wrong_is_named(tmp_path):
    with LineServer({"A?": "9.9E37"}) as overloaded, LineServer({"*IDN?": None}) as mute:
        sections = (
            logger(overloaded.resource)
            + logger(mute.resource, "mute", "a", timeout="0.3s")
            + logger(f"TCPIP::127.0.0.1::{free_port()}::SOCKET", "absent", "b")
            + f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n'
            + f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\n'
        )
        bench = Bench(tmp_path, sections)
        bench.data_dir.write_text("a file is in the way")
        found = findings(bench, expect=1)
    assert not any(each["ok"] for each in found.values())
    assert "overload" in found["logger"]["faults"]["room"]
    assert 'no reply to "*IDN?"' in found["mute"]["summary"]
    assert "refused" in found["absent"]["summary"]
    assert "mqtt.url" in found["broker"]["summary"]
    assert "bench.data_dir" in found["data"]["summary"]


def test_real_services_answer_and_are_not_changed(tmp_path):
    with (
        LineServer({"A?": "23.5"}) as server,
        Mosquitto(tmp_path / "broker") as broker,
        Influx(tmp_path / "influx") as influx,
    ):
        found = findings(Bench(tmp_path, logger(server.resource), broker=broker, influx=influx), 0)
        assert influx.query("SHOW DATABASES") == []
    assert found["logger"]["readings"] == {"room": "23.5 degC"}
    assert found["broker"]["summary"] == f"{broker.url} answers"
    assert "will be created" in found["database"]["summary"]


def test_it_ends_although_an_open_never_returns(tmp_path):
    bench = Bench(tmp_path, logger("GPIB0::1::INSTR", timeout="0.1s"))
    script = (
        "import threading, pyvisa, temcal.daemon.cli.main as cli;"
        "pyvisa.ResourceManager.open_resource = lambda *_, **__: threading.Event().wait();"
        "cli.main()"
    )
    run = partial(subprocess.run, capture_output=True, text=True, timeout=60)
    result = run([sys.executable, "-c", script, "check", "-c", bench.file])
    assert result.returncode == 1 and "does not return" in result.stdout


def test_instruments_of_a_running_acquire_are_left_alone_from_any_pc(tmp_path):
    with (
        LineServer({"A?": "23.5"}) as server,
        Mosquitto(tmp_path / "broker") as broker,
        Bench(tmp_path / "here", logger(server.resource), broker=broker) as bench,
    ):
        bench.start("acquire")
        until(lambda: server.commands.count("A?") > 1)
        server.commands.clear()
        found = findings(bench, expect=0)
        assert "running `acquire`, which finds it up: ACME" in found["logger"]["summary"]
        elsewhere = Bench(tmp_path / "there", logger(server.resource), broker=broker)
        assert "running `acquire`" in findings(elsewhere, expect=0)["logger"]["summary"]
        assert set(server.commands) <= {"A?"}


def test_the_trace_shows_the_exchange_and_no_secret(tmp_path):
    with LineServer({"A?": b"2\xb03\r\n"}) as server, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        sections = logger(server.resource, more='options.setup = ["SYST:PASS:CEN hunter2"]') + (
            f'[mqtt]\nurl = "mqtt://127.0.0.1:{closed.getsockname()[1]}"\n'
            'username = "lab"\npassword = "hunter3"\n'
        )
        bench = Bench(tmp_path, sections)
        result = temcal("check", "-c", bench.file, "--trace", tmp_path / "trace.txt", expect=1)
    trace = (tmp_path / "trace.txt").read_text()
    assert "> A?\n" in trace and r"< 2\xb03\r\n" in trace and "> SYST:PASS:CEN ***" in trace
    assert "hunter" not in trace + result.stdout + result.stderr
    settings = bench.file.read_text()
    assert "no trace" in temcal("check", "-c", bench.file, "--trace", bench.file, expect=2).stderr
    assert bench.file.read_text() == settings


def test_a_factor_that_the_head_applies_already_is_refused(tmp_path):
    def twice(text):
        return text.replace("[reflectometer]\n", "[reflectometer]\nforward_factor = -0.27\n")

    with simulated_lab(tmp_path, edit=twice) as lab:
        assert "0.27 dB again" in findings(lab, expect=1)["reflectometer"]["summary"]
        lab.configure(
            edit=lambda t: twice(t).replace("-0.27", "-0.27\nfactors_are_residual = true")
        )
        assert "reflectometer" not in findings(lab, expect=0)


def test_instruments_on_each_others_ports_are_refused(tmp_path):
    def serving(serial):
        return LineServer({"*IDN?": f"Maker,Model,{serial},1", "A?": "23.0"})

    with serving("A") as a, serving("B") as b, Bench(tmp_path) as bench:
        bench.write(logger(a.resource) + logger(b.resource, "other", "cell"))
        daemon = bench.start("acquire", "record")
        wait_until(lambda: bench.readings("room") and bench.readings("cell"), "both answers")
        daemon.stop()
        bench.write(logger(b.resource) + logger(a.resource, "other", "cell"))
        assert "the instrument of `other`" in findings(bench, expect=1)["logger"]["summary"]
