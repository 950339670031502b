"""All that a release offered is still offered. `record.py` made each release's `public.json`."""

import json
from pathlib import Path

from tests.release import declared, observed
from tests.release.compare import losses

FROZEN = Path(__file__).parents[1] / "frozen"
RELEASES = {
    file.parent.name: json.loads(file.read_text(encoding="utf-8"))
    for file in sorted(FROZEN.glob("*/public.json"))
}


def assert_nothing_is_lost(today):
    assert RELEASES
    lost = [
        f"{release}, {section}: {loss}"
        for release, surface in RELEASES.items()
        for section in today
        for loss in losses(surface[section], today[section])
    ]
    assert not lost, "\n".join(lost)


def test_python_names_and_signatures():
    assert_nothing_is_lost({"python": declared.python_names()})


def test_commands_arguments_and_flags():
    assert_nothing_is_lost({"commands": declared.commands()})


def test_keys_of_bench_toml(tmp_path):
    assert_nothing_is_lost({"settings": declared.settings(tmp_path)})


def test_statuses_routes_bus_commands_topics_metrics_and_tables(tmp_path):
    # One test, because parallel workers would each start a bench for a shared fixture.
    assert_nothing_is_lost(observed.observe(tmp_path))
