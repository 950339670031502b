"""Changes of instrument or probe. No drift model is carried across one until it is accepted."""

from collections.abc import Iterable

from msgspec import Struct


class Change(Struct, frozen=True, kw_only=True):
    """A channel comes from `new`, while its configuration's models rest on `old`."""

    channel: str
    instrument: str | None
    """The entry in `bench.toml`, or None for the probe itself."""
    old: str
    new: str
    configuration: str
    since_ns: int

    @property
    def text(self) -> str:
        what = f"`{self.instrument}`" if self.instrument else "the probe"
        return f"{what} is now {self.new}, in place of {self.old}"


class Changes(Struct, frozen=True, kw_only=True):
    """What holds from `time_ns` on. Set-up records and `acquire`'s status both carry it."""

    time_ns: int
    held: tuple[Change, ...] = ()
    accepted: tuple[Change, ...] = ()
    """Accepted at `time_ns`, with effect from their own start."""
    configuration: str | None = None
    """The one that `acquire` measures in. `held` says nothing about any other."""


def why_held(changes: Iterable[Change], channels: Iterable[str]) -> str | None:
    """Why a model that rests on these channels may be neither applied nor fitted."""
    wanted = set(channels)
    if not (texts := dict.fromkeys(each.text for each in changes if each.channel in wanted)):
        return None
    return (
        f"{'; '.join(texts)}. Run `temcal accept` to carry the drift model over, "
        "or name a new monitor.configuration"
    )
