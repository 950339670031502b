"""The test message of `temcal alerts test`."""

import asyncio
import time

from msgspec.structs import replace

from temcal.daemon.alert import wording
from temcal.daemon.alert.delivery import attempt
from temcal.daemon.alert.life_cycle import alert_id
from temcal.daemon.alert.state import Alert
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.limits.engine import Episode


async def send_test(config: Config, only: str | None) -> dict[str, str | None]:
    """Try each target once, bypassing its queue. Returns each one's problem, or None."""
    if not config.notify:
        raise UsageError(f"{config.file.name} has no target. Add a [notify.NAME] table.")
    if only is not None and only not in config.notify:
        raise UsageError(f'There is no target "{only}". {suggestion(only, config.notify)}')
    now_ns = time.time_ns() // 1000 * 1000
    episode = Episode(kind="health", since_ns=now_ns, fired_ns=now_ns)
    alert = Alert(id=alert_id(config.name, "test", episode), rule="test", episode=episode)
    notice = replace(
        wording.notice(config.name, alert, "test"),
        text="This is a test message. Nothing is wrong.",
        simulated=config.bench.simulated,
    )
    names = list(config.notify) if only is None else [only]
    errors = await asyncio.gather(*(attempt(config.notify[name], notice) for name in names))
    return {name: str(error) if error else None for name, error in zip(names, errors, strict=True)}
