"""`temcal run`."""

import sys

import click

from temcal.daemon.cli.options import config_option
from temcal.daemon.config.bench import Config
from temcal.daemon.config.schema import suggestion
from temcal.daemon.core.errors import UsageError
from temcal.daemon.core.names import ROLES


def _roles(only: tuple[str, ...]) -> list[str]:
    asked = [name.strip() for group in only for name in group.split(",")]
    for name in asked:
        if name not in ROLES:
            raise UsageError(f'--only: there is no role "{name}". {suggestion(name, ROLES)}')
    return [role for role in ROLES if role in asked or not asked]


def _import_without_extras() -> None:
    """Load pyvisa and structlog without numpy and rich, which they do not need, to save 20 MiB.

    They are hidden only during these imports, because a plug-in driver may need them later.
    """
    hidden = [library for library in ("numpy", "rich") if library not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import pyvisa  # noqa: F401
        import structlog  # noqa: F401
    finally:
        for library in hidden:
            del sys.modules[library]


@click.command("run")
@config_option
@click.option(
    "--only",
    multiple=True,
    metavar="ROLE,…",
    help=f"Run only these roles, from {', '.join(ROLES)}.  [default: all]",
)
def command(config: Config, only: tuple[str, ...]) -> None:
    """Run the daemon, or some of its roles, until Ctrl-C or SIGTERM. SIGHUP reloads bench.toml.

    Closing its terminal stops it too, unless it was started with nohup.
    """
    roles = _roles(only)
    # Checked first: a role creates files that make other commands treat this as the bench's PC.
    if "acquire" in roles:
        config.require_instruments()
    if roles == ["acquire"]:
        _import_without_extras()
    from temcal.daemon.core import logs, system, tasks
    from temcal.daemon.runtime.supervisor import Supervisor

    async def serve() -> None:
        supervisor = Supervisor(config, roles)
        system.on_signals(supervisor.stop, supervisor.reload)
        await supervisor.run()

    system.keep_heap_small()
    logs.configure_logs()
    tasks.run(serve())
