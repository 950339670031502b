"""`temcal certificate`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import click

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

_DETAILS = {
    "customer": "The customer's name and address.  [default: lab.customer]",
    "item": "The item that was calibrated.  [default: the calibration's]",
    "serial": "The item's serial number.  [default: the calibration's]",
    "condition": "The item's condition.  [default: lab.condition]",
    "operator": "Who performed the calibration.  [default: lab.operator]",
    "authorised_by": "Who signs the certificate.  [default: lab.authorised_by]",
    "remarks": "Remarks for the front page.  [default: lab.remarks]",
}


def _detail_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for key, help_text in reversed(_DETAILS.items()):
        flag = "--" + key.replace("_", "-")
        command = click.option(flag, help=help_text)(command)
    return command


@click.command()
@click.argument("reference", metavar="[ID|FILE]", default=LATEST)
@bench_option
@click.option(
    "-o",
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="The PDF file to write.  [default: certificate-ID.pdf]",
)
@click.option(
    "--number", default="", help="The certificate's number.  [default: the calibration's id]"
)
@click.option(
    "--issued",
    type=click.DateTime(["%Y-%m-%d"]),
    help="Date of issue, as YYYY-MM-DD.  [default: today, in UTC]",
)
@_detail_options
@click.option(
    "--draft", is_flag=True, help="Mark the certificate as a draft, even if nothing is wrong."
)
def command(
    reference: str,
    bench: Bench,
    out: Path | None,
    number: str,
    issued: datetime | None,
    draft: bool,
    item: str | None,
    serial: str | None,
    **details: str | None,
) -> None:
    """Write the certificate of a calibration as PDF.

    ID is a calibration's id or "latest" (the default). FILE is from `calibrations export --raw`.

    The laboratory's details come from [lab] in bench.toml, and the item from the run. It is a
    draft if a required detail is missing, the run was stopped, nothing checked the power, or the
    budget rests on the paper's values.
    """
    calibration = fetch_calibration(bench, reference)
    given = {key: text for key, text in details.items() if text is not None}
    lab = replace(bench.config.lab if bench.exists else Lab(), **given)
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
        item=item or "",
        serial=serial or "",
    )
    out.write_bytes(certificate.pdf)
    for reason in certificate.draft_reasons:
        click.echo(f"Marked as a draft. {reason}", err=True)
    for warning in certificate.warnings:
        click.echo(warning, err=True)
    click.echo(out)
