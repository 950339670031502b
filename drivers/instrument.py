"""A driver with automatic reconnection. All recovery from faults is here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import TypeVar

from temcal.drivers.driver import Channel, Driver, Kind
from temcal.drivers.faults import InstrumentFault, Refusal, Silence, Stale
from temcal.drivers.link import Trace
from temcal.drivers.registry import driver_class, driver_for
from temcal.drivers.replies import Event, Identity, Sample
from temcal.drivers.spec import InstrumentSpec

__all__ = ["Event", "Identity", "Instrument", "InstrumentFault", "Sample", "channel_units"]

T = TypeVar("T")
D = TypeVar("D", bound=Driver)

# A channel that keeps timing out while others answer is skipped for this many timeouts.
_SKIP_TIMEOUTS = 5


def channel_units(spec: InstrumentSpec) -> dict[str, str]:
    """Check the settings, without I/O, and return each channel's unit by its name.

    Raises `SettingsError` if they are invalid.

    >>> channel_units(InstrumentSpec("meter", "keysight-epm", "GPIB0::13::INSTR"))
    {'forward': 'dBm', 'reflected': 'dBm'}
    """
    channels = driver_class(spec.driver)(spec).channels
    return {name: channel.unit for name, channel in channels.items()}


@dataclass
class _Batch:
    channels: Sequence[Channel]
    timeouts: int = 0
    skip_until: float = 0.0
    fault: str = ""


class Instrument:
    """An instrument that connects on first use, and reconnects after a fault.

    Calls block, and must come from one thread. After an `InstrumentFault`, just call again later.
    The constructor does no I/O, and raises `SettingsError` for an invalid `spec`. `trace` is called
    with all traffic. `sessions` counts the successful connections. `check_identity` is called at
    each connection, before any set-up, and may refuse the instrument with `InstrumentFault`.

    >>> from contextlib import closing
    >>> from temcal.drivers.kinds import PowerMeter
    >>> from temcal.drivers.simulator import SimulatedBench
    >>> with SimulatedBench(drivers=["keysight-epm"], time_scale=0) as bench:
    ...     spec = InstrumentSpec("meter", "keysight-epm", bench.resources["keysight-epm"])
    ...     with closing(Instrument(spec)) as meter:
    ...         meter.tune(100e6)
    ...         samples = list(meter.poll())
    ...         forward_dbm = meter.use_as(PowerMeter, lambda driver: driver.read_dbm("forward"))
    >>> [(sample.channel, sample.unit, sample.fault) for sample in samples]
    [('forward', 'dBm', None), ('reflected', 'dBm', None)]
    >>> -12 < forward_dbm < -11
    True
    """

    def __init__(
        self,
        spec: InstrumentSpec,
        trace: Trace | None = None,
        *,
        check_identity: Callable[[Identity], None] | None = None,
    ) -> None:
        self._check_identity = check_identity
        self.spec = spec
        self.sessions = 0
        self._driver = driver_class(spec.driver)(spec, trace)
        self._batches = [_Batch(channels) for channels in self._driver.batches() or [()]]
        self._ready = False
        self._tone_hz: float | None = None

    @property
    def kind(self) -> Kind:
        """The kind of instrument, such as "analyzer" or "thermometer"."""
        return self._driver.kind

    @property
    def identity(self) -> Identity | None:
        """The identity from the latest connection, or None before the first."""
        return self._driver.identity

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of its channels."""
        return tuple(self._driver.channels)

    @property
    def notes(self) -> list[str]:
        """Messages about the driver's assumptions, and commands that the instrument lacks."""
        return list(self._driver.notes.values())

    def take_events(self) -> list[Event]:
        """Return the alignments and resets since the last call, up to the latest 100."""
        events = list(self._driver.events)
        self._driver.events.clear()
        return events

    def tune(self, frequency_hz: float | None) -> None:
        """Set the frequency that polls measure at; None stops retuning. No generator is changed."""
        self._tone_hz = frequency_hz

    def poll(self) -> Iterator[Sample]:
        """Yield one `Sample` for each channel, connecting first if need be.

        A channel that fails gives a sample with a `fault`. Raises `InstrumentFault` if the
        instrument cannot be connected, or if communication fails for every channel.
        """
        self._close_if_stale()
        failed: list[_Batch] = []
        # Batches that failed last time go last, so that they delay no others.
        for batch in sorted(self._batches, key=lambda batch: bool(batch.fault)):
            if batch.skip_until and monotonic() < batch.skip_until:
                failed.append(batch)
                continue
            if not self._ready:
                self._open()
            try:
                samples = self._read(batch)
            except InstrumentFault as fault:
                batch.fault = str(fault)
                batch.timeouts = batch.timeouts + 1 if isinstance(fault, Silence) else 0
                if batch.timeouts > 1:
                    batch.skip_until = monotonic() + _SKIP_TIMEOUTS * self.spec.timeout_s
                failed.append(batch)
            else:
                batch.timeouts, batch.skip_until, batch.fault = 0, 0.0, ""
                yield from samples
        if len(failed) == len(self._batches):
            for batch in failed:
                batch.timeouts, batch.skip_until = 0, 0.0
            raise InstrumentFault(failed[0].fault)
        for batch in failed:
            yield from (Sample(c.name, None, c.unit, batch.fault) for c in batch.channels)

    def use(self, step: Callable[[Driver], T]) -> T:
        """Call `step` with the connected driver, and return its result.

        It is never retried, since it may have had an effect. Raises what `step` raises, or
        `InstrumentFault` if the link or the set-up is lost. Any error but `Refusal` closes the
        link.
        """
        self._close_if_stale(probe_link=True)
        if not self._ready:
            self._open()
        try:
            result = step(self._driver)
            self._driver.verify()
        except Refusal:
            raise
        except BaseException as error:
            self._close_after_fault(error)
            raise
        return result

    def use_as(self, kind: type[D], step: Callable[[D], T]) -> T:
        """Like `use`, but raise `Refusal` unless the driver is a `kind`, such as `Generator`."""
        driver = self._driver
        if not isinstance(driver, kind):
            raise Refusal(f"{self.spec.name} has the driver {self.spec.driver}: no {kind.kind}")
        return self.use(lambda _: step(driver))

    def close(self) -> None:
        """Close the link. The next poll or step opens it again."""
        self._ready = False
        self._driver.link.close()

    def _close_if_stale(self, *, probe_link: bool = False) -> None:
        """Close the link if the set-up is lost, since a reading might then only time out."""
        if self._ready:
            try:
                if probe_link:
                    self._driver.link.expect_silence()
                self._driver.verify()
            except InstrumentFault as fault:
                self._close_after_fault(fault)

    def _open(self) -> None:
        try:
            self._driver.connect()
            self._check_model()
            if self._check_identity and self.identity:
                self._check_identity(self.identity)
            self._driver.start()
        except BaseException as error:
            self._close_after_fault(error)
            if isinstance(error, Refusal):
                raise InstrumentFault(f"the set-up failed: {error}") from None
            raise
        self._ready = True
        self.sessions += 1

    def _check_model(self) -> None:
        """Refuse another driver's model, so that swapped addresses send no wrong commands."""
        driver, identity = self._driver, self._driver.identity
        driver.notes.pop("model", None)
        if not (identity and driver.MODELS) or driver.fits(identity):
            return
        if other := driver_for(identity):
            raise InstrumentFault(
                f"{self.spec.resource} is a {identity.model}, which needs "
                f'driver = "{other}"; check the resource and the driver'
            )
        driver.notes["model"] = f'{self.spec.driver} was not written for "{identity.text}"'

    def _read(self, batch: _Batch) -> list[Sample]:
        try:
            return self._attempt(batch.channels)
        except Stale:
            self._open()
            return self._attempt(batch.channels)

    def _attempt(self, channels: Sequence[Channel]) -> list[Sample]:
        driver = self._driver
        try:
            try:
                if self._tone_hz is not None:
                    driver.tune(self._tone_hz)
            except Refusal as refusal:
                return [Sample(c.name, None, c.unit, str(refusal)) for c in channels]
            samples = driver.samples(channels)
            # Afterwards, so that a value is given out only if the set-up held while it was made.
            driver.verify()
        except BaseException as error:
            self._close_after_fault(error)
            raise
        return samples

    def _close_after_fault(self, error: BaseException) -> None:
        self._driver.link.remark(f"fault: {error}")
        self.close()
