"""The generator and the reflectometer's sensors, as one levelled source with RF limits."""

import asyncio
from typing import NamedTuple

from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.acquire.rf import levelling
from temcal.daemon.acquire.rf.instruments import RfInstruments, together, use
from temcal.daemon.acquire.rf.levelling import Approach, Leveller, LimitError
from temcal.daemon.acquire.rf.undo import RfOff
from temcal.daemon.bench.drive import Drive
from temcal.daemon.config.calibration import RfLimits
from temcal.daemon.core.errors import JobError
from temcal.drivers.faults import Overload, Refusal
from temcal.drivers.kinds import Generator, PowerMeter

# With a good match the reflected power is in the sensor's noise, where some readings have no value
# in dBm. Only a long run of them is a fault.
MOST_BLANK_REFLECTIONS = 12
_STABLE_WITHIN_DB = 1.0


class Powers(NamedTuple):
    """The readings in dBm by channel, and why each other channel has none."""

    dbm: dict[str, float]
    refusals: dict[str, str]


class Source:
    """Leaves RF on, even when it raises: `RfInterlock` switches it off."""

    def __init__(self, instruments: RfInstruments, rf: RfOff, limits: RfLimits) -> None:
        if instruments.generator is None:
            raise JobError("the file has no generator. Add one under [instruments]")
        self.level_dbm: float | None = None
        self._generator = instruments.generator
        self._instruments = instruments
        self._rf = rf
        self._limits = limits
        self._leveller = Leveller(limits)
        self._blank_reflections = 0

    async def tune(self, drive: Drive) -> Approach:
        """Set generator and sensors to the frequency, with RF on at the first level."""
        cold = not self._rf.on
        approach = self._leveller.approach(drive, cold=cold)
        if self._instruments.forward is None:
            approach.level_dbm = self._leveller.nominal_dbm(drive)
        frequency_hz, present_dbm = drive.frequency_hz, None if cold else self.level_dbm

        def set_generator(generator: Generator) -> float:
            if cold:
                # This clips only the start of the ramp, never a level that the user set.
                if self._instruments.forward is not None:
                    approach.level_dbm = max(approach.level_dbm, generator.level_range_dbm[0])
            elif not generator.output_is_on():
                raise Refusal("its output went off")
            if approach.level_dbm > approach.ceiling_dbm:
                raise Refusal("its lowest level is over what the limits allow")
            # Change the frequency at the lower of the old and new levels.
            if present_dbm is not None and approach.level_dbm > present_dbm:
                generator.set_frequency_hz(frequency_hz)
                return generator.set_level_dbm(approach.level_dbm)
            level_dbm = generator.set_level_dbm(approach.level_dbm)
            generator.set_frequency_hz(frequency_hz)
            return level_dbm

        self.level_dbm, *_ = await together(
            use(self._generator, Generator, set_generator),
            *(
                use(m, PowerMeter, lambda d: d.set_frequency_hz(frequency_hz))
                for m in self._instruments.meters
            ),
        )
        if cold:
            await self._rf.switch_on(self._generator)
        return approach

    async def settle(self) -> None:
        await asyncio.sleep(self._limits.settle_s)

    async def level(self, approach: Approach) -> None:
        """Without a forward sensor, the nominal level is kept."""
        while True:
            await self.settle()
            forward_dbm = (await self.read(approach.drive)).dbm.get("forward")
            if self._instruments.forward is None or approach.is_reached(forward_dbm):
                break
            self.level_dbm = await use(
                self._generator, Generator, lambda d: d.set_level_dbm(approach.level_dbm)
            )
        self._leveller.remember(approach)

    async def read(self, drive: Drive) -> Powers:
        """Every sensor's reading, checked against its limit and against the others."""
        powers = Powers({}, {})
        await together(*(self._read_meter(m, drive, powers) for m in self._instruments.meters))
        readings = powers.dbm
        assert self.level_dbm is not None
        nominal_dbm = self.level_dbm + self._limits.amplifier_gain_db
        levelling.check_powers(readings, nominal_dbm, drive, self._limits)
        if self._instruments.reflected is not None:
            self._blank_reflections = 0 if "reflected" in readings else self._blank_reflections + 1
            if self._blank_reflections > MOST_BLANK_REFLECTIONS:
                raise LimitError("the reflected sensor gives no value. Check it, and zero it")
        return powers

    async def confirm(self, drive: Drive, forward_dbm: float | None) -> None:
        """Raise unless RF stayed on, and at its level, during the readings."""
        if not await use(self._generator, Generator, lambda driver: driver.output_is_on()):
            raise JobError("the generator's output went off")
        if forward_dbm is None:
            raise JobError("the forward sensor gave no value")
        if abs(off_db := forward_dbm + drive.forward_db - drive.incident_dbm) > _STABLE_WITHIN_DB:
            raise JobError(f"the incident power moved by {off_db:+.1f} dB after it was levelled")

    async def _read_meter(self, meter: InstrumentThread, drive: Drive, powers: Powers) -> None:
        """Read all its sensors in one `use` call, since each call checks the meter's set-up."""

        def read(driver: PowerMeter) -> dict[str, float]:
            readings = {}
            for channel in filter(driver.channels.__contains__, levelling.CHECKS):
                try:
                    readings[channel] = driver.read_dbm(channel)
                except Overload as overload:
                    raise Overload(f"the {channel} sensor is overloaded ({overload})") from None
                except Refusal as refusal:
                    powers.refusals[channel] = f"{meter.health.name}: {refusal}"
            return readings

        try:
            readings = await use(meter, PowerMeter, read)
        except Overload as overload:
            raise LimitError(str(overload)) from None
        for channel, reading_dbm in readings.items():
            levelling.CHECKS[channel](reading_dbm, drive, self._limits)
        powers.dbm.update(readings)
