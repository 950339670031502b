"""The public Python API has docstrings, and the examples in them run."""

import doctest
import importlib
import inspect
from functools import cached_property

import pytest

from tests.release.declared import MODULES as PUBLIC_MODULES

# Public names of modules that have no `__all__`.
PUBLIC_NAMES = {
    "temcal.analysis.errors": ["InputError"],
    "temcal.drivers.faults": ["Refusal"],
    "temcal.drivers.ieee488": ["Ieee488Driver"],
    "temcal.drivers.replies": ["parse_number"],
    "temcal.drivers.spec": ["ChannelSpec"],
}
MODULES = (*PUBLIC_MODULES, *PUBLIC_NAMES)
# The example of `Instrument` shows how the kinds are used.
WITHOUT_EXAMPLES = {"temcal.drivers.kinds", *PUBLIC_NAMES} - {"temcal.drivers.replies"}


def public_objects(module_name):
    """The public classes and functions by name. Constants cannot have a docstring."""
    module = importlib.import_module(module_name)
    names = PUBLIC_NAMES.get(module_name) or module.__all__
    return {name: each for name in names if callable(each := getattr(module, name))}


def doctests_of(module_name):
    """Those of the module itself, and of the names that it exports from other modules."""
    finder = doctest.DocTestFinder()
    found = finder.find(importlib.import_module(module_name))
    for name, each in public_objects(module_name).items():
        if each.__module__ != module_name:
            found += finder.find(each, name)
    return [test for test in found if test.examples]


def has_docstring(each):
    # A dataclass without a docstring is given its signature as one.
    return bool(each.__doc__) and not each.__doc__.startswith(f"{each.__name__}(")


def undocumented_members(cls):
    """Inherited ones count too. An override may rely on the docstring of its base."""
    kinds = (property, cached_property, staticmethod, classmethod)
    members = [
        (name, member)
        for base in cls.__mro__
        if base.__module__.startswith("temcal.")
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    ]
    return {name for name, _ in members} - {name for name, member in members if member.__doc__}


@pytest.mark.parametrize("module_name", MODULES)
def test_the_examples_run(module_name):
    tests = doctests_of(module_name)
    assert tests or module_name in WITHOUT_EXAMPLES, f"{module_name} has no doctest"
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for test in tests:
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("module_name", MODULES)
def test_every_public_name_has_a_docstring(module_name):
    missing = []
    for name, each in public_objects(module_name).items():
        if not has_docstring(each):
            missing.append(name)
        if inspect.isclass(each):
            missing += [f"{name}.{member}" for member in sorted(undocumented_members(each))]
    assert not missing
