"""Finds the topics that a broker's access rules deny.

A broker may drop a message without a sign, so the only proof is that one's own comes back.
"""

import asyncio
import secrets
from collections.abc import Collection, Iterable
from contextlib import suppress

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.status import RoleStatus
from temcal.daemon.bus.connection import BrokerError, Bus, Message, denial_text
from temcal.daemon.bus.messages import PROTOCOL_VERSION, Batch, Receipt, topic
from temcal.daemon.bus.parts import LARGEST_PAYLOAD_BYTES
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.names import ROLES

PROBE_PERIOD_S = 8.0
"""Short enough to name a refusal before the roles count as silent."""
LATE_WITHIN_S = 1.0
"""A cluster may deliver a message after it has answered a later request."""
RECORDER_USER = "recorder"

_PROBE = "~check"
"""Stands for a role, bench, channel or rule, and can be the name of none."""
_OF_OPERATOR = {"hello", "command"}
_PERIODIC = {"status", "reading"}
_PASSIVE = {*_PERIODIC, "alert", "owner", "hello"}


def _kind(name: str) -> str:
    return name.split("/")[2]


def _probes(config: Config, *, as_record: bool) -> dict[str, bytes]:
    """Messages by topic, which every role of any release ignores."""
    bench, own = config.name, secrets.token_hex(8)
    payload = msgspec.json.encode(
        Batch(
            version=PROTOCOL_VERSION,
            bench=_PROBE,  # not its topic's, so `record` drops it
            source=_PROBE,
            origin=own,
            session=own,
            journal=own,
            first=0,
            end=0,
            live=False,
        )
    )
    probes = {topic(bench, "batch", _PROBE, kind): payload for kind in ("live", "backlog")}
    probes[topic(bench, "receipt", own)] = msgspec.json.encode(Receipt())
    probes |= {topic(bench, kind, own): b"{}" for kind in ("command", "reply")}
    if as_record and config.mqtt and config.mqtt.credentials()[0] == RECORDER_USER:
        levels = [("batch", _PROBE, "live"), ("receipt", own), ("owner",)]
        probes |= {topic(_PROBE, *each): b"" for each in levels}
    return probes


class _RoundTrips:
    """Follows messages from one connection back to it."""

    def __init__(self, bus: Bus) -> None:
        self.followed: set[str] = set()
        self._bus = bus
        self._lost: set[str] = set()
        self._last_payloads: dict[str, bytes] = {}
        self._on_the_way: dict[str, Message] = {}
        self._came_back = asyncio.Event()

    def expect(self, name: str, payload: bytes) -> None:
        """Call this before the message is published."""
        if name not in self.followed:
            self.followed.add(name)
            self._bus.subscribe(name, self._receive)
        self._last_payloads[name] = payload
        self._on_the_way.setdefault(name, Message(name, payload, retained=False))

    def send(self, probes: dict[str, bytes]) -> None:
        for name, payload in probes.items():
            self.expect(name, payload)
            self._bus.publish(name, payload)

    def retry_lost(self) -> None:
        """Repeat the last message where no other is due: an alert may be sent only once."""
        idle = self._lost - self._on_the_way.keys()
        self.send({n: self._last_payloads[n] for n in idle if _kind(n) not in _PERIODIC})

    def forget_those_on_the_way(self) -> None:
        self._on_the_way.clear()

    def _receive(self, message: Message) -> None:
        if self._on_the_way.get(message.topic) == message:
            del self._on_the_way[message.topic]
            self._lost.discard(message.topic)
            self._came_back.set()

    async def denied(self) -> set[str]:
        """Raises BrokerError if the connection ends."""
        sent = list(self._on_the_way.values())

        def missing() -> list[str]:
            return [each.topic for each in sent if self._on_the_way.get(each.topic) is each]

        # The broker answers before and after the wait, so that a slow one is not blamed.
        await self._bus.synchronise()
        with suppress(TimeoutError):
            async with asyncio.timeout(LATE_WITHIN_S):
                while missing():
                    await tasks.wait_for_event(self._came_back, None)
        if missing():
            await self._bus.synchronise()
        for name in missing():
            del self._on_the_way[name]
            self._lost.add(name)
        of_others = {name for name in self._lost if name.startswith(topic(_PROBE, ""))}
        # The first release's temcal.acl lets the recorder send no probe on these.
        is_unprovable = {_kind(name) for name in of_others} == {"batch", "receipt"}
        return self._lost - of_others if is_unprovable else set(self._lost)

    def are_an_operators(self, denied: Collection[str]) -> bool:
        """Whether exactly the topics for sending commands work."""
        return all((_kind(name) in _OF_OPERATOR) != (name in denied) for name in self.followed)


