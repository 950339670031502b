"""Zeroing the sensors and aligning the analyzer. `RfInterlock` has switched RF off."""

import asyncio
from contextlib import suppress

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.interlock import RfInterlock
from temcal.daemon.core.errors import JobError
from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.kinds import Analyzer, PowerMeter

# Above the noise of any common sensor.
_LIVE_DBM = -30.0
# One reading of noise may lie near zero by chance.
_ZERO_READINGS = 3


async def zero(instruments: RfInstruments, interlock: RfInterlock, settle_s: float) -> list[str]:
    """Zero every power meter. Returns their channels."""
    await asyncio.sleep(settle_s)
    if instruments.generator is None:
        await together(*map(_refuse_if_live, instruments.meters))
    await together(*(use(meter, PowerMeter, lambda d: d.zero()) for meter in instruments.meters))
    channels = [channel for meter in instruments.meters for channel in meter.instrument.inputs]
    interlock.note(f"The sensors were zeroed: {', '.join(channels)}.", "zero", channels=channels)
    return channels


async def read_zeros_w(instruments: RfInstruments, settle_s: float) -> dict[str, float]:
    """Each sensor's largest reading with RF off. One that cannot say is left out."""
    zeros_w = {}

    def read(driver: PowerMeter) -> None:
        for channel in driver.channels:
            with suppress(Refusal):
                readings_w = [driver.read_zero_w(channel) for _ in range(_ZERO_READINGS)]
                zeros_w[channel] = max(readings_w, key=abs)

    await asyncio.sleep(settle_s)
    await together(*(use(meter, PowerMeter, read) for meter in instruments.meters))
    return zeros_w


async def _refuse_if_live(meter: InstrumentThread) -> None:
    def is_live(driver: PowerMeter) -> bool:
        for channel in driver.channels:
            with suppress(Refusal):
                try:
                    if driver.read_dbm(channel) > _LIVE_DBM:
                        return True
                except Overload:
                    return True
        return False

    if await use(meter, PowerMeter, is_live):
        raise JobError(
            f"{meter.health.name} sees RF, and the file has no generator to switch off. "
            "Switch RF off by hand"
        )


async def align(analyzer: InstrumentThread) -> None:
    """The driver records the event."""
    await use(analyzer, Analyzer, lambda driver: driver.align())
