"""`temcal calibrate`."""

from typing import Any

import click

from temcal.daemon.bus import sweep_client
from temcal.daemon.bus.api.acquire import TONE, Stopped, ToneState
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.api.sweeps import CALIBRATE, CalibrateRequest, FetchRequest, SweepPlan
from temcal.daemon.bus.session import call, connect
from temcal.daemon.cli import sweeping
from temcal.daemon.cli.options import Parsed, config_option, json_option, print_json
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import positive
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.quantities import field_v_per_m

_NO_TONE = "The hold is lifted. A tone would need `field` under [monitor], and a generator."


async def _calibrate(config: Config, request: CalibrateRequest, as_json: bool) -> None:
    async with connect(config) as session:
        run_id = await sweeping.run_attached(session, CALIBRATE, request)
        # Imported late: loading numpy would delay the start, and with it the Ctrl-C handler.
        from temcal.daemon.bus.api.calibrations import FETCH_RAW, FETCH_SUMMARY
        from temcal.daemon.cli.printing import print_calibration

        if as_json:
            print_json(await session.call(FETCH_SUMMARY, FetchRequest(run_id)))
        else:
            print_calibration(await session.call(FETCH_RAW, FetchRequest(run_id, raw=True)))


async def _abort(config: Config) -> Stopped:
    async with connect(config) as session:
        return await sweep_client.abort(
            session.call, "it was aborted with `temcal calibrate --abort`"
        )


@click.command("calibrate")
@config_option
@sweeping.sweep_options
@click.option(
    "--field",
    "field_v_per_m",
    type=Parsed("field", positive(field_v_per_m)),
    help='Field strength to level to, such as "15V/m".  [default: calibration.field]',
)
@click.option(
    "--linearity",
    is_flag=True,
    help="Also check linearity, by stepping the field at a few frequencies.",
)
@click.option(
    "--label", default="", help='A label stored with the calibration, such as "coupler A".'
)
@click.option(
    "--item",
    default="",
    help="The probe under calibration, as the certificate names it.  [default: lab.item]",
)
@click.option(
    "--serial",
    default="",
    help="The probe's serial number.  [default: lab.serial, unless --item names another item]",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Resume the run that was stopped, measuring the points that it lacks.",
)
@click.option("--detach", is_flag=True, help="Start the run, print its id, and leave it running.")
@click.option(
    "--abort",
    is_flag=True,
    help="Stop any running procedure, and hold RF off until --tone or the next run.",
)
@click.option(
    "--tone",
    is_flag=True,
    help="Allow RF again after it was held off, and switch the monitoring tone on if "
    "bench.toml sets `monitor.field`.",
)
@json_option
def command(
    config: Config, detach: bool, abort: bool, tone: bool, as_json: bool, **given: Any
) -> None:
    """Run a calibration sweep on the running bench.

    Defaults come from [calibration] in bench.toml. Ctrl-C aborts the run and switches RF off.
    """
    request = CalibrateRequest(**given)
    if abort + tone + (detach or request != CalibrateRequest()) > 1:
        raise UsageError("--abort and --tone each stand alone. Leave the other options out.")
    result: Stopped | ToneState | SweepPlan
    if abort:
        result = tasks.run(_abort(config))
        rf = "RF is off, and stays off." if result.on is False else "The file has no generator."
        text = f"{'Aborted.' if result.stopped else 'Nothing was running.'} {rf}"
    elif tone:
        result = call(config, TONE, NoArguments())
        text = "The monitoring tone is on." if result.on else _NO_TONE
    elif detach or request.dry_run:
        result = call(config, CALIBRATE, request)
        if request.dry_run:
            return sweeping.show_plan(result, as_json)
        click.echo("It runs on. Follow it with `temcal status`.", err=True)
        text = result.id
    else:
        return tasks.run(_calibrate(config, CalibrateRequest(**given, attached=True), as_json))
    return print_json(result) if as_json else click.echo(text)
