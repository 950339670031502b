"""The demo from a built wheel, in another folder, with the examples run against it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import urllib.request
import zipfile
from pathlib import Path

import pytest

from temcal.daemon.client import Client
from tests.support.cli import temcal
from tests.support.services import Process, free_port, wait_until

ROOT = Path(__file__).parents[1]
PARTS = ("analysis", "drivers", "daemon", "grafana", "systemd")
NOT_SHIPPED = ("__pycache__", "node_modules", ".*")


@pytest.fixture
def installed(tmp_path):
    """A folder that holds the wheel's content."""
    source = tmp_path / "source"
    for part in PARTS:
        shutil.copytree(ROOT / part, source / part, ignore=shutil.ignore_patterns(*NOT_SHIPPED))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    expected = {
        f.relative_to(source) for p in PARTS for f in (source / p).rglob("*") if f.is_file()
    }
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert [name for name in expected if not (tmp_path / "site/temcal" / name).exists()] == []
    return tmp_path / "site"


def example(name, bench_file):
    command = [sys.executable, ROOT / "examples" / name, bench_file]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.timeout(400)
def test_the_demo_corrects_calibrates_serves_the_examples_and_ends_cleanly(installed, tmp_path):
    port, bench_file = free_port(), tmp_path / "demo" / "bench.toml"
    # -S keeps the editable install out of sight.
    command = [
        sys.executable,
        "-S",
        "-m",
        "temcal.daemon",
        "demo",
        "--data",
        "demo",
        "--port",
        port,
    ]
    path = os.pathsep.join([str(installed), sysconfig.get_path("purelib")])
    environment = {**os.environ, "PYTHONPATH": path}
    with Process(command, tmp_path / "demo.log", cwd=tmp_path, env=environment) as demo:
        address = f"http://127.0.0.1:{port}/"
        wait_until(lambda: address in demo.output or not demo.is_running, "the address")
        with urllib.request.urlopen(address) as page:
            assert b"temcal" in page.read()

        with Client(bench_file) as bench:
            wait_until(lambda: "c_r_corrected" in bench.latest(), "a corrected C_r", every_s=1)
            assert all(value.simulated for value in bench.latest().values())
            wait_until(
                lambda: (bench.status()["calibration"] or {}).get("state") == "done",
                "the demo's calibration",
                timeout_s=150,
                every_s=1,
            )
            before, after = bench.history("c_r").value, bench.history("c_r_corrected").value
            assert after.size > 8000
            assert after.std() < before.std() / 5

        status = json.loads(temcal("status", "-c", bench_file, "--json").stdout)
        assert status["model"]["coefficient"] == pytest.approx(-0.12, abs=0.01)
        assert {state["state"] for state in status["instruments"].values()} == {"up"}
        assert "already running" in temcal("demo", "--data", bench_file.parent, expect=2).stderr

        assert re.search(r"room: 22\.\d+ to 28\.\d+ °C", example("latest_values.py", bench_file))
        assert float(example("fit_history.py", bench_file).split()[0]) == pytest.approx(
            -0.12, abs=0.02
        )
        assert example("calibrate_when_stable.py", bench_file).count("MHz") == 3

        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(30) == 0
        assert not re.search(r'Traceback|"level": "error"', demo.output), demo.output


def test_the_demo_leaves_a_real_benchs_file_alone(tmp_path):
    temcal("init", tmp_path)
    written = (tmp_path / "bench.toml").read_text(encoding="utf-8")
    assert "not a simulated" in temcal("demo", "--data", tmp_path, expect=2).stderr
    assert "exists" in temcal("init", tmp_path, expect=2).stderr
    assert (tmp_path / "bench.toml").read_text(encoding="utf-8") == written
