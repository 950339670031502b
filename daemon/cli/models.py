"""`temcal models`: the drift models that the bench has fitted."""

from pathlib import Path

import click

from temcal.analysis.drift import DriftModel, compare_slopes
from temcal.daemon.analyze.models.commands import ACTIVE
from temcal.daemon.analyze.targets import NOTHING_TO_CORRECT, find_target
from temcal.daemon.bus.api.models import (
    MODEL,
    MODELS,
    MOST_LISTED,
    PIN,
    UNPIN,
    ChannelModel,
    ListModels,
    ModelFile,
    ModelSummary,
    OneChannel,
    OneModel,
)
from temcal.daemon.cli.options import json_option, print_json
from temcal.daemon.cli.stored import Bench, bench_option
from temcal.daemon.cli.tables import print_table
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.text import time_s_text
from temcal.daemon.tools import model_commands

SIMULATED = "SIMULATED DATA: this describes no real bench."

_channel_option = click.option(
    "--channel",
    help="The drift-corrected channel whose model is meant.  [default: the bench's first]",
)
_limit_option = click.option(
    "--limit",
    type=click.IntRange(0, MOST_LISTED),
    default=20,
    show_default=True,
    help="Number of newest models to list. Those in use are always listed.",
)


@click.group("models", invoke_without_command=True)
@bench_option
@json_option
@click.pass_context
def command(context: click.Context, bench: Bench, as_json: bool) -> None:
    """List, pin and compare the bench's drift models. It works whether or not the daemon runs.

    Without a subcommand, it lists. A model is named by its id or the id's first characters, by
    "active", or by a configuration's name, which means its active model, or else its latest.
    """
    if context.invoked_subcommand is None:
        context.invoke(list_, bench=bench, as_json=as_json)


@command.command("list")
@bench_option
@click.option("--channel", help="List only the models of this drift-corrected channel.")
@_limit_option
@json_option
def list_(bench: Bench, channel: str | None, limit: int, as_json: bool) -> None:
    """List the newest models, and those in use."""
    if channel is not None:
        find_target(bench.config, channel)
    found = model_commands.look_up(bench.config, MODELS, ListModels(channel, limit))
    if as_json:
        print_json(found)
        return
    _print_models(found.models)
    _print_notes(found.channels)
    if not found.channels:
        click.echo(NOTHING_TO_CORRECT)


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
@json_option
def show(model: str, bench: Bench, channel: str | None, as_json: bool) -> None:
    """Show a model, with its fit window and validation scores.

    MODEL is an id or its first characters, a configuration's name, or "active" (the default).
    """
    summary = _fetch(bench.config, model, channel).summary
    if as_json:
        print_json(summary)
        return
    line, unit, window = summary.line, summary.unit, summary.window
    scores = ", ".join(f"{shape} {sd:.3g}" for shape, sd in summary.scores.items())
    if summary.simulated:
        click.echo(SIMULATED)
    facts = {
        "Model": f"{summary.id} ({_state(summary)})",
        "Channel": f"{summary.channel}, in configuration {summary.configuration}",
        "Tone": f"{summary.tone / 1e6:.9g} MHz" if summary.tone else "",
        "Window": f"{time_s_text(window.start_s, 'minute')} to "
        f"{time_s_text(window.end_s, 'minute')}, "
        f"{window.rows:,} rows",
        "Coefficient": f"{summary.coefficient:+.4g} {unit}/°C, "
        f"95 % within {_interval(summary.interval)}",
        "Reference": f"{summary.reference:g} °C",
        "Straight line": f"{line.slope:+.4g} {unit}/°C against {line.thermometer}, "
        f"R² = {line.r_squared:.3f}",
        "Left on unseen hours": scores and f"{scores} ({unit})",
    }
    print_table([], (fact for fact in facts.items() if fact[1]))
    click.echo(f"\n{summary.verdict}")


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
@click.option(
    "--out", type=click.Path(path_type=Path), help="The file to write.  [default: standard output]"
)
def export(model: str, bench: Bench, channel: str | None, out: Path | None) -> None:
    """Write a model as a file for `temcal correct`.

    MODEL is an id or its first characters, a configuration's name, or "active" (the default).
    """
    content = _fetch(bench.config, model, channel).file
    if out is None:
        click.echo(content, nl=False)
    else:
        out.write_text(content, encoding="utf-8")


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
def pin(model: str, bench: Bench, channel: str | None) -> None:
    """Make a model the active one until it is unpinned.

    MODEL is an id or its first characters, a configuration's name, or "active" (the default).
    """
    model_id = _fetch(bench.config, model, channel).summary.id
    pinned = model_commands.change(bench.config, PIN, OneModel(model_id))
    click.echo(
        f"Model {model_id} is pinned for {pinned.channel}, in configuration "
        f"{pinned.configuration}. `temcal reprocess` applies it to the past."
    )


