"""What the commands that read a file say about its temperatures, and when memory runs out."""

import math
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from temcal.daemon.cli import inspect
from temcal.daemon.cli.main import cli, main


@pytest.mark.parametrize(
    ("heading", "mean", "assumed", "questioned"),
    [
        ("temperature", 23, True, False),
        ("temperature\n,,deg", 23, True, False),
        ("temperature", 296, True, True),
        ("temperature (°C)", 296, False, True),
        ("temperature (K)", 296, False, False),
        ("temperature (°F)", 565, False, False),
    ],
)
def test_a_doubtful_scale_is_reported(tmp_path, monkeypatch, heading, mean, assumed, questioned):
    monkeypatch.chdir(tmp_path)
    rows = [(600 * n, math.sin(n / 5), math.sin(n * n) / 100) for n in range(100)]
    lines = [
        f"{time_s},{swing + noise:.4f},{mean + 2 * swing:.2f}" for time_s, swing, noise in rows
    ]
    (tmp_path / "log.csv").write_text("\n".join([f"time,value,{heading}", *lines]), "utf-8")
    (tmp_path / "bench.toml").write_text('[bench]\nname = "b"\n')
    for command in (
        "inspect log.csv",
        "fit log.csv --out model.json",
        "correct log.csv --model model.json",
        "import log.csv -c bench.toml --start 2026-01-01T00:00Z --dry-run",
    ):
        result = CliRunner().invoke(cli, command)
        assert result.exit_code == 0, (result.output, result.exception)
        assert result.stderr.count('"temperature" states no unit') == assumed, command
        assert result.stderr.count("kelvin") == questioned, command


def test_running_out_of_memory_is_a_clear_error(monkeypatch, capsys):
    monkeypatch.setattr(inspect, "read_log", lambda *_: np.empty(1 << 58))
    monkeypatch.setattr(sys, "argv", ["temcal", "inspect", "huge.csv"])
    monkeypatch.delenv("TEMCAL_DEBUG", raising=False)
    with pytest.raises(SystemExit, match="1"):
        main()
    assert capsys.readouterr().err.startswith("There is not enough memory")
