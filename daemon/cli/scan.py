"""`temcal scan`."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from temcal.daemon.bench import datadir
from temcal.daemon.cli.options import Parsed, json_option, print_json
from temcal.daemon.config.bench import load_config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.quantities import duration_s
from temcal.drivers.discovery import ScanResult, identify, one_wire_sensors, resources_of
from temcal.drivers.faults import InstrumentFault
from temcal.drivers.ports import list_resources
from temcal.drivers.resources import check_resource, is_serial
from temcal.drivers.spec import InstrumentSpec, SettingsError

_IN_USE = "not asked: the running `acquire` is using it"
_SERIAL = "not asked: give --serial, or name it"


def _timeout_s(given: str) -> float:
    if not 0 < (timeout_s := duration_s(given)) <= 60:
        raise ValueError(f'"{given}" is out of range. Use more than 0 and at most "60s".')
    return timeout_s


def _in_use(file: Path) -> set[str]:
    """The resources that `acquire` is using, which a query would disturb. Needs no valid file."""
    with suppress(UsageError, OSError):
        config = load_config(file)
        if datadir.is_running(config.data_dir, "acquire"):
            return {_normalised(instrument.resource) for instrument in config.instruments.values()}
    return set()


def _normalised(resource: str) -> str:
    """Normalise a VISA resource name by dropping its optional parts."""
    interface, *parts = resource.upper().split("::")
    return "::".join([interface.removesuffix("0"), *(p for p in parts if p not in ("0", "INSTR"))])


async def _identify_all(specs: Sequence[InstrumentSpec]) -> list[ScanResult]:
    return list(await asyncio.gather(*(asyncio.to_thread(identify, spec) for spec in specs)))


def _print(found: Sequence[ScanResult]) -> None:
    resource_width = max((len(each.resource) for each in found), default=0)
    driver_width = max((len(each.driver or "-") for each in found), default=0)
    for each in found:
        said = each.identity or each.problem
        line = f" (at {each.baud_rate} baud)" if each.baud_rate else ""
        driver = each.driver or "-"
        click.echo(f"{each.resource:{resource_width}}  {driver:{driver_width}}  {said}{line}")


@click.command("scan")
@click.argument("targets", nargs=-1, metavar="[HOST | HOST:PORT | RESOURCE]...")
@click.option("--lan", is_flag=True, help="Also broadcast on the LAN for instruments.")
@click.option("--serial", is_flag=True, help="Also send *IDN? to every serial port.")
@click.option(
    "--timeout",
    "timeout_s",
    type=Parsed("duration", _timeout_s),
    default="1s",
    show_default=True,
    help='How long to wait for each answer, up to "60s".',
)
@click.option(
    "--visa-library",
    default="@py",
    show_default=True,
    help='The VISA library: "@py" for pyvisa-py, "@ivi" for a vendor\'s, or a library\'s path.',
)
@click.option(
    "-c",
    "--config",
    "file",
    type=click.Path(path_type=Path),
    default="bench.toml",
    envvar="TEMCAL_CONFIG",
    help="The configuration file of a bench whose instruments are not queried while it runs.  "
    "[default: $TEMCAL_CONFIG, else bench.toml]",
)
@json_option
def command(
    targets: Sequence[str],
    lan: bool,
    serial: bool,
    timeout_s: float,
    visa_library: str,
    file: Path,
    as_json: bool,
) -> None:
    """List instruments, with the driver that fits each.

    With no argument it looks at USB, GPIB, serial ports and 1-Wire, and sends nothing to the LAN.
    A HOST without a PORT is tried on the usual ports. A RESOURCE is a VISA resource name.
    """

    def spec(resource: str) -> InstrumentSpec:
        return InstrumentSpec("scan", "scpi", resource, timeout_s, visa_library=visa_library)

    named = {target: resources_of(target) for target in targets}
    asked = [resource for resources in named.values() for resource in resources]
    try:
        for resource in asked:
            check_resource(spec(resource))
        listed = list_resources(visa_library, lan=lan) if lan or serial or not targets else []
    except SettingsError as error:
        raise UsageError(error.problem) from None
    except InstrumentFault as fault:
        raise JobError(f"{fault}. Check --visa-library.") from None

    in_use = _in_use(file)
    results = {r: ScanResult(r, problem=_SERIAL) for r in listed if is_serial(r) and not serial}
    asked += [resource for resource in listed if resource not in results]
    results |= {r: ScanResult(r, problem=_IN_USE) for r in asked if _normalised(r) in in_use}
    specs = [
        spec(resource) for resource in dict.fromkeys(asked) if _normalised(resource) not in in_use
    ]
    results |= {each.resource: each for each in tasks.run(_identify_all(specs))}

    unanswered = []
    for target, resources in named.items():
        silent = [r for r in resources if not results[r].driver and _normalised(r) not in in_use]
        if silent == resources:
            unanswered.append(target)
        else:  # Once one of a host's ports has answered, its closed ports are not listed.
            results |= {r: ScanResult(r) for r in silent}
    found = [each for each in results.values() if each.driver or each.problem]
    found += [] if targets else one_wire_sensors()

    if as_json:
        print_json(found)
    else:
        _print(found)
    if unanswered:
        raise JobError(f"No instrument answers at {', '.join(unanswered)}.")
    if not any(each.driver for each in found) and not targets:
        click.echo(
            "No instrument answered. For those on the LAN, name their hosts or give --lan. "
            'USB needs `pip install ".[usb]"` in temcal\'s folder, and GPIB ".[gpib]".',
            err=True,
        )
