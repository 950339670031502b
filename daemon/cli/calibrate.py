"""`temcal calibrate`."""

from typing import Any

import click
import msgspec

from temcal.daemon.bus.api.sweeps import CalibrateRequest, FetchRequest
from temcal.daemon.bus.session import call, connect
from temcal.daemon.cli import sweeping
from temcal.daemon.cli.options import Parsed, config_option, json_option, print_json
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import positive
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.quantities import field_v_per_m

_NO_TONE = "The hold is lifted. A tone would need `field` under [monitor], and a generator."


async def _calibrate(config: Config, request: CalibrateRequest, as_json: bool) -> Any:
    async with connect(config) as session:
        run_id = await sweeping.run_attached(session, "calibrate", request)
        fetch = FetchRequest(run_id, raw=not as_json)
        return await session.call("analyze", "calibration", fetch, timeout_s=60)


async def _abort(config: Config) -> dict[str, Any]:
    async with connect(config) as session:
        return await sweeping.abort(session, "it was aborted with `temcal calibrate --abort`")


def _print_table(content: object) -> None:
    # Only now: numpy would delay the start, and with it the moment from which Ctrl-C is heard.
    from temcal.analysis.calibration.result import Calibration
    from temcal.daemon.cli.printing import print_calibration

    print_calibration(msgspec.convert(content, Calibration))


@click.command("calibrate")
@config_option
@sweeping.sweep_options
@click.option(
    "--field",
    "field_v_per_m",
    type=Parsed("field", positive(field_v_per_m)),
    help='The field to level to, as in "15V/m".',
)
@click.option("--linearity", is_flag=True, help="Also step the field at a few frequencies.")
@click.option("--label", default="", help='Tells this run from others, as in "coupler A".')
@click.option("--item", default="", help="The probe that is calibrated.")
@click.option("--resume", is_flag=True, help="Go on with the run that was stopped.")
@click.option("--detach", is_flag=True, help="Start the run, print its id, and leave it running.")
@click.option("--abort", is_flag=True, help="Stop any procedure, and hold RF off.")
@click.option("--tone", is_flag=True, help="Lift the hold on RF, so that the tone comes back.")
@json_option
def command(
    config: Config, detach: bool, abort: bool, tone: bool, as_json: bool, **given: Any
) -> None:
    """Run a sweep on the running bench.

    What no option gives comes from [calibration]. Ctrl-C aborts the run and switches RF off.
    """
    request = CalibrateRequest(**given)
    if abort + tone + (detach or request != CalibrateRequest()) > 1:
        raise UsageError("--abort and --tone each stand alone. Leave the other options out.")
    result: Any
    if abort:
        result = tasks.run(_abort(config))
        rf = "RF is off, and stays off." if result["on"] is False else "The file has no generator."
        text = f"{'Aborted.' if result['stopped'] else 'Nothing was running.'} {rf}"
    elif tone:
        result = call(config, "acquire", "tone", timeout_s=60)
        text = "The monitoring tone is on." if result["on"] else _NO_TONE
    elif detach or request.dry_run:
        result = call(config, "analyze", "calibrate", request, timeout_s=sweeping.START_WITHIN_S)
        if request.dry_run:
            return sweeping.show_plan(result, as_json)
        click.echo("It runs on. Follow it with `temcal status`.", err=True)
        text = result["id"]
    else:
        result = tasks.run(_calibrate(config, CalibrateRequest(**given, attached=True), as_json))
        return print_json(result) if as_json else _print_table(result)
    return print_json(result) if as_json else click.echo(text)
