import csv
import dataclasses
import json
import shutil
import sqlite3
from contextlib import closing

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from temcal.daemon.analyze.model_store import ModelKey, ModelStore, StoredModel
from temcal.daemon.analyze.models import fit_data
from temcal.daemon.analyze.models.commands import ModelCommands
from temcal.daemon.analyze.models.fitting import Findings
from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.readings import event
from temcal.daemon.store.sqlite import SqliteStore
from tests.support.cli import temcal
from tests.support.daemon import Bench
from tests.support.frozen import FORMATS
from tests.support.histories import (
    HOUR,
    START_NS,
    S,
    cell_bench,
    command,
    fit_now,
    hours,
    instrument,
    put,
    repair,
    values,
)

T = START_NS
FROZEN = FORMATS / "models-v1.db"


def models(bench, *arguments):
    return command(bench, "models", *arguments)


def probe(outcome):
    return outcome["channels"]["probe"]


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, cell_bench(drift='window = "6h"'))


def test_too_little_gives_a_note_and_no_file_of_a_model(bench):
    put(bench.config, hours(0.1))
    assert probe(fit_now(bench.config))["note"].startswith("Too few readings of `probe`")
    put(bench.config, [r for r in hours(1, start_ns=T + 9 * HOUR) if r.channel != "room"])
    assert "no readings of `room` or `cell`" in probe(fit_now(bench.config))["note"]
    assert ModelStore(bench.data_dir).newest(10) == []


def test_generator_sweeps_and_alignments_do_not_pass_for_temperature(bench):
    def disturbed(reading):
        if reading.channel != "probe":
            return reading
        if T + HOUR < reading.time_ns < T + 2 * HOUR:
            return replace(reading, value=-20.0, quality="sweep")
        if T + 2 * HOUR < reading.time_ns < T + 2.5 * HOUR:
            return replace(reading, value=-30.0, frequency_hz=500e6)
        return replace(reading, value=reading.value + 0.3 * (reading.time_ns > T + 4 * HOUR))

    aligned = event("alignment", "", T + 4 * HOUR + S, instrument="analyzer")
    put(bench.config, [disturbed(reading) for reading in hours(6)], [aligned])
    outcome = fit_now(bench.config)
    model = probe(outcome)["model"]
    assert model["coefficient"] == pytest.approx(-0.1, rel=0.02)
    assert (model["tone"], model["simulated"], model["steps_s"]) == (100e6, True, [])
    assert model["window"]["rows"] == 720 - 119 - 59

    (row,) = (record.fields for record in outcome["records"] if record.table == "model")
    assert (row["id"], row["active"], row["slope"]) == (model["id"], True, model["line"]["slope"])
    points = [record.fields for record in outcome["records"] if record.table == "scatter"]
    slope, _ = np.polyfit(*([p[key] for p in points] for key in ("temperature", "line")), 1)
    assert 100 < len(points) <= 300 and slope == pytest.approx(row["slope"])


def test_a_model_takes_over_only_if_it_validates_better(bench):
    config = bench.config
    put(config, hours(6))
    first = probe(fit_now(config, T + 6 * HOUR))["model"]
    assert fit_now(config)["fitted"] == []

    put(config, hours(3, start_ns=T + 6 * HOUR))
    same = fit_now(config, T + 9 * HOUR)
    assert same["fitted"][0]["usable"] and probe(same)["model"] == first and not same["events"]

    models(bench, "pin")
    put(config, hours(6, start_ns=T + 9 * HOUR, slope=-0.2))
    pinned = fit_now(config, T + 15 * HOUR)
    assert probe(pinned)["model"] == {**first, "pinned": True}
    assert pinned["events"] == ["change", "misfit"]
    assert "no longer fits" in probe(pinned)["misfit"] and "has changed" in probe(pinned)["change"]
    model_key = ModelKey("probe", "default")
    assert ModelStore(bench.data_dir).active_periods().latest[model_key].misfit_sd > 0.05

    models(bench, "unpin")
    put(config, hours(1, start_ns=T + 15 * HOUR, slope=-0.2))
    taken = fit_now(config, T + 9 * HOUR)
    second = probe(taken)["model"]
    assert taken["events"] == ["take-over"] and probe(taken)["misfit"] is None
    assert second["coefficient"] == pytest.approx(-0.2, rel=0.02)
    assert len(json.loads(models(bench, "--json"))["models"]) == 4

    def used():
        return [r.model for r in bench.readings("c_r_corrected")]

    command(bench, "reprocess")
    assert used() == [first["id"]] * 9 * 120 + [second["id"]] * 7 * 120
    command(bench, "reprocess", "--model", first["id"][:6])
    assert set(used()) == {first["id"]}


