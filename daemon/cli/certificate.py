"""`temcal certificate`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import click
import msgspec

from temcal.analysis.calibration.join import load_join
from temcal.daemon.cli.stored import (
    LATEST,
    Bench,
    bench_option,
    fetch_calibration,
    is_file,
)
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.errors import UsageError
from temcal.daemon.reports.certificate import make_certificate
from temcal.daemon.tools.archive_mirror import archive_of

_DETAILS = ("customer", "item", "serial", "condition", "operator", "authorised_by", "remarks")


def _detail_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for key in reversed(_DETAILS):
        flag = "--" + key.replace("_", "-")
        command = click.option(flag, help=f"In place of lab.{key}.")(command)
    return command


@click.command()
@click.argument("reference", metavar="[ID|FILE]", default=LATEST)
@bench_option
@click.option(
    "-o",
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="[default: certificate-ID.pdf]",
)
@click.option("--number", default="", help="The certificate's own number.  [default: the id]")
@click.option("--issued", type=click.DateTime(["%Y-%m-%d"]), help="[default: today, in UTC]")
@_detail_options
@click.option("--draft", is_flag=True, help="Mark it as a draft, even if nothing is missing.")
def command(
    reference: str,
    bench: Bench,
    out: Path | None,
    number: str,
    issued: datetime | None,
    draft: bool,
    **details: str | None,
) -> None:
    """Write the certificate of a calibration, by default the latest, as PDF.

    The laboratory's details come from [lab] in the bench's file. If any is missing, the
    certificate is marked as a draft.
    """
    calibration = fetch_calibration(bench, reference)
    given = {key: text for key, text in details.items() if text is not None}
    lab = replace(bench.config.lab if bench.exists else Lab(), **given)
    if "item" in given:
        raw = msgspec.structs.replace(calibration.raw, item=given["item"])
        calibration = msgspec.structs.replace(calibration, raw=raw)
    out = out or Path(f"certificate-{Path(calibration.id).name}.pdf")
    if not out.parent.is_dir():
        raise UsageError(f"There is no folder {out.parent}. Create it, or change --out.")
    certificate = make_certificate(
        calibration,
        lab,
        joined=None if is_file(reference) else load_join(archive_of(bench.config), calibration.id),
        number=number,
        issued=issued.date() if issued else None,
        draft=draft,
    )
    out.write_bytes(certificate.pdf)
    for reason in certificate.draft_reasons:
        click.echo(f"Marked as a draft. {reason}", err=True)
    click.echo(out)
