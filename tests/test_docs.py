"""The manual cannot drift from the code."""

import dataclasses
import re
import typing
from pathlib import Path

import pytest

from temcal.daemon.cli.main import COMMANDS, cli
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import settings_of

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
CODE = "\n".join(re.findall(r"```.*?```|`[^`]+`", MANUAL, re.DOTALL))


def keys_within(annotation):
    for argument in typing.get_args(annotation):
        yield from keys_within(argument)
    if dataclasses.is_dataclass(annotation):
        for key, field in settings_of(annotation).items():
            yield key
            yield from keys_within(field.type)


def test_every_setting_is_documented():
    keys = set(keys_within(Config))
    assert {"hysteresis", "baud_rate"} <= keys
    assert keys - set(re.findall(r"\w+", CODE)) == set()


def test_every_command_is_documented_and_every_documented_command_exists():
    commands = {name for section in COMMANDS.values() for name in section}
    assert set(re.findall(r"(?m)(?:^|`|\$ )temcal ([a-z]+)\b", CODE)) == commands


def test_every_documented_option_exists():
    def options(command):
        yield from (name for p in command.params for name in (*p.opts, *p.secondary_opts))
        for child in getattr(command, "commands", {}).values():
            yield from options(child)

    for name, rest in re.findall(r"(?m)(?:^|`)temcal ([a-z]+)([^`#|\n]*)", CODE):
        known = {*options(cli.get_command(None, name)), "--help"}
        assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= known, f"temcal {name}{rest}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [p.name for p in ROOT.glob("docs/*.md") if f"docs/{p.name}" not in readme] == []