def test_another_reference_brings_a_new_model_at_once(bench):
    put(bench.config, hours(6))
    fit_now(bench.config)
    bench.write(cell_bench(drift="reference = 22.0"))
    assert probe(fit_now(bench.config))["model"]["reference"] == 22.0


def test_configurations_keep_their_data_apart_and_are_compared(tmp_path):
    bench = Bench(tmp_path)
    for number, (name, slope) in enumerate([("rf-only", -0.03), ("optical", -0.12)]):
        bench.write(cell_bench(monitor=f'configuration = "{name}"'))
        start_ns = T + 6 * number * HOUR
        # The first set-up is recorded only after its readings, as for imported ones.
        setup = Setup.of(bench.config).record(T + (5 + number) * HOUR)
        put(bench.config, hours(6, start_ns=start_ns, slope=slope), [setup])
        assert probe(fit_now(bench.config))["model"]["coefficient"] == pytest.approx(slope, 0.05)
    (found,) = json.loads(models(bench, "compare", "--json"))["differences"]
    assert found["difference"] == pytest.approx(-0.09, abs=0.003) and found["significant"]
    assert "The slopes differ" in models(bench, "compare", "optical", "rf-only")
    wrong = temcal("models", "show", "nonsense", "-c", bench.file, expect=2)
    assert "no model 'nonsense'" in wrong.stderr


@pytest.mark.parametrize("channel", ["probe", "forward", "room"])
def test_a_fit_stops_at_a_new_instrument_and_steps_over_it_once_accepted(bench, channel):
    config, since_ns = bench.config, T + 4 * HOUR - S
    change = Change(
        channel=channel,
        instrument="a",
        old="1",
        new="2",
        configuration="default",
        since_ns=since_ns,
    )
    readings = [
        replace(r, value=r.value + 0.5) if r.channel == channel and r.time_ns > since_ns else r
        for r in hours(8)
    ]

    def fitted(**job):
        return fit_now(config, settled_ns=T + 8 * HOUR, **job)["fitted"][0]

    def record(time_ns, **changes):
        return Setup.of(config).record(time_ns, Changes(time_ns=time_ns, **changes))

    put(config, readings)
    assert fitted(held=(change,))["window"]["end_s"] < since_ns / S
    put(config, records=[record(since_ns, held=(change,))])
    assert fitted(afresh=True)["window"]["end_s"] < since_ns / S
    put(config, records=[record(T + 7 * HOUR, accepted=(change,))])
    model = fitted()
    assert model["window"]["end_s"] > (T + 7 * HOUR) / S
    assert model["steps_s"] == []  # it was known, so none had to be found
    assert model["coefficient"] == pytest.approx(-0.1, rel=0.05)


def test_any_channel_is_corrected_with_no_cell_and_as_temcal_correct_does(tmp_path):
    bench = Bench(tmp_path, instrument("meter", gain="dBm", room="degC") + "[drift.channels.gain]")
    put(bench.config, hours(6, channel="gain"))
    command(bench, "reprocess")
    corrected = list(values(bench, "gain_corrected").values())
    assert np.std(corrected[60:]) < 0.006 < 0.05 < np.std(list(values(bench, "gain").values()))
    assert bench.readings("gain_uncertainty")[0].unit == "dB"
    assert "R² = " in models(bench, "show")

    models(bench, "export", "--out", tmp_path / "model.json")
    gain, room = values(bench, "gain"), values(bench, "room")
    rows = "".join(f"{(t - T) // S},{gain[t]!r},{room[t]!r}\n" for t in gain)
    (tmp_path / "log.csv").write_text(f"time,gain,room\n{rows}")
    written = temcal("correct", tmp_path / "log.csv", "--model", tmp_path / "model.json").stdout
    from_file = [float(row["corrected"]) for row in csv.DictReader(written.splitlines())]
    assert from_file == pytest.approx(corrected, abs=1e-5)


def test_an_import_from_before_the_window_gives_the_first_model(bench):
    imported = event("import", "", channels=["probe"], start="2025-06-15", end="2025-06-15T21:00")
    put(bench.config, hours(6) + hours(0.05, start_ns=T + 900 * HOUR), [imported])
    assert probe(fit_now(bench.config))["model"]["coefficient"] == pytest.approx(-0.1, rel=0.02)


