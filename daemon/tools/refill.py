"""Stores again what the journals still hold, through the daemon or straight from their files."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from temcal.daemon.bench import datadir
from temcal.daemon.bus.api.command import NoArguments, refill_command
from temcal.daemon.bus.connection import BrokerError
from temcal.daemon.bus.messages import Claim, topic
from temcal.daemon.bus.session import connect
from temcal.daemon.config.bench import Config
from temcal.daemon.core import tasks
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.names import ROLES
from temcal.daemon.core.readings import Reading, Record
from temcal.daemon.journal.file import journal_path, readable_entries
from temcal.daemon.record.claims import load_claims
from temcal.daemon.store import open_store, store_identity
from temcal.daemon.store.base import Store, WriteBatch

PATIENCE_S = 30


def _refuse_namesake(config: Config, claim: Claim | None) -> None:
    if claim is not None and config.mqtt and claim.origin != datadir.origin(config.data_dir):
        raise JobError(
            f'Another PC records as "{config.name}". Change bench.name here, '
            "or start this PC's daemon and run `temcal claim`."
        )


async def _through_daemon(config: Config, claims: list[Claim]) -> dict[str, int]:
    """Have each running role send its journal again, and wait for the receipts."""
    async with connect(config) as session:
        session.bus.subscribe(
            topic(config.name, "owner"),
            lambda message: claims.append(msgspec.json.decode(message.payload, type=Claim)),
        )
        sent = {
            role: await session.call(refill_command(role), NoArguments())
            for role in await session.statuses()
        }
        least, idle_s = float("inf"), 0
        while sent and idle_s < PATIENCE_S:
            await asyncio.sleep(1)
            statuses = await session.statuses()
            left = sum(status.backlog for status in statuses.values())
            if left == 0 and sent.keys() <= statuses.keys():
                break
            least, idle_s = (left, 0) if left < least else (least, idle_s + 1)
    if idle_s >= PATIENCE_S:
        raise JobError(
            f"Nothing was stored for {PATIENCE_S} s. The daemon goes on trying; "
            "see why with `temcal status`."
        )
    return sent


def _from_file(journal: Path, bench: str, store: Store, warn: Callable[[str], None]) -> int:
    def write(write_batches: Sequence[WriteBatch]) -> int:
        rejected = store.write(*write_batches)
        if rejected:
            warn(f"{len(rejected)} points were refused: {rejected[0].reason}")
        return sum(len(p.readings) + len(p.records) for p in write_batches) - len(rejected)

    written, waiting, write_batches = 0, 0, []
    for entry in readable_entries(journal):
        readings = msgspec.json.decode(entry.readings, type=list[Reading])
        write_batches.append(
            WriteBatch(bench, readings, msgspec.json.decode(entry.records, type=list[Record]))
        )
        if (waiting := waiting + entry.size) >= 5000:
            written, waiting, write_batches = written + write(write_batches), 0, []
    return written + write(write_batches)


def refill(config: Config, warn: Callable[[str], None]) -> int:
    """Returns how many readings and events were sent to the store."""
    claims = [c for name, c in load_claims(config.data_dir).items() if name == config.name]
    try:
        sent = tasks.run(_through_daemon(config, claims))
    except BrokerError:
        sent = {}
    stopped = {
        role: journal
        for role in ROLES
        if role not in sent and (journal := journal_path(config.data_dir, role)).exists()
    }
    if not sent and not stopped:
        raise JobError(f"No daemon answers, and {config.data_dir} holds no journal.")
    if stopped and store_identity(config) is None:
        raise JobError("This PC has no store of its own. Start its daemon, and run this again.")
    if "acquire" in stopped:
        _refuse_namesake(config, claims[-1] if claims else None)
    with open_store(config) as store:
        sent |= {
            role: _from_file(journal, config.name, store, warn) for role, journal in stopped.items()
        }
    return sum(sent.values())
