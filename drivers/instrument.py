"""A driver with automatic reconnection. All recovery from faults is here."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import TypeVar

from temcal.drivers.driver import Channel, Driver, Kind
from temcal.drivers.faults import InstrumentFault, Refusal, Silence, Stale
from temcal.drivers.kinds import PowerMeter
from temcal.drivers.link import Trace
from temcal.drivers.registry import driver_class, driver_for
from temcal.drivers.replies import Event, Identity, Sample
from temcal.drivers.spec import InstrumentSpec

__all__ = ["Event", "Identity", "Instrument", "InstrumentFault", "Sample", "channel_units"]

T = TypeVar("T")
D = TypeVar("D", bound=Driver)

# A channel that keeps timing out while others answer is skipped for this many timeouts.
_SKIP_TIMEOUTS = 5
# After a failed reading, an instrument may still be busy with it.
_GIVE_BACK_ATTEMPTS = 3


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
        self._set_up_is_due = False
        self._set_up_for: Identity | None = None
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

    @property
    def settings(self) -> dict[str, str]:
        """Every setting that scales or freezes a reading, as last read back. It does no I/O."""
        return dict(self._driver._recorded_settings)

    @property
    def own_factors(self) -> dict[str, bool]:
        """By channel, whether a reading is already corrected for its power head's response.

        A channel is absent while that is not known. It does no I/O.
        """
        return self._driver._own_factors() if isinstance(self._driver, PowerMeter) else {}

    def set_external_factors(self, channels: Collection[str]) -> None:
        """Name the channels whose head's factors the caller applies, so that the meter does not.

        It does no I/O. A change takes effect by a new set-up, at the next poll or step.
        """
        if isinstance(self._driver, PowerMeter) and self._driver._leave_factors(channels):
            self._set_up_is_due = True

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
        self._close_if_stale(polling=True)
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
                batch.fault = self._explained(fault)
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
        self._close_if_stale()
        if not self._ready:
            self._open()
        try:
            result = step(self._driver)
            self._driver.verify()
        except Refusal:
            raise
        except BaseException as error:
            self._close_after_fault(error)
            if isinstance(error, Silence):
                raise Silence(self._explained(error)) from None
            raise
        return result

    def use_as(self, kind: type[D], step: Callable[[D], T]) -> T:
        """Like `use`, but raise `Refusal` unless the driver is a `kind`, such as `Generator`."""
        driver = self._driver
        if not isinstance(driver, kind):
            raise Refusal(f"{self.spec.name} has the driver {self.spec.driver}: no {kind.kind}")
        return self.use(lambda _: step(driver))

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Connect, and on leaving put back every setting that the set-up changed, and close.

        Enter it before any other use. Raises `InstrumentFault` if the instrument cannot be set
        up, if a measurement cannot end within the timeout, or if a setting cannot be put back.
        """
        self._driver._originals.wanted = True
        try:
            self._open()
            if self._driver._slowness:
                raise Refusal(self._driver._slowness)
            yield
        except InstrumentFault as fault:
            if problem := self._give_back(_GIVE_BACK_ATTEMPTS):
                raise InstrumentFault(f"{fault}; {problem}") from None
            raise
        finally:
            problem = self._give_back(_GIVE_BACK_ATTEMPTS)
            self._driver._originals.wanted = False
        if problem:
            raise InstrumentFault(problem)

    def close(self) -> None:
        """Put non-volatile settings back, and close the link. The next poll or step opens it."""
        self._give_back(1)

    def _give_back(self, attempts: int) -> str:
        """Put back what the driver kept, and close the link. Return the problem, if any."""
        originals, left = self._driver._originals, []
        try:
            self._driver.link.expect_silence()
        except InstrumentFault:
            self._disconnect()
        for _ in range(attempts):
            with suppress(InstrumentFault):
                if originals and not self._ready:
                    self._driver.link.close()
                    self._driver.connect()
                if originals and self.identity == self._set_up_for:
                    left = originals.put_back()
            self._disconnect()
        unreachable = bool(originals)
        originals.forget()
        if unreachable:
            return "its settings could not be put back, as it no longer answers"
        return f"these settings could not be put back: {'; '.join(left)}" if left else ""

    def _disconnect(self) -> None:
        self._ready = False
        self._driver.link.close()

    def _explained(self, fault: InstrumentFault) -> str:
        slowness = self._driver._slowness if isinstance(fault, Silence) else ""
        return f"{fault}: {slowness}" if slowness else str(fault)

    def _close_if_stale(self, *, polling: bool = False) -> None:
        """Close the link if the set-up is lost, since a reading might then only time out."""
        if self._set_up_is_due:
            self._disconnect()
        if self._ready:
            try:
                if polling:
                    self._driver._verify_poll(None)
                else:
                    self._driver.link.expect_silence()
                    self._driver.verify()
            except InstrumentFault as fault:
                self._close_after_fault(fault)

    def _open(self) -> None:
        driver, self._set_up_is_due = self._driver, False
        try:
            driver.connect()
            self._check_model()
            if self._check_identity and self.identity:
                self._check_identity(self.identity)
            if self.identity != self._set_up_for:
                driver._setting_reader.forget()
                driver._originals.forget()
            self._set_up_for, driver._slowness = self.identity, ""
            driver.start()
        except BaseException as error:
            self._close_after_fault(error)
            if isinstance(error, Refusal):
                raise InstrumentFault(f"the set-up failed: {error}") from None
            if isinstance(error, Silence):
                raise Silence(self._explained(error)) from None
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
            driver._verify_poll(channels)
        except BaseException as error:
            self._close_after_fault(error)
            raise
        return samples

    def _close_after_fault(self, error: BaseException) -> None:
        self._driver.link.remark(f"fault: {error}")
        self._disconnect()
