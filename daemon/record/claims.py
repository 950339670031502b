"""Which PC records under a bench's name, when more than one asks to."""

import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from temcal.analysis.storage import NewerFormatError, is_newer
from temcal.daemon.bus.messages import CLAIM_VERSION, Claim, Envelope
from temcal.daemon.core.errors import UsageError

CLAIMS_FILE = "claims.json"
TAKE_OVER_AFTER_S = 15.0
"""A new PC takes over once the owner is silent this long, unless they ever ran together."""
_IN_TRANSIT_S = 2.0


def load_claims(data_dir: Path) -> dict[str, Claim]:
    """A file that cannot be read counts as empty, since the broker has the claims too."""
    file = data_dir / CLAIMS_FILE
    try:
        content = file.read_bytes()
        # Each claim has its own version. A newer format may have one for the whole file instead.
        for each in (content, *msgspec.json.decode(content, type=dict[str, msgspec.Raw]).values()):
            if is_newer(bytes(each), CLAIM_VERSION):
                raise UsageError(str(NewerFormatError(file)))
        return msgspec.json.decode(content, type=dict[str, Claim])
    except (OSError, ValueError, msgspec.DecodeError):
        return {}


class Claims:
    def __init__(
        self,
        known: dict[str, Claim],
        on_change: Callable[[str, Claim], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.known = known
        self._on_change = on_change
        self._clock = clock
        self._contenders: dict[str, dict[str, tuple[float, float]]] = {}
        """Bench → origin → when it was first and last heard, while the owner was not."""

    def adopt(self, bench: str, claim: Claim) -> None:
        """Accept a claim from another `record` on the broker, if it outranks the known one."""
        if bench not in self.known or claim.outranks(self.known[bench]):
            self._set(bench, claim)

    def _set(self, bench: str, claim: Claim) -> None:
        self.known[bench] = claim
        self._on_change(bench, claim)

    def refusal(self, batch: Envelope) -> str | None:
        """Why this batch must not be stored under its bench's name, or None if it may be."""
        bench, origin = batch.bench, batch.origin
        if batch.source == "acquire":
            self._note_heard(bench, origin, forced=batch.claim)
        if (claim := self.known.get(bench)) is None or origin == claim.origin:
            return None
        if origin in claim.barred:
            return (
                f'Another PC already records as "{bench}". Change bench.name here and restart, '
                "and the readings are stored under the new name. "
                "If this PC replaces the other, stop that one and run `temcal claim`."
            )
        if origin in self._contenders.get(bench, {}):
            return (
                f'Another PC has recorded as "{bench}". This one takes over if that one stays '
                f"silent for {TAKE_OVER_AFTER_S:g} s."
            )
        return None

    def _note_heard(self, bench: str, origin: str, *, forced: bool) -> None:
        now_s, claim = self._clock(), self.known.get(bench)
        contenders = self._contenders.setdefault(bench, {})
        if claim is None:
            self._set(bench, Claim(origin, time.time_ns()))
        elif origin == claim.origin:
            concurrent = {
                o for o, (first_s, _) in contenders.items() if now_s - first_s > _IN_TRANSIT_S
            }
            if concurrent:
                barred, revision = claim.barred | concurrent, claim.revision + 1
                self._set(bench, msgspec.structs.replace(claim, barred=barred, revision=revision))
                contenders.clear()
        elif forced or origin not in claim.barred:
            first_s, last_s = contenders.get(origin, (now_s, now_s))
            # An outage that silenced the contender too does not count against the owner.
            if now_s - last_s > TAKE_OVER_AFTER_S / 2:
                first_s = now_s
            contenders[origin] = (first_s, now_s)
            if forced or now_s - first_s > TAKE_OVER_AFTER_S:
                contenders.clear()
                barred = claim.barred - {origin}
                self._set(bench, Claim(origin, time.time_ns(), claim.revision + 1, barred))
