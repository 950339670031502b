"""`temcal reprocess`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import click

from temcal.daemon.analyze.derive.deriver import derived_channels
from temcal.daemon.analyze.derive.history import ChangeCounts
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
    help="Correct the whole range with this drift model.  "
    "[default: the pinned model, else the one that was active at each time]",
)
@click.option(
    "--present-setup",
    is_flag=True,
    help="Use the present set-up of cell and reflectometer for the range, as after "
    "correcting a wrong coupling. This is recorded, and holds for later fits and "
    "repairs too.",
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
    with _progress_bar() as show_share_done:
        tally = reprocess(
            config,
            start_ns,
            end_ns,
            model_id,
            present_setup=present_setup,
            warn=lambda warning: click.echo(warning, err=True),
            show_share_done=show_share_done,
        )
    _report(config, tally, as_json)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    """Drawn from the first update on, so that earlier warnings get lines of their own."""
    bar = click.progressbar(length=1000, file=sys.stderr, hidden=not sys.stderr.isatty())
    with ExitStack() as cleanup:
        started = cache(lambda: cleanup.enter_context(bar))
        yield lambda share: started().update(int(1000 * share) - bar.pos)


def _report(config: Config, tally: ChangeCounts, as_json: bool) -> None:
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