def test_a_refit_reads_only_what_is_new_and_keeps_few_rows(bench, monkeypatch):
    monkeypatch.setattr(fit_data, "MOST_ROWS", 1000)
    put(bench.config, hours(6, step_s=5))
    fit_now(bench.config, settled_ns=T + 4 * HOUR)
    asked_ns, read = [], SqliteStore.readings
    monkeypatch.setattr(SqliteStore, "readings", lambda *a: asked_ns.append(a[3]) or read(*a))
    put(bench.config, hours(1, start_ns=T + 6 * HOUR, step_s=5))
    (resumed,) = fit_now(bench.config, settled_ns=T + 6 * HOUR)["fitted"]
    assert min(asked_ns) > T + 3.5 * HOUR
    (afresh,) = fit_now(bench.config, afresh=True)["fitted"]
    assert 500 <= resumed["window"]["rows"] <= 1000
    assert resumed["coefficient"] == pytest.approx(afresh["coefficient"], rel=1e-3)
    assert resumed["noise_sd"] == pytest.approx(0.005, rel=0.1)


def test_the_library_of_version_1_loads_and_a_newer_or_damaged_one_is_told(tmp_path):
    model_store = ModelStore(tmp_path)
    shutil.copy(FROZEN, model_store.file)
    assert model_store.set_aside_if_damaged() is None
    model_key = ModelKey("probe", "default")
    stored = model_store.active_periods().at(model_key, T).stored
    assert stored.id == model_store.state(model_key).active
    assert stored.model.coefficient == pytest.approx(-0.1, rel=0.02)
    with closing(sqlite3.connect(model_store.file)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(UsageError, match="newer temcal"):
        model_store.set_aside_if_damaged()
    model_store.file.write_bytes(b"no database" * 100)
    assert model_store.set_aside_if_damaged().read_bytes().startswith(b"no database")
    assert model_store.states() == {}


@pytest.mark.parametrize(
    ("half_width", "share_left", "is_adopted"),
    [(0.06, 1.0, False), (0.06, 0.5, True), (0.01, 1.0, True)],
)
def test_a_vague_model_that_has_not_helped_is_kept_but_not_used(
    bench, half_width, share_left, is_adopted
):
    bench.data_dir.mkdir()
    shutil.copy(FROZEN, (frozen := ModelStore(bench.folder)).file)
    model = frozen.newest(1)[0].model
    model = dataclasses.replace(
        model,
        coefficient=-0.1,
        interval=(-0.1 - half_width, -0.1 + half_width),
        scores={"none": 1.0, model.shape: share_left},
    )
    stored = StoredModel.of(model, ModelKey("probe", "default"), START_NS, None, True)
    model_commands = ModelCommands(bench.config, lambda: START_NS, lambda _: None)
    weighed = model_commands.weigh([Findings(stored.model_key, fitted=stored)])
    probe = msgspec.to_builtins(weighed.channels["probe"])
    assert bool(probe["model"]) == is_adopted
    assert is_adopted or "is not proven" in probe["note"]
    assert stored.id in command(bench, "models")


def test_a_changed_unit_is_not_fitted_corrected_or_replayed_with_the_old_one(tmp_path):
    def sections(unit):
        rule = '[alerts.low]\nchannel = "gain"\nbelow = -1.0\n'
        return instrument("meter", "30s", gain=unit, room="degC") + rule + "[drift.channels.gain]"

    def gain_in(unit, scale, start_ns):
        readings = hours(6, channel="gain", start_ns=start_ns)
        return [
            replace(r, value=r.value * scale, unit=unit) if r.channel == "gain" else r
            for r in readings
        ]

    bench = Bench(tmp_path, sections("mV"))
    put(bench.config, gain_in("mV", 1, T))
    command(bench, "reprocess")
    before = bench.readings("gain_corrected")
    bench.write(sections("V"))
    put(bench.config, gain_in("V", 0.001, T + 6 * HOUR))

    repair(bench.config)
    assert bench.readings("gain_corrected") == before
    replayed = command(bench, "alerts", "replay", "--from", "2025-01-01", "--json")
    assert json.loads(replayed) == {"alerts": []}

    fit_now(bench.config)
    command(bench, "reprocess", "--model", "active")
    corrected = bench.readings("gain_corrected")
    assert corrected[: len(before)] == before
    later = [reading.value for reading in corrected[len(before) + 60 :]]
    assert len(later) > 600 and np.std(later) < 6e-6
