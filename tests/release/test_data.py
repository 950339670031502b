"""A data folder and a backup that a release wrote open whole. `record.py` made them."""

import json
import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.release import data
from tests.release.bench import NAME, PREFIX, Bench
from tests.support.listener import Listener
from tests.support.services import wait_until

RELEASES = sorted(file.parent for file in Path(__file__).parents[1].glob("frozen/*/backup.zip"))

each_release = pytest.mark.parametrize("frozen", RELEASES, ids=lambda folder: folder.name)


def differences(old, new, path="", rel=1e-9):
    """An object may gain keys. A computed number may differ in its last digits."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "(missing)"), f"{path}/{key}", rel)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path}: {len(old)} items, and now {len(new)}"
        else:
            for index, pair in enumerate(zip(old, new, strict=True)):
                yield from differences(*pair, f"{path}/{index}", rel)
    elif new != (pytest.approx(old, rel=rel, abs=0) if isinstance(old, float) else old):
        yield f"{path}: {old!r}, and now {new!r}"


def assert_holds_all(bench, frozen):
    expected = data.load_expected(frozen)
    stopped, running = expected["stopped"], expected["running"]
    found = data.read_stopped(bench)
    assert list(differences(stopped, found)) == []
    assert list(differences(stopped["readings"], found["readings"], rel=0)) == []

    found = data.read_running(bench, expected["span_ns"])
    assert list(differences(running["readings"], found["readings"], rel=0)) == []
    assert len(running["readings"]["room"]) > len(stopped["readings"]["room"]), "no backlog"
    del running["records"]["scatter"]  # the fit that follows every start replaces these
    soon_s = time.time() + 60
    if any(datetime.fromisoformat(s["until"]).timestamp() < soon_s for s in running["silences"]):
        del running["silences"]  # a silence lasts a year at most
    assert list(differences(running, found)) == []

    for name in ("token", "schedule-acquire.json", "schedule-analyze.json"):
        assert (bench.data_dir / name).read_text() == (frozen / "bench/data" / name).read_text()


def test_a_release_is_frozen():
    assert "3bf99e9" in [folder.name for folder in RELEASES]


@each_release
def test_the_data_folder_opens_whole_and_its_backlog_is_delivered(frozen, tmp_path):
    with Bench(tmp_path / "bench") as bench:
        data.copy_folder(frozen, bench)
        assert_holds_all(bench, frozen)
        assert data.first_alignment_setting(bench) == data.load_expected(frozen)["alignment"]


@each_release
def test_the_backup_restores_to_the_same(frozen, tmp_path):
    with Bench(tmp_path / "bench") as bench:
        data.restore_backup(frozen, bench)
        assert_holds_all(bench, frozen)


@each_release
def test_the_claim_to_the_name_is_kept(frozen, tmp_path, mosquitto):
    """Only a bench with an outside broker reads `claims.json`."""
    claim = json.loads((frozen / "bench/data/claims.json").read_text())[NAME]
    with Bench(tmp_path / "bench") as bench, Listener(mosquitto.port, PREFIX + "owner") as listener:
        data.copy_folder(frozen, bench)
        with bench.file.open("a") as settings:
            settings.write(f'[mqtt]\nurl = "{mosquitto.url}"\n')
        bench.start(["record", "web"])
        assert list(differences(claim, wait_until(listener.contents, "the claim")[0])) == []
