"""No drift model is applied across a change of instrument or probe, until it is accepted."""

import json
import time

import pytest

from temcal.analysis.calibration.archive import Archive
from temcal.daemon.analyze.sweep.logbook import FILE_NAME, Logbook
from temcal.daemon.core.readings import Reading
from temcal.daemon.tools.field import choose_model
from temcal.drivers.simulator import history
from tests.support.cli import TEMCAL
from tests.support.histories import S, command, put
from tests.support.procedures import ROLES, SHORT, simulated_lab
from tests.support.services import Process, wait_until

ANALYZER, METER, LOGGER = "keysight-xseries", "keysight-epm", "keysight-3497x"


def named(serial):
    return f'\n[lab]\nitem = "Probe"\nserial = "{serial}"\n'


@pytest.fixture
def lab(tmp_path):
    """With a day of history, which gives a model at the start."""
    with simulated_lab(tmp_path, extra='\n[health]\nfor = "0s"\n') as made:
        made.data_dir.mkdir()
        readings = [
            Reading(channel, round(time_s * 1e6) * 1000, found[channel], unit, simulated=True)
            for time_s, found in history(made.world, 12 * 3600, 120)
            for channel, unit in made.config.measured_units.items()
            if channel in ("probe", "forward", "room")
        ]
        put(made.config, readings)
        yield made


def times(lab, channel, start_ns, end_ns=2**62):
    found = (r for r in lab.readings(channel) if r.quality != "withdrawn")
    return [r.time_ns for r in found if start_ns <= r.time_ns < end_ns]


def wait_for(lab, channel, count=4):
    since_ns = time.time_ns()
    wait_until(lambda: len(times(lab, channel, since_ns)) >= count, channel, every_s=0.3)
    return time.time_ns()


def fit_in(lab, driver, serial):
    """Returns a time by which the daemon has connected to the other instrument."""
    twin = lab.twins[driver]
    twin.identity = type(twin).identity.replace("SIMULATED", serial)
    twin.inject("close")

    def is_connected():
        return any(e["identity"] == twin.identity for e in lab.acquire["instruments"].values())

    wait_until(is_connected, "the other instrument")
    return time.time_ns()


def assert_held(lab, since_ns):
    wait_for(lab, "c_r")
    assert len(times(lab, "c_r_corrected", since_ns)) == 0
    assert "temcal accept" in lab.detail("analyze")["not_derived"]["c_r_corrected"]


def model_check(lab, **request):
    checks = lab.ask("calibrate", **request, dry_run=True)["checks"]
    return next(check["text"] for check in checks if "corrected" in check["text"])


def test_a_new_analyzer_holds_the_model_everywhere_until_it_is_accepted(lab):
    lab.start("record", "alert")
    acquire, analyze = lab.start("acquire"), lab.start("analyze")
    wait_for(lab, "c_r_corrected")
    run = Archive(lab.data_dir / "calibrations").load(lab.sweep(**SHORT)["id"])
    assert choose_model(run, lab.config, None)[0] is not None
    setup = lab.acquire["setup"]

    since_ns = fit_in(lab, ANALYZER, "SIMULATED-2")
    assert_held(lab, since_ns)
    (new,) = lab.events("identity")
    assert "SIMULATED-2" in new.fields["text"] and lab.acquire["setup"] == setup
    assert "temcal accept" in json.loads(command(lab, "status", "--json"))["model_held"]
    wait_until(lambda: "health.model.held" in command(lab, "status"), "the alert")
    assert choose_model(run, lab.config, None)[0] is None
    assert "temcal accept" in model_check(lab, **SHORT)
    assert not any(point["corrected"] for point in lab.sweep(**SHORT)["points"])

    analyze.kill()
    wait_for(lab, "probe")
    lab.start("analyze")
    assert_held(lab, since_ns)
    acquire.kill()
    lab.start("acquire")
    assert_held(lab, since_ns)
    held_ns = time.time_ns()
    wait_until(lambda: lab.detail("analyze")["checked_through_ns"] > held_ns, "the repairs")
    assert "temcal accept" in command(lab, "reprocess", "--model", "active")
    assert_held(lab, since_ns)
    assert lab.ask("refit")["fitted"][0]["window"]["end_s"] < since_ns / S

    assert "SIMULATED-2" in command(lab, "accept")
    assert "are corrected" in model_check(lab, **SHORT)
    until_ns = wait_for(lab, "c_r_corrected")
    span = (since_ns, until_ns)
    wait_until(lambda: times(lab, "c_r_corrected", *span) == times(lab, "c_r", *span), "repairs")
    (fitted,) = lab.ask("refit")["fitted"]
    assert fitted["window"]["end_s"] > held_ns / S
    again = json.loads(command(lab, "reprocess", "--json"))["c_r_corrected"]
    assert (again["changed"], again["withdrawn"]) == (0, 0)
    assert "nothing to accept" in command(lab, "accept")


def test_a_hold_is_known_to_an_analyze_that_starts_while_nothing_is_stored(lab):
    _, record, analyze = (lab.start(role) for role in ("acquire", "record", "analyze"))
    wait_for(lab, "c_r_corrected")
    analyze.kill()
    record.kill()
    since_ns = fit_in(lab, ANALYZER, "SIMULATED-2")
    lab.start("analyze")
    wait_until(lambda: "temcal accept" in str(lab.detail("analyze")["not_derived"]), "the hold")
    lab.start("record")
    assert_held(lab, since_ns)
    assert all(each.time_ns < since_ns for each in lab.readings("c_r_corrected"))


