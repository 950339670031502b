"""The commands that only read, on the folder of a killed daemon that can no longer be written."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.services import program

KILLED = Path(__file__).parents[1] / "frozen" / "3bf99e9" / "bench"
STATES = ("wal", "wal and shm", "closed", "models half written")
READING = (["export"], ["report", "-o", "-"], ["models", "--json"], ["calibrations", "list"])
# One process for all commands, since each start takes a second.
RUN_ALL = """
import json, sys
from click.testing import CliRunner
from temcal.daemon.cli.main import cli
results = [CliRunner().invoke(cli, command) for command in json.loads(sys.argv[1])]
print(json.dumps([(repr(each.exception), each.stdout, each.stderr) for each in results]))
"""
MOUNT_READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'


def run_all(commands, prefix=(), **options):
    command = [*prefix, sys.executable, "-c", RUN_ALL, json.dumps(commands, default=str)]
    return json.loads(subprocess.run(command, capture_output=True, check=True, **options).stdout)


def as_a_user():
    """Root ignores permissions, unless it gives up that right."""
    rights = "--bounding-set=-dac_override,-dac_read_search"
    return [program("setpriv"), "--inh-caps=-all", rights] if os.geteuid() == 0 else []


def bench_in(state, folder):
    data = shutil.copytree(KILLED, folder) / "data"
    for file in data.glob("*.db"):
        if state == "wal and shm":
            with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as db:
                db.execute("PRAGMA schema_version")
        elif state == "closed":
            with closing(sqlite3.connect(file)) as db:
                db.execute("PRAGMA schema_version")
    if state == "closed":
        for file in (data / "token", *data.glob("*.lock")):
            file.unlink()
    if state == "models half written":
        with closing(sqlite3.connect(shutil.copy(data / "models.db", folder / "open.db"))) as db:
            db.execute("PRAGMA cache_size = 1")
            db.execute("UPDATE model SET zipped_json = zeroblob(200000)")
            for suffix in ("", "-journal"):
                shutil.copy(f"{folder}/open.db{suffix}", f"{data}/models.db{suffix}")
    assert (data / "store.db-shm").exists() == (state == "wal and shm")
    assert (data / "store.db-wal").exists() == (state != "closed")
    return folder / "bench.toml"


def databases(archive, folder):
    found = {}
    with zipfile.ZipFile(archive) as opened:
        for name in (name for name in opened.namelist() if name.endswith(".db")):
            with closing(sqlite3.connect(opened.extract(name, folder))) as db:
                found[name] = list(db.iterdump())
    return found


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("writable")
    file = bench_in("wal", folder / "bench")
    commands = [*READING, ["backup", folder / "all.zip"]]
    *printed, _ = run_all([[*command, "-c", file] for command in commands])
    assert all(error == "None" and out for error, out, _ in printed)
    return printed, databases(folder / "all.zip", folder)


@pytest.mark.parametrize("how", ["permissions", "mount"])
def test_a_read_only_folder_gives_what_a_writable_one_gives(tmp_path, expected, how):
    top = tmp_path / "read-only"
    files = [bench_in(state, top / state) for state in STATES]
    if how == "mount":
        prefix = [program("unshare"), "-rm", "sh", "-c", MOUNT_READ_ONLY, top]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode:
            pytest.skip("this user may not mount in a namespace of its own")
    else:
        prefix = as_a_user()
        subprocess.run(["chmod", "-R", "a-w", top], check=True)
    commands = [
        [*command, "-c", file]
        for n, file in enumerate(files)
        for command in (*READING, ["backup", tmp_path / f"{n}.zip"])
    ]
    certificate = ["certificate", "latest", "-o", tmp_path / "out.pdf", "-c", files[0]]
    try:
        *results, certified = run_all([*commands, certificate], prefix)
    finally:
        subprocess.run(["chmod", "-R", "u+w", top], check=True)

    assert certified[0] == "None"
    for n, state in enumerate(STATES):
        *printed, backed_up = results[5 * n : 5 * n + 5]
        assert (printed, backed_up[0]) == (expected[0], "None"), state
        assert databases(tmp_path / f"{n}.zip", tmp_path / f"out-{n}") == expected[1], state


def test_a_backup_packs_no_backup_and_skips_nothing_in_silence(tmp_path):
    file = bench_in("wal", tmp_path / "bench")
    data = file.with_name("data")
    run_all([["backup", data / "first.zip", "-c", file]])
    with zipfile.ZipFile(data / "first.zip") as archive:
        names = set(archive.namelist())
    whole = (data / "first.zip").read_bytes()
    (data / ".backup-killed").mkdir()
    (data / ".backup-killed" / "copy.db").write_bytes(b"half")
    (data / "calibrations" / "monday.db").write_bytes(whole)
    (data / "cut-short").write_bytes(whole[:1000])
    with zipfile.ZipFile(data / "photos.zip", "w") as archive:
        archive.writestr("cell.jpg", "")
    (data / "token").chmod(0)

    ((error, _, warned),) = run_all([["backup", data / "second.zip", "-c", file]], as_a_user())
    assert (error, "token is left out" in warned) == ("None", True)
    with zipfile.ZipFile(data / "second.zip") as archive:
        assert set(archive.namelist()) ^ names == {"data/photos.zip", "data/token"}

    (data / "couplings").chmod(0)
    ((error, _, _),) = run_all([["backup", tmp_path / "third.zip", "-c", file]], as_a_user())
    (data / "couplings").chmod(0o755)
    assert ("PermissionError" in error, (tmp_path / "third.zip").exists()) == (True, False)
