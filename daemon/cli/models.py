"""`temcal models`: the drift models that the bench has fitted."""

from pathlib import Path
from typing import Any

import click

from temcal.analysis.drift import DriftModel, compare_slopes
from temcal.daemon.analyze.models.commands import (
    ACTIVE,
    MOST_LISTED,
    ListModels,
    OneChannel,
    OneModel,
)
from temcal.daemon.analyze.targets import NOTHING_TO_CORRECT, find_target
from temcal.daemon.cli.options import json_option, print_json
from temcal.daemon.cli.printing import print_table
from temcal.daemon.cli.stored import Bench, bench_option
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.times import NS_PER_S, iso
from temcal.daemon.tools import model_commands

Summary = dict[str, Any]

SIMULATED = "SIMULATED DATA: this describes no real bench."

_channel_option = click.option("--channel", help="The corrected channel.  [default: the first]")
_limit_option = click.option(
    "--limit", type=click.IntRange(0, MOST_LISTED), default=20, show_default=True
)


@click.group("models", invoke_without_command=True)
@bench_option
@json_option
@click.pass_context
def command(context: click.Context, bench: Bench, as_json: bool) -> None:
    """List, pin and compare the bench's drift models. It works whether or not the daemon runs.

    A MODEL is an id or its first characters, "active", or a configuration's name for its model.
    """
    if context.invoked_subcommand is None:
        context.invoke(list_, bench=bench, as_json=as_json)


@command.command("list")
@bench_option
@click.option("--channel", help="Only this corrected channel.")
@_limit_option
@json_option
def list_(bench: Bench, channel: str | None, limit: int, as_json: bool) -> None:
    """The newest models, and those in use."""
    if channel is not None:
        find_target(bench.config, channel)
    found = model_commands.look_up(bench.config, "models", ListModels(channel, limit))
    if as_json:
        print_json(found)
        return
    _print_models(found["models"])
    _print_notes(found["channels"])
    if not found["channels"]:
        click.echo(NOTHING_TO_CORRECT)


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
@json_option
def show(model: str, bench: Bench, channel: str | None, as_json: bool) -> None:
    """One model, with its window and scores."""
    summary = _fetch(bench.config, model, channel)["summary"]
    if as_json:
        print_json(summary)
        return
    line, unit, window = summary["line"], summary["unit"], summary["window"]
    scores = ", ".join(f"{shape} {sd:.3g}" for shape, sd in summary["scores"].items())
    if summary["simulated"]:
        click.echo(SIMULATED)
    facts = {
        "Model": f"{summary['id']} ({_state(summary)})",
        "Channel": f"{summary['channel']}, in configuration {summary['configuration']}",
        "Tone": summary["tone"] and f"{summary['tone'] / 1e6:.9g} MHz",
        "Window": f"{_utc(window['start_s'])} to {_utc(window['end_s'])} UTC, "
        f"{window['rows']:,} rows",
        "Coefficient": f"{summary['coefficient']:+.4g} {unit}/°C, 95 % within {_interval(summary)}",
        "Reference": f"{summary['reference']:g} °C",
        "Straight line": f"{line['slope']:+.4g} {unit}/°C against {line['thermometer']}, "
        f"R² = {line['r_squared']:.3f}",
        "Left on unseen hours": scores and f"{scores} ({unit})",
    }
    print_table([], (fact for fact in facts.items() if fact[1]))
    click.echo(f"\n{summary['verdict']}")


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
@click.option("--out", type=click.Path(path_type=Path), help="[default: standard output]")
def export(model: str, bench: Bench, channel: str | None, out: Path | None) -> None:
    """Write a model as a file that `temcal correct` takes."""
    content = _fetch(bench.config, model, channel)["file"]
    if out is None:
        click.echo(content, nl=False)
    else:
        out.write_text(content, encoding="utf-8")


@command.command()
@click.argument("model", default=ACTIVE)
@bench_option
@_channel_option
def pin(model: str, bench: Bench, channel: str | None) -> None:
    """Use this model from now on, and let no other take over."""
    model_id = _fetch(bench.config, model, channel)["summary"]["id"]
    pinned = model_commands.change(bench.config, "pin", OneModel(model_id))
    click.echo(
        f"Model {model_id} is pinned for {pinned['channel']}, in configuration "
        f"{pinned['configuration']}. `temcal reprocess` applies it to the past."
    )