def test_only_what_the_model_depends_on_holds_it_and_the_original_ends_the_hold(lab):
    daemon = lab.start(*ROLES)
    wait_for(lab, "c_r_corrected")
    for driver in ("keysight-53230a", "keysight-u2000"):
        fit_in(lab, driver, "SIMULATED-2")
    wait_for(lab, "c_r_corrected")
    assert lab.detail("analyze")["model_held"] is None and len(lab.events("identity")) == 2

    spans = []
    for driver in (METER, LOGGER):
        since_ns = fit_in(lab, driver, "SIMULATED-2")
        assert_held(lab, since_ns)
        spans.append((since_ns, time.time_ns()))
        fit_in(lab, driver, "SIMULATED")
        wait_for(lab, "c_r_corrected")
    command(lab, "accept")
    command(lab, "reprocess")
    assert [times(lab, "c_r_corrected", *span) for span in spans] == [[], []]

    since_ns = fit_in(lab, ANALYZER, "SIMULATED-2")
    lab.reload(daemon, edit=lambda text: text.replace("[monitor]", '[monitor]\nconfiguration="b"'))
    wait_for(lab, "c_r")
    detail = lab.detail("analyze")
    assert (detail["model"], detail["model_held"]) == (None, None)
    lab.reload(daemon)
    assert_held(lab, since_ns)


def test_a_run_and_a_live_field_stop_correcting_when_the_thermometer_is_replaced(lab):
    lab.start(*ROLES)
    wait_for(lab, "c_r_corrected")
    lab.sweep(frequencies_hz=[50e6, 100e6, 200e6], repeats=2)
    with Process([*TEMCAL, "field", "--live", "--json", "-c", lab.file], lab.folder / "f") as field:
        wait_until(lambda: "drift_db" in field.output, "a field")
        assert '"drift_db":null' not in field.output.replace(" ", "")
        lab.start_sweeping()
        since_ns = fit_in(lab, LOGGER, "SIMULATED-2")
        lab.wait_for("running", done=lab.ask("progress")["done"] + 3)
        lab.ask("abort")
        lab.wait_for("aborted")
        lab.ask("tone", "acquire")
        wait_until(lambda: '"drift_db":null' in field.output.replace(" ", ""), "no correction")
        assert "temcal accept" in field.output
    points = Logbook.load(lab.data_dir / FILE_NAME).measured.values()
    assert next(iter(points)).drift is not None
    assert {point.drift for point in points if point.time_s > since_ns / S} == {None}


def test_a_scheduled_run_does_not_pass_another_probe_off_as_the_bench_s(lab):
    lab.configure(extra=named("A"))
    daemon = lab.start(*ROLES)
    lab.sweep(**SHORT, serial="B")
    daemon.kill()
    lab.configure(extra=named("A") + '[schedule]\ncalibrate = "1min"\n')
    (lab.data_dir / "schedule-analyze.json").write_text('{"version":1,"last_s":{"calibrate":1}}')
    lab.start(*ROLES)
    wait_until(lambda: "name the wrong one" in str(lab.events("schedule")), "the refusal", 100)
    assert lab.ask("progress") is None and lab.detail("analyze")["model_held"]


def test_the_model_corrects_only_its_own_probe(lab):
    daemon = lab.start(*ROLES)
    wait_for(lab, "c_r_corrected")
    assert "[lab]" in model_check(lab, **SHORT, serial="A")
    assert not any(point["corrected"] for point in lab.sweep(**SHORT, serial="A")["points"])
    lab.reload(daemon, extra=named("A"))
    assert "are corrected" in model_check(lab, **SHORT, serial="a")
    assert "not corrected" in model_check(lab, **SHORT, serial="B")
    assert "not corrected" in model_check(lab, **SHORT, item="Another")
    wait_for(lab, "c_r_corrected")

    lab.start_sweeping(serial="B")
    since_ns = time.time_ns()
    lab.ask("abort")
    lab.wait_for("aborted")
    assert "not corrected" in model_check(lab, resume=True)
    daemon.kill()
    daemon = lab.start(*ROLES)
    assert_held(lab, since_ns)
    assert "are corrected" in model_check(lab, **SHORT)
    assert_held(lab, since_ns)
    assert all(point["corrected"] for point in lab.sweep(**SHORT, serial="A")["points"])
    wait_for(lab, "c_r_corrected")

    visitor = Archive(lab.data_dir / "calibrations").load(lab.sweep(**SHORT, serial="B")["id"])
    span = (time.time_ns(), wait_for(lab, "c_r"))
    command(lab, "accept")
    wait_for(lab, "c_r_corrected")
    assert choose_model(visitor, lab.config, None)[0] is None
    assert "are corrected" in model_check(lab, **SHORT)
    command(lab, "reprocess")
    assert times(lab, "c_r_corrected", *span) == []

    lab.reload(daemon, extra=named("C"))
    assert_held(lab, time.time_ns() + S // 2)
    assert "temcal accept" in model_check(lab, **SHORT)
    command(lab, "accept")
    assert "are corrected" in model_check(lab, **SHORT)
