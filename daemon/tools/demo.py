"""The demo: a simulated bench with a day of history, run by the real daemon."""

import asyncio
import random
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

from temcal.analysis.calibration.chamber import CurvePoint
from temcal.analysis.calibration.join import join, save_join
from temcal.daemon.bench import datadir
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus import sweep_client
from temcal.daemon.bus.api.calibrations import CALIBRATIONS
from temcal.daemon.bus.api.command import NoArguments
from temcal.daemon.bus.api.sweeps import CALIBRATE, CalibrateRequest
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.messages import topic
from temcal.daemon.bus.session import Session, connect
from temcal.daemon.config.bench import Config, load_config
from temcal.daemon.core import system, tasks
from temcal.daemon.core.errors import JobError, UsageError
from temcal.daemon.core.logs import get_log
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.readings import Reading
from temcal.daemon.core.times import EARLIEST_NS
from temcal.daemon.runtime.supervisor import Supervisor
from temcal.daemon.store import open_store
from temcal.daemon.store.base import WriteBatch
from temcal.daemon.tools import simulation
from temcal.daemon.tools.archive_mirror import archive_of
from temcal.drivers.simulator import SimulatedBench, World, history

SHOW_FIRST_S = 3.0


def _write_config(folder: Path, bench: SimulatedBench, port: int) -> Config:
    if datadir.is_running(folder / "data", "acquire"):
        raise UsageError(
            f"A daemon is already running in {folder.absolute()}. Stop it, or change --data."
        )
    text = simulation.config_text(bench, name="demo", alert_after="10s")
    control = f"127.0.0.1:{bench.ports['control']}"
    web = f'\n[web]\nlisten = "127.0.0.1:{port}"\nsimulator = "{control}"\n'
    simulation.write_config(folder / "bench.toml", text + web)
    return load_config(folder / "bench.toml")


def _store_history(config: Config, world: World, is_wanted: Callable[[], bool]) -> None:
    """Store the last day's readings, or those since an earlier demo in the same folder."""
    units, tone_hz = config.measured_units, config.monitor.frequency_hz
    with open_store(config) as store:
        span = store.span(config.name)
        after_ns = span[1] if span else EARLIEST_NS
        readings = [
            Reading(
                channel,
                time_ns,
                values[channel],
                unit,
                simulated=True,
                frequency_hz=tone_hz if unit == "dBm" else None,
            )
            for time_s, values in takewhile(lambda _: is_wanted(), history(world))
            if (time_ns := round(time_s * 1e6) * 1000) > after_ns
            for channel, unit in units.items()
        ]
        if readings and is_wanted():
            setup = Setup.of(config).record(readings[0].time_ns)
            store.write(WriteBatch(config.name, readings, [setup]))


async def _calibrate_once(session: Session, bench: SimulatedBench) -> None:
    """Run a real sweep without the instruments' delays, once the page shows a corrected C_r."""
    corrected = asyncio.Event()
    session.bus.subscribe(
        topic(session.config.name, "reading", "c_r_corrected"), lambda _: corrected.set()
    )
    if (await session.call(CALIBRATIONS, NoArguments())).calibrations:
        return
    await corrected.wait()
    await asyncio.sleep(SHOW_FIRST_S)
    usual_scales = {twin: twin.time_scale for twin in bench.twins.values()}
    try:
        for twin in usual_scales:
            twin.time_scale = 0.0
        plan = await session.call(CALIBRATE, CalibrateRequest(label="demo"))
        await sweep_client.follow(session, plan.id)
    finally:
        for twin, scale in usual_scales.items():
            twin.time_scale = scale
    await asyncio.to_thread(_join_chamber, session.config, bench.world)


def _join_chamber(config: Config, world: World) -> None:
    """A simulated anechoic chamber's table, from 800 MHz up, for the joined curve."""
    archive, scatter = archive_of(config), random.Random(0)
    chamber = [
        CurvePoint(hz, float(world.true_c_r(hz)) * scatter.gauss(1, 0.02), 8.0, "chamber")
        for hz in (step * 100e6 for step in range(8, 31))
    ]
    if (calibration := archive.latest()) is not None and calibration.valid_points:
        save_join(archive, join(calibration, chamber, "a simulated chamber"))


async def _show_around(
    supervisor: Supervisor, bench: SimulatedBench, announce: Callable[[Config], None]
) -> None:
    await supervisor.is_ready.wait()
    announce(supervisor.config)
    while True:
        try:
            async with connect(supervisor.config) as session:
                await _calibrate_once(session, bench)
        except BrokerError:
            await asyncio.sleep(0.2)
            continue
        except (JobError, UsageError) as error:
            get_log().warning("the demo's calibration did not run", problem=str(error))
        return


async def run_demo(folder: Path, port: int, announce: Callable[[Config], None]) -> None:
    """Run the demo until Ctrl-C."""
    with SimulatedBench(record_limit=100) as bench:
        config = _write_config(folder, bench, port)
        supervisor = Supervisor(config, ROLES)
        system.on_signals(supervisor.stop, supervisor.reload)
        await asyncio.to_thread(
            _store_history, config, bench.world, lambda: not supervisor.is_stopping
        )
        if supervisor.is_stopping:
            return
        guide = asyncio.create_task(_show_around(supervisor, bench, announce))
        try:
            await supervisor.run()
        finally:
            await tasks.end_task(guide, grace_s=0.2)
