"""`identities.json`: which instrument each entry has, and which ones the drift models rest on."""

from contextlib import suppress
from pathlib import Path

import msgspec

from temcal.analysis.storage import DamagedFileError
from temcal.daemon.bench.changes import Change
from temcal.daemon.config.bench import Config
from temcal.daemon.core.files import load_json
from temcal.drivers.instrument import Identity

FORMAT_VERSION = 1
FILE_NAME = "identities.json"
PROBE = "the probe"
"""A part like the channels, none of which can have this name."""


def label(identity: Identity) -> str:
    """Without the firmware, whose update makes no other instrument."""
    return " ".join(filter(None, (identity.maker, identity.model, identity.serial)))


class Memory(msgspec.Struct):
    version: int = FORMAT_VERSION
    entries: dict[str, str] = {}
    """Each entry's latest instrument."""
    present: dict[str, str] = {}
    """The same for each part: a channel, or the probe. A renamed entry keeps its channels."""
    fitted_on: dict[str, dict[str, str]] = {}
    """Configuration → part → what its models rest on."""
    bench_probe: str = ""
    """As `[lab]` last named it."""
    held: tuple[Change, ...] = ()

    @staticmethod
    def load(data_dir: Path) -> "Memory":
        """Raises UsageError for a newer file, and DamagedFileError or OSError."""
        return load_json(data_dir / FILE_NAME, Memory, FORMAT_VERSION) or Memory()

    def _own(self, config: Config, name: str) -> set[str]:
        """An entry keeps its instrument until the change to another is accepted."""
        fitted_on = self.fitted_on.get(config.monitor.configuration, {})
        found = (self.entries.get(name), *map(fitted_on.get, config.instrument_units[name]))
        return set(filter(None, found))

    def owners(self, config: Config, name: str, identity: Identity) -> list[str]:
        """The other entries that this instrument belongs to, unless it is this one's too."""
        if not identity.serial.strip("0") or label(identity) in self._own(config, name):
            return []
        return [each for each in config.instruments if label(identity) in self._own(config, each)]

    def may_share(self, config: Config, name: str, owner: str) -> bool:
        """Two entries that were known to have different instruments do not begin to share one."""
        own = self._own(config, name)
        return not own or not own.isdisjoint(self._own(config, owner))


def swap_problem(config: Config, name: str, identity: Identity) -> str | None:
    """Why `acquire` is sure to refuse this instrument at this entry. It changes nothing."""
    with suppress(DamagedFileError, OSError):
        memory = Memory.load(config.data_dir)
        owners = memory.owners(config, name, identity)
        if owners and not any(memory.may_share(config, name, owner) for owner in owners):
            return swap_text(config, name, owners[0], identity)
    return None


def swap_text(config: Config, name: str, owner: str, identity: Identity) -> str:
    return (
        f"{config.instruments[name].resource} is {label(identity)}, the instrument of `{owner}` "
        f"and not of `{name}`; mend the cables or each entry's resource, or run `temcal accept` "
        "if it was moved on purpose"
    )
