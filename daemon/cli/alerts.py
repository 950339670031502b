"""`temcal alerts`."""

import getpass
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from msgspec.structs import asdict

from temcal.daemon.alert import wording
from temcal.daemon.alert.send_test import send_test
from temcal.daemon.alert.state import EVERY_RULE
from temcal.daemon.bench import datadir
from temcal.daemon.bus import session
from temcal.daemon.bus.api.alerts import (
    ACKNOWLEDGE,
    LIST_ALERTS,
    SEND_TEST,
    SILENCE,
    UNSILENCE,
    Acknowledge,
    AlertStatus,
    EndSilence,
    SendTest,
    SilenceStatus,
    StartSilence,
)
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.cli.options import Parsed, json_option, print_json, range_options
from temcal.daemon.config.alerts import period_s, wait_s
from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.config.schema import number
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import quiet_libraries
from temcal.daemon.core.text import one_line, time_text
from temcal.daemon.core.times import EARLIEST_NS, LATEST_NS, iso
from temcal.daemon.limits.band import Span
from temcal.daemon.tools.replay import replay_rules

NUMBER = Parsed("number", lambda given: number(float(given)))

_file_option = click.option(
    "-c",
    "--config",
    "file",
    type=click.Path(path_type=Path),
    help="The bench's configuration file.  [default: $TEMCAL_CONFIG, else bench.toml]",
)


def _config(file: Path | None) -> Config:
    """`-c` may stand before a subcommand as well as after it."""
    outer = click.get_current_context().parent
    given = file or (outer and outer.params.get("file")) or os.environ.get("TEMCAL_CONFIG")
    return load_config(given or "bench.toml")


def _user() -> str:
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "unknown"


def _by_and_note_options(command: Callable[..., Any]) -> Callable[..., Any]:
    by = click.option(
        "--by", default=_user, help="Your name, stored with the action.  [default: your login name]"
    )
    return by(click.option("--note", default="", help="A remark, stored with the action.")(command))


def _chosen(rule: str | None, every: bool) -> str:
    if (rule is None) != every:
        raise UsageError("Name one rule, or give --all.")
    return rule or EVERY_RULE


def _say(text: str) -> None:
    click.echo(one_line(text))


def _print_alert(alert: AlertStatus) -> None:
    state = "past" if alert.past else alert.state
    colour = {"firing": "red", "resolved": "green"}.get(alert.state, "yellow")
    simulated = ", simulated" if alert.simulated else ""
    click.echo(f"{click.style(state, colour)}  {alert.rule}  ({alert.id}{simulated})")
    remarks = [alert.text]
    if signed := alert.acknowledged:
        remarks.append(f"Acknowledged by {signed.by}. {signed.note}")
    if alert.covered_by:
        remarks.append(f"Its cause was reported by {alert.covered_by}.")
    for remark in remarks:
        click.echo(f"    {one_line(remark)}")


def _print_silence(silence: SilenceStatus) -> None:
    what = "Every rule" if silence.rule == EVERY_RULE else silence.rule
    _say(f"{what} is silenced until {silence.until[:19]}Z by {silence.by}. {silence.note}")


@click.group(invoke_without_command=True)
@_file_option
@json_option
@click.pass_context
def command(context: click.Context, file: Path | None, as_json: bool) -> None:
    """List, acknowledge, silence, test and replay alerts. Without a subcommand, it lists."""
    if context.invoked_subcommand is None:
        context.invoke(list_alerts, file=file, as_json=as_json)


@command.command("list")
@_file_option
@json_option
def list_alerts(file: Path | None, as_json: bool) -> None:
    """Show open and recent alerts, and silences.

    With --json, it also gives each target's count of unsent messages.
    """
    found = session.call(_config(file), LIST_ALERTS, NoArguments())
    if as_json:
        print_json(found)
        return
    if not found.alerts:
        click.echo("No alert is open.")
    for alert in found.alerts:
        _print_alert(alert)
    for silence in found.silences:
        _print_silence(silence)
    if not found.targets:
        click.echo("Nobody is notified. Add a [notify.NAME] table.")
    if found.problem:
        _say(found.problem)
    if found.recent:
        click.echo("\nLately:")
    for alert in found.recent:
        _print_alert(alert)


@command.command()
@click.argument("rule", metavar="[RULE|ID]", required=False)
@click.option("--all", "every", is_flag=True, help="Acknowledge every open alert.")
@_by_and_note_options
@_file_option
def acknowledge(rule: str | None, every: bool, by: str, note: str, file: Path | None) -> None:
    """Acknowledge an alert: reminders and escalation stop.

    Name a RULE or an alert's ID. For a rule with no open alert, its last one is acknowledged.
    """
    asked = Acknowledge(_chosen(rule, every), by, note)
    for alert in session.call(_config(file), ACKNOWLEDGE, asked):
        _print_alert(alert)


