"""Reports the instruments' ranges and the temperatures, for a sweep. It changes no setting."""

import asyncio
import time

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.pool import InstrumentPool
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.bus.api.steps import Part, Temperature
from temcal.daemon.config.bench import Config
from temcal.daemon.core.times import NS_PER_S
from temcal.drivers.faults import InstrumentFault
from temcal.drivers.kinds import Generator
from temcal.drivers.kinds.tunable import Tunable

THERMOMETERS = ("room", "cell")
ANSWER_WITHIN_S = 20.0
FIRST_READING_WITHIN_S = 5.0


def temperatures(pool: InstrumentPool, config: Config) -> dict[str, Temperature]:
    found = {}
    for channel in THERMOMETERS:
        reading, at_s = pool.latest.get(channel, (None, 0.0))
        if reading is not None and (interval_s := config.interval_s(channel)):
            stale_s = max(config.calibration.room_stale_s, 3 * interval_s)
            fresh = time.monotonic() - at_s < stale_s
            found[channel] = Temperature(reading.time_ns / NS_PER_S, reading.value, fresh)
    return found


async def parts(pool: InstrumentPool, config: Config) -> dict[str, Part]:
    instruments = {role: thread for role, thread in vars(RfInstruments.of(pool)).items() if thread}
    *found, _ = await together(*map(_ask, instruments.values()), _await_thermometers(pool, config))
    surveyed = dict(zip(instruments, found, strict=True))
    for channel in THERMOMETERS:
        if thread := pool.threads.get(config.instrument_of.get(channel, "")):
            surveyed[channel] = _part(thread)
    return surveyed


async def _await_thermometers(pool: InstrumentPool, config: Config) -> None:
    """The daemon may have only just started."""
    wanted = config.instrument_of.keys() & THERMOMETERS
    deadline_s = time.monotonic() + FIRST_READING_WITHIN_S
    while not wanted <= pool.latest.keys() and time.monotonic() < deadline_s:
        await asyncio.sleep(0.05)


async def _ask(thread: InstrumentThread) -> Part:
    def ranges(driver: Tunable) -> Part:
        levels_dbm = driver.level_range_dbm if isinstance(driver, Generator) else None
        return _part(thread, driver.frequency_range_hz, levels_dbm)

    try:
        async with asyncio.timeout(ANSWER_WITHIN_S):
            return await use(thread, Tunable, ranges)
    except (InstrumentFault, TimeoutError) as error:
        name = thread.health.name
        return Part(name=name, problem=str(error) or f"{name}: it is busy, or hangs")


def _part(
    thread: InstrumentThread,
    range_hz: tuple[float, float] | None = None,
    level_range_dbm: tuple[float, float] | None = None,
) -> Part:
    identity = thread.instrument.identity
    return Part(
        name=thread.health.name,
        channels=thread.instrument.inputs,
        identity=identity.text if identity else "",
        simulated=bool(identity and identity.simulated),
        range_hz=range_hz,
        level_range_dbm=level_range_dbm,
        poll_s=thread.health.poll_s,
        settings=thread.instrument.settings,
        own_factors=thread.instrument.own_factors,
    )
