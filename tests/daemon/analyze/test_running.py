"""The role in a running daemon, on the simulated bench."""

import asyncio
import json
import math
import signal
import time
import tomllib
from contextlib import suppress

import numpy as np
import psutil
import pytest

from temcal.daemon.bus.session import connect
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import iso, parse_time_ns
from temcal.daemon.tools.simulation import config_text
from temcal.drivers.simulator import SimulatedBench, history
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.histories import HOUR, S, c_r_by_hand, cell_bench, command, hours, put, values
from tests.support.services import free_port, wait_until

DERIVED = ("field", "c_r", "c_r_corrected", "c_r_uncertainty", "through_check", "reflection")


@pytest.fixture
def simulator():
    with SimulatedBench(time_scale=0) as running:
        yield running


def sections(simulator):
    text = config_text(simulator).replace('interval = "1s"', 'interval = "250ms"')
    return text[text.index("[cell]") :]


def store_a_day(config, world):
    units = config.measured_units
    put(
        config,
        [
            Reading(channel, round(time_s * 1e6) * 1000, found[channel], unit, simulated=True)
            for time_s, found in history(world, step_s=40)
            for channel, unit in units.items()
        ],
    )


def detail(bench):
    return bench.detail("analyze")


def live_values(bench, channel, count=4):
    """Wait for values that are newer than this call."""
    since_ns = time.time_ns()

    def new():
        found = [r for r in bench.readings(channel) if r.time_ns > since_ns]
        return found if len(found) >= count else None

    return wait_until(new, f"live {channel}", every_s=0.3)


def lagged_by_hand(time_s, degc, term, at_s):
    """Small explicit steps of lag·dx/dt = T − x."""
    grid_s = np.arange(at_s - term["dead_s"], time_s[0], -0.5)[::-1]
    felt = degc[0]
    for now in np.interp(grid_s - 0.25, time_s, degc).tolist():
        felt += (now - felt) * (1 - math.exp(-0.5 / term["lag_s"]) if term["lag_s"] else 1)
    return felt


def test_corrected_c_r_reaches_influxdb_whole_through_kills(
    tmp_path, simulator, mosquitto, influx, monkeypatch
):
    def rows(channel):
        found = influx.query(f"SELECT * FROM reading WHERE channel = '{channel}'")
        return {row["time"]: row for row in found}

    with Bench(tmp_path, sections(simulator), broker=mosquitto, influx=influx) as bench:
        store_a_day(bench.config, simulator.world)
        bench.start("acquire", "record")
        analyze = bench.start("analyze")
        last = live_values(bench, "c_r_corrected")[-1]
        model = json.loads(command(bench, "status", "--json"))["model"]
        assert model["coefficient"] == pytest.approx(simulator.world.true_slope_db_per_c, rel=0.05)
        assert model["thermometer"] == "room" and model["curvature"] is None

        drift_db = 0.0
        for term in model["terms"]:
            read = rows(term["thermometer"])
            time_s, degc = [t / S for t in read], [row["value"] for row in read.values()]
            drift_db += term["gain"] * (lagged_by_hand(time_s, degc, term, last.time_ns / S) - 23)
        forward = min(rows("forward").values(), key=lambda row: abs(row["time"] - last.time_ns))
        table = tomllib.loads(bench.file.read_text())["reflectometer"]["forward_coupling"]
        coupling_db = np.interp(100, [float(f[:-3]) for f, _ in table], [db for _, db in table])
        probe_dbm = rows("probe")[last.time_ns]["value"]
        by_hand = c_r_by_hand(forward["value"] + coupling_db, probe_dbm - drift_db)
        stored = rows("c_r_corrected")[last.time_ns]
        assert stored["value"] == pytest.approx(by_hand, rel=2e-5)
        assert stored["value"] == pytest.approx(simulator.world.true_c_r(100e6), rel=0.02)
        assert (stored["simulated"], stored["model"]) == (True, model["id"])
        assert abs(live_values(bench, "through_check", 1)[0].value) < 0.1

        analyze.kill()
        live_values(bench, "probe")
        mosquitto.kill()
        bench.start("analyze", wait=False)
        polls = simulator.twins["keysight-xseries"].readings
        away_until = len(polls) + 6
        wait_until(lambda: len(polls) > away_until, "readings while the broker is away")
        mosquitto.start()
        live_values(bench, "c_r_corrected")

        influx.kill()
        heard = hear(bench, "c_r_corrected", time.time_ns() + S)
        influx.start()
        until_ns = parse_time_ns(heard["time"])
        assert heard["quality"] == "good"

        def holes():
            probes = {t for t in values(bench, "probe") if t <= until_ns}
            return [len(probes - values(bench, channel).keys()) for channel in DERIVED]

        wait_until(lambda: holes() == [0] * len(DERIVED), "the holes to close", every_s=1)
        wait_until(lambda: detail(bench)["checked_through_ns"] > until_ns, "the repairs")
        live = {
            channel: {t: value for t, value in values(bench, channel).items() if t <= until_ns}
            for channel in DERIVED
        }
        other_pc = Bench(tmp_path / "other", sections(simulator), broker=mosquitto, influx=influx)
        monkeypatch.setenv("TEMCAL_TOKEN", (bench.data_dir / "token").read_text())
        assert "c_r_corrected: " in command(other_pc, "reprocess")
        assert model["id"] in command(other_pc, "models")
        other_pc.write("")
        assert "fitted" in json.loads(command(other_pc, "models", "refit", "--json"))
        for channel, before in live.items():
            after = values(bench, channel)
            assert {t: after[t] for t in before} == pytest.approx(before, rel=1e-8)
            assert {r.quality for r in bench.readings(channel)} <= {"good", "settling"}


