"""A file from a newer temcal is refused and left alone, whatever has become of its fields."""

import json
import shutil

import numpy as np
import pytest

from temcal.analysis.calibration.archive import Archive
from temcal.analysis.calibration.join import load_join, save_join
from temcal.analysis.errors import InputError
from temcal.daemon.analyze.models.fit_data import FitData
from temcal.daemon.analyze.targets import Target
from temcal.daemon.core.errors import UsageError
from tests.support.frozen import FORMATS
from tests.support.procedures import ROLES, SHORT, simulated_lab

RESHAPED = {"version": 99, **dict.fromkeys(("rf_on", "last_s", "open", "ranges"), "changed")}
NEWER = json.dumps(RESHAPED) + "\n"


@pytest.fixture
def lab(tmp_path):
    with simulated_lab(tmp_path, tone=None) as made:
        made.data_dir.mkdir()
        yield made


@pytest.mark.parametrize(
    ("role", "name", "content"),
    [
        ("acquire", "rf-state.json", NEWER),
        ("acquire", "identities.json", NEWER),
        ("acquire", "schedule-acquire.json", NEWER),
        ("analyze", "schedule-analyze.json", NEWER),
        ("analyze", "derived.json", NEWER),
        ("alert", "alerts.json", NEWER),
        ("record", "claims.json", NEWER),
        ("record", "stored.json", NEWER),
        ("record", "retention.json", NEWER),
        ("record", "claims.json", json.dumps({"bench": RESHAPED})),
    ],
)
def test_a_role_does_not_start_on_a_newer_file(lab, role, name, content):
    lab.configure(extra='[store]\nretention = "30d"\n')
    (file := lab.data_dir / name).write_text(content)
    error = lab.temcal("run", "--only", role, expect=2, timeout_s=20).stderr
    assert f"{name} was written by a newer temcal" in error
    assert file.read_text() == content


def test_a_new_run_does_not_displace_a_newer_logbook(lab):
    (file := lab.data_dir / "sweep-in-progress.jsonl").write_text(NEWER)
    lab.start(*ROLES)
    with pytest.raises(UsageError, match="newer temcal"):
        lab.ask("calibrate", **SHORT)
    assert file.read_text() == NEWER


def test_a_newer_join_is_not_replaced(tmp_path):
    archive = Archive(shutil.copytree(FORMATS / "calibrations-v1", tmp_path / "calibrations"))
    joined = load_join(archive, archive.latest().id)
    (file := next(archive.folder.glob("*.join.json"))).write_text(NEWER)
    with pytest.raises(InputError, match="newer temcal"):
        save_join(archive, joined)
    assert file.read_text() == NEWER


def test_a_newer_fit_cache_is_neither_used_nor_replaced(lab):
    np.savez(file := lab.data_dir / "probe.npz", key="2 same", read_to_ns=5)
    before = file.read_bytes()
    data = FitData(lab.config, Target("probe", ("room",), "dB", True), None, read_to_ns=0)
    data.resume(file, "same", latest_ns=10)
    data.save(file, "same")
    assert data.read_to_ns == 0
    assert file.read_bytes() == before