def _shown(names: Iterable[str]) -> set[str]:
    return {name.replace(topic(_PROBE, ""), topic("+", "")) for name in names}


async def watch_access(bus: Bus, config: Config, role: str) -> None:
    """Keep `bus.denied` up to date, until cancelled.

    Topics that other programs read are proved by the role's real messages, not by probes.
    """
    trips, reconnected = _RoundTrips(bus), asyncio.Event()
    probes = _probes(config, as_record=role == "record")
    examples: dict[str, str] = {}

    def follow(name: str, payload: bytes) -> None:
        # A role may have thousands of channels, so one topic stands for its kind.
        is_passive = name.startswith(topic(config.name, "")) and _kind(name) in _PASSIVE
        if is_passive and examples.setdefault(_kind(name), name) == name:
            trips.expect(name, payload)

    def start_afresh() -> None:
        trips.forget_those_on_the_way()
        reconnected.set()

    bus.before_publish = follow
    bus.on_connect(start_afresh)
    while True:
        await tasks.wait_for_event(reconnected, PROBE_PERIOD_S)
        if not bus.connected.is_set():
            continue
        bus.renew_refused_subscriptions()
        trips.send(probes)
        trips.retry_lost()
        try:
            denied = await trips.denied()
        except BrokerError:
            continue
        only_asks = role == "web" and trips.are_an_operators(denied)
        bus.set_denied(set() if only_asks else _shown(denied))


class AccessProof:
    """For a command, which knows what its PC needs only from bench.toml and the data folder."""

    def __init__(self, bus: Bus, config: Config) -> None:
        self._bus, self._config, self._trips = bus, config, _RoundTrips(bus)
        self._hears_statuses = asyncio.Event()
        bench, has_token = config.name, datadir.token_is_given(config)
        have_run = {role for role in ROLES if (config.data_dir / f"{role}.lock").exists()}
        self._may_be_a_client = not have_run and (has_token or not config.instruments)
        own = secrets.token_hex(8)  # so that another client's probe is not taken for this one
        self._status = RoleStatus(bench=bench, role=_PROBE, origin=own, state="offline")
        probes = _probes(config, as_record=True)
        batch = probes[topic(bench, "batch", _PROBE, "live")]
        # A rule may name one role. A running role does not try these: it would get its own batches.
        probes |= {topic(bench, "batch", "acquire", kind): batch for kind in ("live", "backlog")}
        self._probes = probes | {
            topic(bench, "hello"): msgspec.json.encode({"id": own}),
            topic(bench, "status", _PROBE): msgspec.json.encode(self._status),
        }
        bus.subscribe(topic(bench, "status"), lambda _: self._hears_statuses.set())
        if "record" in have_run or not (have_run or has_token):
            for pattern in (topic("+", "owner"), topic("+", "batch", "+", "+")):
                bus.try_subscription(pattern)

    async def require(self, *, every_topic: bool = False) -> str | None:
        """Raises BrokerError if a needed topic is denied. Else says any limit of this user.

        `every_topic` is for a bench whose `acquire` is offline. Readings and alerts are never
        tried, since other programs would take any message there for a real one.
        """
        trips, bench = self._trips, self._config.name
        trips.send(self._probes)
        if every_topic:
            offline = msgspec.json.encode(msgspec.structs.replace(self._status, role="acquire"))
            trips.send({topic(bench, "status"): offline, topic(bench, "owner"): b""})
        denied = await trips.denied()
        if self._may_be_a_client and trips.are_an_operators(denied):
            return "this user may send commands, and run no role but `web`"
        if self._may_be_a_client and self._hears_statuses.is_set() and denied == trips.followed:
            return "this user may only listen"
        if denied := _shown(denied) | self._bus.refused_subscriptions:
            raise BrokerError(denial_text(self._config.mqtt, denied))
        return None

    async def require_large_messages(self) -> None:
        """Raises BrokerError if the largest message that a role sends does not come back."""
        name = topic(self._config.name, "reply", secrets.token_hex(8))
        self._trips.send({name: b"{}".ljust(LARGEST_PAYLOAD_BYTES)})
        with suppress(BrokerError):
            if name not in await self._trips.denied():
                return
        raise BrokerError(
            f"The broker refuses a message of {LARGEST_PAYLOAD_BYTES} bytes, so a backlog could "
            "not be sent. Raise its limit to 128 kB or more (Mosquitto: max_packet_size)."
        )