@command.command()
@bench_option
@_channel_option
def unpin(bench: Bench, channel: str | None) -> None:
    """Let a model that validates better take over again."""
    unpinned = model_commands.change(bench.config, "unpin", OneChannel(channel))["unpinned"]
    click.echo("Unpinned." if unpinned else "No model was pinned.")


@command.command()
@bench_option
@json_option
def refit(bench: Bench, as_json: bool) -> None:
    """Fit now. The new model takes over only if it validates better."""
    outcome = model_commands.refit_now(bench.config)
    if as_json:
        print_json(outcome)
        return
    _print_models(outcome["fitted"])
    for text in [*(summary["verdict"] for summary in outcome["fitted"]), *outcome["notes"]]:
        click.echo(text)


@command.command()
@click.argument("models", nargs=-1)
@bench_option
@_channel_option
@json_option
def compare(models: tuple[str, ...], bench: Bench, channel: str | None, as_json: bool) -> None:
    """Set slopes side by side: those of all configurations, or of the MODELS named."""
    config = bench.config
    found = [_fetch(config, name, channel) for name in models or _configurations(config, channel)]
    if len(found) < 2:
        raise UsageError(
            "A comparison needs two models. Name them, or first run the bench under a second "
            "[monitor] configuration."
        )
    summaries = [each["summary"] for each in found]
    if len({summary["unit"] for summary in summaries}) > 1:
        raise UsageError("These models are in different units. Compare those of one channel.")
    first, *others = (DriftModel.from_json(each["file"]) for each in found)
    differences = []
    for summary, model in zip(summaries[1:], others, strict=True):
        slopes = compare_slopes(first, model)
        differences.append(
            {
                "id": summary["id"],
                "less": summaries[0]["id"],
                "difference": slopes.difference,
                "interval": slopes.interval,
                "significant": slopes.significant,
            }
        )
    if as_json:
        print_json({"models": summaries, "differences": differences})
        return
    _print_models(summaries)
    for summary, each in zip(summaries[1:], differences, strict=True):
        click.echo(
            f"{_title(summary)} less {_title(summaries[0])}: {each['difference']:+.4g} "
            f"{first.unit}/°C, 95 % within {_interval(each)}. "
            + ("The slopes differ." if each["significant"] else "They may well be the same.")
        )


def _configurations(config: Config, channel: str | None) -> dict[str, Summary]:
    """Each one's model in use, or else its latest."""
    asked = ListModels(find_target(config, channel).channel, limit=0)
    models = model_commands.look_up(config, "models", asked)["models"]
    return {summary["configuration"]: summary for summary in reversed(models)}


def _fetch(config: Config, name: str, channel: str | None) -> Any:
    configurations = _configurations(config, channel)
    if name == ACTIVE:
        summary = configurations.get(config.monitor.configuration)
        if summary is None or not summary["active"]:
            raise UsageError("No model is in use. See why with `temcal models`.")
        name = summary["id"]
    elif name in configurations:
        name = configurations[name]["id"]
    return model_commands.look_up(config, "model", OneModel(name))


def _print_models(summaries: list[Summary]) -> None:
    if not summaries:
        return
    if any(summary["simulated"] for summary in summaries):
        click.echo(SIMULATED)
    print_table(
        ["Id", "Channel", "Configuration", "Data to (UTC)", "Per °C", "95 %", "Line", "R²", ""],
        (
            [
                summary["id"],
                summary["channel"],
                summary["configuration"],
                _utc(summary["window"]["end_s"]),
                f"{summary['coefficient']:+.4g} {summary['unit']}",
                _interval(summary),
                f"{summary['line']['slope']:+.4g}",
                f"{summary['line']['r_squared']:.2f}",
                _state(summary),
            ]
            for summary in summaries
        ),
        right=[4, 6, 7],
    )


def _print_notes(channels: dict[str, Summary]) -> None:
    for channel, state in channels.items():
        for key in ("note", "misfit", "change"):
            if state[key]:
                click.echo(f"{channel}: {state[key]}")


def _title(summary: Summary) -> str:
    return f"{summary['configuration']} ({summary['id']})"


def _state(summary: Summary) -> str:
    if summary["active"]:
        return "pinned" if summary["pinned"] else "in use"
    return "usable" if summary["usable"] else "not usable"


def _interval(summary: Summary) -> str:
    low, high = summary["interval"]
    return f"{low:+.4g} to {high:+.4g}"


def _utc(time_s: float) -> str:
    return iso(round(time_s) * NS_PER_S)[:16].replace("T", " ")
