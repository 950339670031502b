"""Points that the store refuses: they are kept in a file, and reported while it goes on."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from temcal.daemon.bus.messages import Batch
from temcal.daemon.core.readings import Reading, Record
from temcal.daemon.store.base import Rejected, StoreError

FILE = "set-aside.jsonl"
LARGEST_FILE_BYTES = 100_000_000
"""Beyond this, refused points get no receipt and wait in the journals, which have a limit."""
REPORTED_FOR_S = 3600.0


def set_aside(data_dir: Path, rejected: Sequence[Rejected]) -> None:
    """On disk before the receipt goes out, so that even a refused point is not lost."""
    file = data_dir / FILE
    try:
        with file.open("ab") as stream:
            if stream.tell() > LARGEST_FILE_BYTES:
                raise StoreError(
                    f"The store refuses points, and {file} is full. They wait in the journal until "
                    f"you remove the cause or move that file away: {rejected[0].reason}"
                )
            stream.write(
                msgspec.json.Encoder().encode_lines({"version": 1, **r._asdict()} for r in rejected)
            )
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise StoreError(f"Refused points cannot be kept in {file}: {error.strerror}.") from None


def _series(item: Reading | Record) -> str:
    return item.channel if isinstance(item, Reading) else item.table


class Refusals:
    """A series counts as refused until the store takes one of its points, or for an hour.

    Live points and backlog count apart, since a store may refuse only the old ones.
    """

    def __init__(self) -> None:
        self._refused: dict[tuple[str, str, bool], tuple[float, str]] = {}
        """Bench, series and whether it is live → when it was last refused, and why."""

    def note(self, batches: Sequence[Batch], rejected: Sequence[Rejected]) -> None:
        now_s = time.monotonic()
        for batch in batches if self._refused else ():
            items: list[Reading | Record] = [*batch.readings, *batch.records]
            for series in set(map(_series, items)):
                self._refused.pop((batch.bench, series, batch.live), None)
        for bench, item, reason in rejected:
            self._refused[bench, _series(item), batches[0].live] = (now_s, reason)

    def problem(self, bench: str | None = None) -> str | None:
        """Of one bench, or of all."""
        since_s = time.monotonic() - REPORTED_FOR_S
        self._refused = {key: last for key, last in self._refused.items() if last[0] > since_s}
        reasons = {
            series: reason
            for (of_bench, series, _), (_, reason) in sorted(self._refused.items())
            if bench in (None, of_bench)
        }
        if not reasons:
            return None
        named = ", ".join(f"`{series[:64]}`" for series in list(reasons)[:3])
        more = " and more" if len(reasons) > 3 else ""
        reason = next(iter(reasons.values())).partition(" dropped=")[0].rstrip(".")
        return f"The store refuses {named}{more}, so they go to {FILE}: {reason[:300]}."