@command.command()
@bench_option
@_channel_option
def unpin(bench: Bench, channel: str | None) -> None:
    """Unpin the model, so that a better one can replace it."""
    unpinned = model_commands.change(bench.config, UNPIN, OneChannel(channel)).unpinned
    click.echo("Unpinned." if unpinned else "No model was pinned.")


@command.command()
@bench_option
@json_option
def refit(bench: Bench, as_json: bool) -> None:
    """Fit a new model now.

    It becomes the active model only if it validates better.
    """
    outcome = model_commands.refit_now(bench.config)
    if as_json:
        print_json(outcome)
        return
    _print_models(outcome.fitted)
    for text in [*(summary.verdict for summary in outcome.fitted), *outcome.notes]:
        click.echo(text)


@command.command()
@click.argument("models", nargs=-1)
@bench_option
@_channel_option
@json_option
def compare(models: tuple[str, ...], bench: Bench, channel: str | None, as_json: bool) -> None:
    """Compare the temperature slopes of models.

    MODELS are two or more ids, configuration names or "active". By default, one model of each
    configuration is compared.
    """
    config = bench.config
    found = [_fetch(config, name, channel) for name in models or _configurations(config, channel)]
    if len(found) < 2:
        raise UsageError(
            "A comparison needs two models. Name them, or first run the bench under a second "
            "[monitor] configuration."
        )
    summaries = [each.summary for each in found]
    if len({summary.unit for summary in summaries}) > 1:
        raise UsageError("These models are in different units. Compare those of one channel.")
    first, *others = (DriftModel.from_json(each.file) for each in found)
    slopes = [compare_slopes(first, model) for model in others]
    if as_json:
        differences = [
            {
                "id": summary.id,
                "less": summaries[0].id,
                "difference": each.difference,
                "interval": each.interval,
                "significant": each.significant,
            }
            for summary, each in zip(summaries[1:], slopes, strict=True)
        ]
        print_json({"models": summaries, "differences": differences})
        return
    _print_models(summaries)
    for summary, each in zip(summaries[1:], slopes, strict=True):
        click.echo(
            f"{_title(summary)} less {_title(summaries[0])}: {each.difference:+.4g} "
            f"{first.unit}/°C, 95 % within {_interval(each.interval)}. "
            + ("The slopes differ." if each.significant else "They may well be the same.")
        )


def _configurations(config: Config, channel: str | None) -> dict[str, ModelSummary]:
    """Each configuration's active model, or else its latest."""
    asked = ListModels(find_target(config, channel).channel, limit=0)
    models = model_commands.look_up(config, MODELS, asked).models
    return {summary.configuration: summary for summary in reversed(models)}


def _fetch(config: Config, name: str, channel: str | None) -> ModelFile:
    configurations = _configurations(config, channel)
    if name == ACTIVE:
        summary = configurations.get(config.monitor.configuration)
        if summary is None or not summary.active:
            raise UsageError("No model is in use. See why with `temcal models`.")
        name = summary.id
    elif name in configurations:
        name = configurations[name].id
    return model_commands.look_up(config, MODEL, OneModel(name))


def _print_models(summaries: list[ModelSummary]) -> None:
    if not summaries:
        return
    if any(summary.simulated for summary in summaries):
        click.echo(SIMULATED)
    print_table(
        ["Id", "Channel", "Configuration", "Data to (UTC)", "Per °C", "95 %", "Line", "R²", ""],
        (
            [
                summary.id,
                summary.channel,
                summary.configuration,
                time_s_text(summary.window.end_s, "minute").removesuffix(" UTC"),
                f"{summary.coefficient:+.4g} {summary.unit}",
                _interval(summary.interval),
                f"{summary.line.slope:+.4g}",
                f"{summary.line.r_squared:.2f}",
                _state(summary),
            ]
            for summary in summaries
        ),
        right=[4, 6, 7],
    )


def _print_notes(channels: dict[str, ChannelModel]) -> None:
    for channel, each in channels.items():
        for text in filter(None, (each.note, each.misfit, each.change)):
            click.echo(f"{channel}: {text}")


def _title(summary: ModelSummary) -> str:
    return f"{summary.configuration} ({summary.id})"


def _state(summary: ModelSummary) -> str:
    if summary.active:
        return "pinned" if summary.pinned else "in use"
    return "usable" if summary.usable else "not usable"


def _interval(bounds: tuple[float, float]) -> str:
    return f"{bounds[0]:+.4g} to {bounds[1]:+.4g}"
