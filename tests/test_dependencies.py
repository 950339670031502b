"""pyproject.toml declares every package that is imported directly."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SHIPPED = [*SETTINGS["tool"]["setuptools"]["package-dir"].values(), "examples"]
NEEDED = SETTINGS["project"]["dependencies"]
DEV = SETTINGS["project"]["optional-dependencies"]["dev"]


def names(requirements):
    return {re.sub(r"[_.]", "-", re.match(r"[\w.-]+", each)[0]).lower() for each in requirements}


def imported(folders):
    for file in (file for folder in folders for file in (ROOT / folder).rglob("*.py")):
        if "node_modules" not in file.parts:
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module


@pytest.mark.parametrize(
    ("folders", "declared"),
    [(SHIPPED, NEEDED), (["tests", "benchmarks"], NEEDED + DEV)],
    ids=["shipped", "development"],
)
def test_every_imported_package_is_declared(folders, declared):
    modules = {name.partition(".")[0] for name in imported(folders)}
    modules -= {*sys.stdlib_module_names, "temcal", "tests", "benchmarks"}
    packages = packages_distributions()
    assert "numpy" in modules
    assert {m for m in modules if not names(packages.get(m, [])) & names(declared)} == set()
