"""What the code declares: Python names, commands and the keys of bench.toml.

Each is a dict from a name to its description. Functions, commands and tables of bench.toml all
have `parameters`, so that one rule judges them.
"""

import ast
import dataclasses
import importlib
import inspect
import textwrap
import typing
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from unittest import mock

import click

from temcal.daemon.cli.main import cli
from temcal.daemon.client import UsageError
from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.config.schema import settings_of
from temcal.drivers.registry import driver_class, driver_names
from temcal.drivers.settings import Options

MODULES = (
    "temcal.analysis",
    "temcal.analysis.cell",
    "temcal.analysis.drift",
    "temcal.analysis.files.log",
    "temcal.analysis.uncertainty",
    "temcal.daemon.client",
    "temcal.drivers.instrument",
    "temcal.drivers.kinds",
    "temcal.drivers.simulator",
)
"""All in their `__all__` is public."""
NAMES = (
    "temcal.analysis.errors.InputError",
    "temcal.daemon.cli.main.main",
    "temcal.drivers.faults.Refusal",
    "temcal.drivers.ieee488.Ieee488Driver",
    "temcal.drivers.replies.parse_number",
    "temcal.drivers.spec.ChannelSpec",
)
_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}


def _plain(value):
    """A default as JSON, or "(other)" for one that has no lasting text."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else str(value)
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return "(other)"


def _parameter(kind, position, is_required, default):
    described = {"kind": kind} | ({} if position is None else {"position": position})
    return described | ({"required": True} if is_required else {"default": _plain(default)})


def _signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return {}
    return {
        p.name: _parameter(
            p.kind.description,
            index if p.kind <= p.POSITIONAL_OR_KEYWORD else None,
            p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD),
            p.default,
        )
        for index, p in enumerate(parameters)
    }


def _attributes(cls):
    """Those in the class's body, and those that its methods set on `self`."""
    yield from vars(cls)
    yield from inspect.get_annotations(cls)
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def _describe(name, value):
    if inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.startswith("temcal.")]
        bases = [base.__name__ for base in value.__mro__[1:-1] if base.__module__ == "builtins"]
        yield name, {"kind": "class", "includes": bases, "parameters": _signature(value)}
        for member in sorted({member for base in own for member in _attributes(base)}):
            if not member.startswith("_") or member in _PROTOCOLS:
                found = getattr(value, member, None)
                if inspect.isfunction(found) or inspect.ismethod(found):
                    yield from _describe(f"{name}.{member}", found)
                else:
                    yield f"{name}.{member}", {"kind": "attribute"}
    elif callable(value):
        kind = "coroutine" if inspect.iscoroutinefunction(value) else "function"
        yield name, {"kind": kind, "parameters": _signature(value)}
    else:
        yield name, {"kind": "constant", "includes": sorted(value)}


def python_names():
    listed = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    found = {}
    for name in (*listed, *NAMES):
        module, _, attribute = name.rpartition(".")
        found.update(_describe(name, getattr(importlib.import_module(module), attribute)))
    return found


def _commands(name, command, parent=None):
    command._help_option = None  # click keeps the one from a test that ran this command by itself
    context = click.Context(command, parent, **command.context_settings)
    parameters, position = {}, 0
    for p in command.get_params(context):
        info = p.to_info_dict()
        # A default is None, False or empty when none was given, depending on click's version.
        default = info["default"] if info["default"] or type(info["default"]) is int else None
        choices = {"includes": list(p.type.choices)} if isinstance(p.type, click.Choice) else {}
        if isinstance(p, click.Argument):
            kind = "arguments" if p.nargs == -1 else "argument"
            position += 1
            parameters[f"argument {position}"] = _parameter(kind, None, p.required, default)
            parameters[f"argument {position}"] |= choices
        else:
            kind = "flag" if p.is_flag else "repeated option" if p.multiple else "option"
            for flag in (*p.opts, *p.secondary_opts):
                parameters[flag] = _parameter(kind, None, p.required, default) | choices
    runs_alone = not isinstance(command, click.Group) or command.invoke_without_command
    yield name, {"includes": ["runs alone"] if runs_alone else [], "parameters": parameters}
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from _commands(f"{name} {child}", command.get_command(context, child), context)


def commands():
    return dict(_commands("temcal", cli))


def _tables(name, annotation):
    if dataclasses.is_dataclass(annotation) and (fields := settings_of(annotation)):
        hints, keys = typing.get_type_hints(annotation), {}
        for key, field in fields.items():
            is_required = field.default is field.default_factory is dataclasses.MISSING
            keys[key] = _parameter("key", None, is_required, field.default)
            yield from _tables(f"{name}.{key}".lstrip("."), hints[field.name])
        keys.get("version", {}).pop("default", None)  # it rises with the format
        yield f"[{name}]", {"parameters": keys}
    is_named = typing.get_origin(annotation) in (Mapping, dict)
    for argument in typing.get_args(annotation):
        yield from _tables(f"{name}.NAME" if is_named else name, argument)


def _options_of(driver, file):
    """A driver declares its options only by asking for them. Nothing is connected to."""
    file.write_text(
        f'[bench]\nname = "b"\n[instruments.a]\ndriver = "{driver}"\n'
        'resource = "TCPIP::127.0.0.1::5025::SOCKET"\n'
        + ('channels.a = { query = "A?", unit = "V" }' if driver == "scpi" else "")
    )
    with (
        mock.patch.object(Options, "take", autospec=True, side_effect=Options.take) as take,
        suppress(UsageError),
    ):
        load_config(file)
    return {call.args[1] for call in take.call_args_list}


def settings(scratch):
    found = dict(_tables("", Config))
    for driver in driver_names():
        keys = [f"options.{key}" for key in _options_of(driver, scratch / "driver.toml")]
        keys += [f"commands.{key}" for key in driver_class(driver).COMMANDS]
        found[f'driver = "{driver}"'] = {"includes": sorted(keys)}
    return found
