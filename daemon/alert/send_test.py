"""The test message of `temcal alerts test`."""

import asyncio
import time

from msgspec.structs import replace

from temcal.daemon.alert import wording
from temcal.daemon.alert.life_cycle import alert_id
from temcal.daemon.alert.state import Alert
from temcal.daemon.alert.targets import recipients_of
from temcal.daemon.bus.api.alerts import Notice
from temcal.daemon.config.alerts import Target
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.limits.episode import Episode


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
    problems = await asyncio.gather(*(_try(config.notify[name], notice) for name in names))
    return dict(zip(names, problems, strict=True))


async def _try(target: Target, notice: Notice) -> str | None:
    recipients = await recipients_of(target)
    errors = await asyncio.gather(*(recipient.attempt(notice) for recipient in recipients))
    failed = [each.explain(error) for each, error in zip(recipients, errors, strict=True) if error]
    return " ".join(failed) or None
