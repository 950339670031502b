"""An instrument that looks after its own link. All recovery from faults is here."""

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

# A channel that stays silent while others answer rests this many timeouts between attempts.
_REST_TIMEOUTS = 5


def channel_units(spec: InstrumentSpec) -> dict[str, str]:
    """Check the settings, without I/O, and give each channel's unit. Raises `SettingsError`."""
    channels = driver_class(spec.driver)(spec).channels
    return {name: channel.unit for name, channel in channels.items()}


@dataclass
class _Batch:
    channels: Sequence[Channel]
    silences: int = 0
    rests_until: float = 0.0
    fault: str = ""


class Instrument:
    """Blocking, and for one thread. After an `InstrumentFault`, just call again later."""

    def __init__(self, spec: InstrumentSpec, trace: Trace | None = None) -> None:
        self.spec = spec
        self.sessions = 0
        self._driver = driver_class(spec.driver)(spec, trace)
        self._batches = [_Batch(channels) for channels in self._driver.batches() or [()]]
        self._ready = False
        self._tone_hz: float | None = None

    @property
    def kind(self) -> Kind:
        return self._driver.kind

    @property
    def identity(self) -> Identity | None:
        return self._driver.identity

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of its channels."""
        return tuple(self._driver.channels)

    @property
    def notes(self) -> list[str]:
        """What the driver assumes, or has had to do without."""
        return list(self._driver.notes.values())

    def take_events(self) -> list[Event]:
        events = list(self._driver.events)
        self._driver.events.clear()
        return events

    def tune(self, frequency_hz: float | None) -> None:
        """Name the tone that polls are to follow. This never changes a generator."""
        self._tone_hz = frequency_hz

    def poll(self) -> Iterator[Sample]:
        """One sample of each channel. A bad channel is a fault; a lost instrument raises."""
        self._close_if_stale()
        failed: list[_Batch] = []
        # Those that failed last time go last, where they hold up no other.
        for batch in sorted(self._batches, key=lambda batch: bool(batch.fault)):
            if batch.rests_until and monotonic() < batch.rests_until:
                failed.append(batch)
                continue
            if not self._ready:
                self._open()
            try:
                samples = self._read(batch)
            except InstrumentFault as fault:
                batch.fault = str(fault)
                batch.silences = batch.silences + 1 if isinstance(fault, Silence) else 0
                if batch.silences > 1:
                    batch.rests_until = monotonic() + _REST_TIMEOUTS * self.spec.timeout_s
                failed.append(batch)
            else:
                batch.silences, batch.rests_until, batch.fault = 0, 0.0, ""
                yield from samples
        if len(failed) == len(self._batches):
            for batch in failed:
                batch.silences, batch.rests_until = 0, 0.0
            raise InstrumentFault(failed[0].fault)
        for batch in failed:
            yield from (Sample(c.name, None, c.unit, batch.fault) for c in batch.channels)

    def use(self, step: Callable[[Driver], T]) -> T:
        """Run one step of a procedure. It is never repeated, for it may have had an effect."""
        self._close_if_stale(probe_link=True)
        if not self._ready:
            self._open()
        try:
            result = step(self._driver)
            self._driver.verify()
        except Refusal:
            raise
        except BaseException as error:
            self._give_up(error)
            raise
        return result

    def use_as(self, kind: type[D], step: Callable[[D], T]) -> T:
        """`use`, for a step that needs a certain kind of driver."""
        driver = self._driver
        if not isinstance(driver, kind):
            raise Refusal(f"{self.spec.name} has the driver {self.spec.driver}: no {kind.kind}")
        return self.use(lambda _: step(driver))

    def close(self) -> None:
        self._ready = False
        self._driver.link.close()

    def _close_if_stale(self, *, probe_link: bool = False) -> None:
        """An instrument that has lost its set-up may stay silent when asked for a reading."""
        if self._ready:
            try:
                if probe_link:
                    self._driver.link.expect_silence()
                self._driver.verify()
            except InstrumentFault as fault:
                self._give_up(fault)

    def _open(self) -> None:
        try:
            self._driver.connect()
            self._check_model()
            self._driver.start()
        except BaseException as error:
            self._give_up(error)
            if isinstance(error, Refusal):
                raise InstrumentFault(f"the set-up failed: {error}") from None
            raise
        self._ready = True
        self.sessions += 1

    def _check_model(self) -> None:
        """Two swapped addresses must not send one instrument's commands to another."""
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
            self._give_up(error)
            raise
        return samples

    def _give_up(self, error: BaseException) -> None:
        self._driver.link.remark(f"fault: {error}")
        self.close()