def hear(bench, channel, since_ns):
    """The first reading on the channel's topic that is newer than this time."""

    async def listen():
        heard = asyncio.Queue()
        async with connect(bench.config) as session, asyncio.timeout(60):
            session.bus.subscribe(f"temcal/{bench.name}/reading/{channel}", heard.put_nowait)
            while True:
                reading = json.loads((await heard.get()).payload)
                if parse_time_ns(reading["time"]) > since_ns:
                    return reading

    return asyncio.run(listen())


def test_it_says_why_there_is_no_number_and_takes_imports_and_settings_in_place(
    tmp_path, simulator
):
    text = sections(simulator).replace('field = "10V/m"', "").replace('"10min"', '"2s"')
    with Bench(tmp_path, text) as bench:
        daemon = bench.start("acquire", "record", "analyze")
        before = live_values(bench, "c_r")[-1]
        assert detail(bench)["model"] is None and detail(bench)["model_note"]
        assert not bench.readings("c_r_corrected")

        past = hours(6, start_ns=time.time_ns() // S * S - 30 * HOUR)
        rows = (f"{iso(r.time_ns)},{r.channel},{r.value},{r.unit}\n" for r in past)
        (tmp_path / "past.csv").write_text("time,channel,value,unit\n" + "".join(rows))
        command(bench, "import", tmp_path / "past.csv")
        assert live_values(bench, "c_r_corrected")[-1].model == detail(bench)["model"]["id"]
        wait_until(lambda: past[0].time_ns in values(bench, "c_r_corrected"), "the import's C_r")
        command(bench, "models", "pin")
        wait_until(lambda: detail(bench)["model"]["pinned"], "the pin")

        changed = text.replace("impedance = 50.0", "impedance = 200.0")
        bench.write(changed.replace("[monitor]", '[monitor]\nconfiguration = "other"'))
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: detail(bench)["model"] is None, "the other configuration")
        assert live_values(bench, "c_r")[-1].value == pytest.approx(2 * before.value, rel=0.02)
        assert before in bench.readings("c_r")

        simulator.world.generator.on = False
        wait_until(lambda: "c_r" in detail(bench)["not_derived"], "the tone to be missed")
        assert not bench.events("crash") and '"level": "error"' not in daemon.output

        port = free_port()
        bench.write(f'{changed}\n[influxdb]\nurl = "http://127.0.0.1:{port}"')
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: f":{port}" in (detail(bench).get("problem") or ""), "the other store")
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.output and '"exception"' not in daemon.output


def test_a_fit_has_low_priority_and_ends_with_the_daemon(tmp_path):
    with Bench(tmp_path, cell_bench()) as bench:
        put(bench.config, hours(24, step_s=15))
        daemon = bench.start("analyze", wait=False)
        parent = psutil.Process(daemon.process.pid)
        (child,) = wait_until(parent.children, "the fit", every_s=0.01)
        wait_until(lambda: child.num_threads() > 1, "the fit's start", every_s=0.01)
        assert child.nice() > parent.nice() or parent.nice() == 19
        child.suspend()
        daemon.kill()
        cpu_s = sum(child.cpu_times()[:2])
        child.resume()
        with suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                assert sum(child.cpu_times()[:2]) < cpu_s + 0.3
                time.sleep(0.01)


def test_a_bad_calibration_file_stops_the_start(tmp_path):
    (tmp_path / "coupler.csv").write_text("nothing of use\n")
    bench = Bench(tmp_path, cell_bench('"coupler.csv"'))
    refused = temcal("run", "-c", bench.file, "--only", "analyze", expect=2)
    assert "reflectometer.forward_coupling" in refused.stderr.splitlines()[-1]
