"""`temcal reprocess`."""

import sys

import click

from temcal.daemon.analyze.derive.deriver import derived_channels
from temcal.daemon.analyze.derive.history import Tally
from temcal.daemon.cli.options import config_option, json_option, print_json, range_options
from temcal.daemon.config.bench import Config
from temcal.daemon.core.errors import UsageError
from temcal.daemon.tools.reprocess import reprocess


@click.command("reprocess")
@config_option
@range_options
@click.option(
    "--model",
    "model_id",
    metavar="ID|active",
    help="Correct all of the range with this model.  "
    "[default: a pinned one, or else the one that was in use at each time]",
)
@click.option(
    "--present-setup",
    is_flag=True,
    help="Record that the range had today's cell and reflectometer, as after mending a coupling.",
)
@json_option
def command(
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    model_id: str | None,
    present_setup: bool,
    as_json: bool,
) -> None:
    """Recompute the derived channels from the stored readings, all or for a range.

    Measured readings never change. A value that can no longer be derived is marked "withdrawn".
    It works whether or not the daemon runs.
    """
    if start_ns is not None and end_ns is not None and start_ns >= end_ns:
        raise UsageError("--from must lie before --to.")
    with click.progressbar(length=1000, file=sys.stderr, hidden=not sys.stderr.isatty()) as bar:
        tally = reprocess(
            config,
            start_ns,
            end_ns,
            model_id,
            present_setup=present_setup,
            warn=lambda warning: click.echo(warning, err=True),
            show_share_done=lambda share: bar.update(int(1000 * share) - bar.pos),
        )
    _report(config, tally, as_json)


def _report(config: Config, tally: Tally, as_json: bool) -> None:
    counts = {
        channel: {
            "added": tally.added[channel],
            "changed": tally.changed[channel],
            "unchanged": tally.same[channel],
            "withdrawn": tally.withdrawn[channel],
        }
        for channel in derived_channels(config)
    }
    if as_json:
        print_json({c: {**each, "not_derived": tally.refused[c]} for c, each in counts.items()})
        return
    for channel, each in counts.items():
        done = [f"{count:,} {what}" for what, count in each.items() if count]
        left = [f"none for {n:,}, as {why}" for why, n in tally.refused[channel].most_common(3)]
        if parts := [*filter(None, [", ".join(done)]), *left]:
            click.echo(f"{channel}: {'; '.join(parts)}")
