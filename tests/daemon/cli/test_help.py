"""Every command, option and argument has help that can be read on its own."""

import re

import click
import pytest

from temcal.daemon.cli.main import COMMANDS, cli

# Openings that refer to the option before, or that lack their subject.
DEPENDENT = re.compile(r"(Likewise|Ditto|The same|As above|As in|Such as|Of|Its?|Their|That of)\b")


def contexts(command, name, parent=None):
    context = click.Context(command, parent, info_name=name, **command.context_settings)
    yield context
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from contexts(command.get_command(context, child), child, context)


CONTEXTS = list(contexts(cli, "temcal"))
every_command = pytest.mark.parametrize("context", CONTEXTS, ids=lambda each: each.command_path)


def stands_alone(text):
    """A capitalised phrase of three words or more with a full stop, apart from any default."""
    phrase = (text or "").strip().split("\n\n")[0].split("[default")[0].strip()
    return (
        phrase[:1].isupper()
        and phrase.endswith((".", "…"))
        and len(phrase.split()) >= 3
        and not DEPENDENT.match(phrase)
    )


@pytest.mark.parametrize(
    "text", [None, "Likewise.", "Their upper limit.", "Of the page.", "[default: today]"]
)
def test_a_fragment_does_not_count_as_help(text):
    assert not stands_alone(text)


def test_subcommands_are_walked():
    assert "temcal alerts replay" in [context.command_path for context in CONTEXTS]


def test_the_list_of_commands_describes_each():
    summaries = [text for section in COMMANDS.values() for text in section.values()]
    assert [text for text in summaries if not stands_alone(text)] == []


@every_command
def test_the_command_and_its_options_have_help(context):
    command = context.command
    assert stands_alone(command.help)
    options = [each for each in command.params if isinstance(each, click.Option)]
    assert {each.opts[-1]: each.help for each in options if not stands_alone(each.help)} == {}
    assert len({each.help for each in options}) == len(options)
    assert command.get_help(context)


@every_command
def test_the_help_names_each_argument(context):
    arguments = [each for each in context.command.params if isinstance(each, click.Argument)]
    names = {
        name for each in arguments for name in re.findall(r"[A-Z]+", each.make_metavar(context))
    }
    assert names <= set(re.findall(r"[A-Z]+", context.command.help))
