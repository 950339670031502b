"""Routes that acknowledge and silence alerts."""

from msgspec import Struct

from temcal.daemon.bus.api.alerts import (
    ACKNOWLEDGE,
    SILENCE,
    UNSILENCE,
    Acknowledge,
    AlertStatus,
    EndSilence,
    SilenceStatus,
    StartSilence,
)
from temcal.daemon.web.live import LiveBench


class Acknowledged(Struct):
    alerts: list[AlertStatus]


class Silenced(Struct):
    silence: SilenceStatus


class Unsilenced(Struct):
    ended: list[SilenceStatus]


class Alerts:
    def __init__(self, live: LiveBench) -> None:
        self._live = live

    async def acknowledge(self, body: Acknowledge) -> Acknowledged:
        """Acknowledge alerts, which stops their reminders and escalation."""
        return Acknowledged(await self._live.ask(ACKNOWLEDGE, body))

    async def silence(self, body: StartSilence) -> Silenced:
        """Hold back a rule's notifications for a time."""
        return Silenced(await self._live.ask(SILENCE, body))

    async def unsilence(self, body: EndSilence) -> Unsilenced:
        """End a silence early."""
        return Unsilenced(await self._live.ask(UNSILENCE, body))
