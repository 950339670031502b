"""The bench's instruments, kept in step with the configuration."""

import asyncio
import time
from collections.abc import Callable, Iterable
from functools import partial

from temcal.daemon.acquire.clock import Clock
from temcal.daemon.acquire.health import Health
from temcal.daemon.acquire.owner import Owner
from temcal.daemon.acquire.stamping import Stamper
from temcal.daemon.config.bench import Config
from temcal.daemon.context import RoleContext
from temcal.drivers.instrument import Instrument


class Fleet:
    def __init__(self, context: RoleContext, clock: Clock) -> None:
        self.owners: dict[str, Owner] = {}
        self.clock = clock
        self.before_first_poll: Callable[[Owner], object] = lambda _: None
        """Steps that this submits to a new owner run before anything else."""
        self._context = context
        self._tuned_hz: float | None = None

    def of_kind(self, kind: str) -> list[Owner]:
        return [owner for owner in self.owners.values() if owner.instrument.kind == kind]

    async def follow(self, config: Config) -> None:
        """Start, stop and replace owners. One whose settings are unchanged is not disturbed."""
        changed = [n for n, o in self.owners.items() if config.instruments.get(n) != o.settings]
        await _stop([self.owners.pop(name) for name in changed], wait_s=2.0)
        if (frequency_hz := config.monitor.frequency_hz) != self._tuned_hz:
            self._tuned_hz = frequency_hz
            for owner in self.owners.values():
                owner.submit(partial(Instrument.tune, frequency_hz=frequency_hz))
        for name in config.instruments:
            if name not in self.owners:
                self.owners[name] = owner = self._new_owner(name, config)
                self.before_first_poll(owner)
                owner.start()

    def _new_owner(self, name: str, config: Config) -> Owner:
        context, settings = self._context, config.instruments[name]
        instrument = Instrument(settings.spec(name))
        instrument.tune(self._tuned_hz)
        corrections = {
            channel: given.correction
            for channel, given in settings.channels.items()
            if given.correction is not None
        }
        health = Health(
            name,
            list(config.instrument_units[name]),
            context.outbox.record,
            partial(asyncio.get_running_loop().call_soon_threadsafe, context.status_changed),
            context.log,
        )
        stamper = Stamper(self.clock.now_ns, corrections, config.bench.simulated)
        return Owner(instrument, settings, stamper, health, context.outbox.add)

    def is_progressing(self) -> bool:
        """One hanging instrument is its own fault. If all hang, a restart may help."""
        owners = self.owners.values()
        return not owners or any(owner.is_alive and not owner.overdue_s for owner in owners)

    async def stop(self) -> None:
        await _stop(self.owners.values(), wait_s=0.5)


async def _stop(owners: Iterable[Owner], wait_s: float) -> None:
    """Wait briefly, so that a link is closed before it is opened again."""
    for owner in owners:
        owner.stop()
    deadline_s = time.monotonic() + wait_s
    while any(owner.is_alive for owner in owners) and time.monotonic() < deadline_s:
        await asyncio.sleep(0.01)