command.add_command(
    click.Command(
        "ack",
        callback=acknowledge.callback,
        params=acknowledge.params,
        help="Short for `acknowledge`.\n\nName a RULE or an alert's ID, or give --all.",
    )
)


@command.command()
@click.argument("rule", required=False)
@click.option("--all", "every", is_flag=True, help="Silence every rule, and the health alerts.")
@click.option(
    "--for",
    "for_s",
    type=Parsed("duration", period_s),
    default="1h",
    show_default=True,
    help='How long the silence lasts, such as "30min" or "2h".',
)
@_by_and_note_options
@_file_option
def silence(
    rule: str | None, every: bool, for_s: float, by: str, note: str, file: Path | None
) -> None:
    """Hold back the notifications of RULE for a time.

    An alert that is still firing when the silence ends is sent then.
    """
    asked = StartSilence(_chosen(rule, every), for_s, by, note)
    _print_silence(session.call(_config(file), SILENCE, asked))


@command.command()
@click.argument("rule", required=False)
@click.option("--all", "every", is_flag=True, help="End every silence.")
@_file_option
def unsilence(rule: str | None, every: bool, file: Path | None) -> None:
    """End the silence of RULE early."""
    asked = EndSilence(_chosen(rule, every))
    for ended in session.call(_config(file), UNSILENCE, asked):
        _say(f"The silence of {ended.rule} has ended.")


@command.command("test")
@click.argument("target", required=False)
@_file_option
def test(target: str | None, file: Path | None) -> None:
    """Send a test message to TARGET, or to every target.

    TARGET is the NAME of a [notify.NAME] table. The exit status is 1 if a delivery fails.
    """
    config = _config(file)
    if _alert_role_runs(config):
        asked = SendTest(target)
        problems = session.call(config, SEND_TEST, asked)
    else:
        click.echo("`alert` is not running, so this is sent from here.", err=True)
        quiet_libraries()
        problems = tasks.run(send_test(config, target))
    for name, problem in problems.items():
        _say(f"{name}: {problem or 'delivered'}")
    if failed := [name for name, problem in problems.items() if problem]:
        raise JobError(f"The test message did not reach {', '.join(failed)}.")


def _alert_role_runs(config: Config) -> bool:
    async def ask() -> bool:
        async with session.connect(config) as connected:
            return "alert" in await connected.statuses()

    with suppress(JobError):
        return datadir.is_running(config.data_dir, "alert") or tasks.run(ask())
    return False


@command.command("replay")
@click.argument("names", metavar="[RULE]...", nargs=-1)
@range_options
@click.option("--below", type=NUMBER, help="Lower limit to try, in the channel's unit.")
@click.option("--above", type=NUMBER, help="Upper limit to try, in the channel's unit.")
@click.option(
    "--for",
    "for_s",
    type=Parsed("duration", wait_s),
    help='Delay to try: how long a limit must be exceeded before it fires, such as "5min".',
)
@click.option("--hysteresis", type=NUMBER, help="Hysteresis to try, in the channel's unit.")
@click.option(
    "--warn-ahead",
    "warn_ahead_s",
    type=Parsed("duration", period_s),
    help='Try a warning when the trend would reach a limit within this time, such as "30min".',
)
@click.option(
    "--unchanged-for",
    "unchanged_for_s",
    type=Parsed("duration", period_s),
    help='Try an alert when the value stays exactly the same for this long, such as "30min".',
)
@_file_option
@json_option
def replay_history(
    names: Sequence[str],
    start_ns: int | None,
    end_ns: int | None,
    file: Path | None,
    as_json: bool,
    **trial: Any,
) -> None:
    """Show which alerts stored readings would have fired.

    Without RULE, it replays every [alerts.NAME] rule. The options that try a value replace that
    setting of one rule, for this replay only. Nobody is notified.
    """
    config = _config(file)
    period = Span(
        EARLIEST_NS if start_ns is None else start_ns, LATEST_NS if end_ns is None else end_ns
    )
    if period.start_ns > period.end_ns:
        raise UsageError(f"--from {iso(period.start_ns)} is after --to. Swap them.")
    alerts, empty = replay_rules(config, names, trial, period)
    for name in empty:
        click.echo(f"{name}: its channel has no stored reading in this period.", err=True)
    if as_json:
        fired = [
            asdict(wording.alert_status(a)) | {"fired": iso(a.episode.fired_ns or 0)}
            for a in alerts
        ]
        print_json({"alerts": fired})
        return
    for alert in alerts:
        mark = " (simulated)" if alert.episode.simulated else ""
        when = time_text(alert.episode.fired_ns or 0)
        click.echo(f"{when}  {alert.rule}{mark}  {wording.sentence(alert)}")
    click.echo(f"{len(alerts)} alert{'s' * (len(alerts) != 1)} would have fired.")
