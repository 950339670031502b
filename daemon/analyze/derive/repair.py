"""Fills gaps in derived channels, by deriving everything again from the store and comparing.

This runs behind the live values all the time, so no outage needs to be detected or recorded.
"""

import time
from contextlib import suppress

import msgspec

from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.analyze.derive.deriver import derived_channels
from temcal.daemon.analyze.derive.history import HistoryPass, Purpose
from temcal.daemon.analyze.derive.holds import Holds
from temcal.daemon.analyze.derive.setups import PreparedSetup, Setups, read_imports
from temcal.daemon.analyze.model_store import ModelStore
from temcal.daemon.analyze.targets import targets_of
from temcal.daemon.config.bench import Config
from temcal.daemon.core.files import load_json
from temcal.daemon.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, MINUTE_NS, NS_PER_S
from temcal.daemon.store.base import Store

FILE = "derived.json"
FORMAT_VERSION = 1
SAVE_EVERY_S = 300.0
IMPORT_MARGIN_NS = 15 * MINUTE_NS
REFILL_BEGINS_WITHIN_NS = 3 * NS_PER_S


class RepairProgress(msgspec.Struct):
    version: int = FORMAT_VERSION
    cursor_ns: int | None = None
    """Before this time, all but `ranges` has been derived from a complete store."""
    ranges: list[tuple[int, int]] = []
    covered: list[str] = []
    """The store, channels and first models for which the whole history has been queued."""
    last_import_ns: int = EARLIEST_NS
    last_accepted_ns: int = EARLIEST_NS
    refilled_ns: int | None = None
    """Set during a refill. Once the store is complete up to this time, all is derived again."""
    store_generation: str | None = None


def _load_progress(config: Config) -> RepairProgress:
    """A lost or damaged file costs only time."""
    with suppress(OSError, DamagedFileError):
        return load_json(config.data_dir / FILE, RepairProgress, FORMAT_VERSION) or RepairProgress()
    return RepairProgress()


class Repairer:
    """Every call blocks for one piece at most. After a StoreError it can simply be called again."""

    def __init__(self, config: Config, prepared: PreparedSetup, store: Store) -> None:
        self.progress = _load_progress(config)
        self.written = 0
        self._config, self._prepared, self._store = config, prepared, store
        self._model_store = ModelStore(config.data_dir)
        self._checking: HistoryPass | None = None
        self._filling: HistoryPass | None = None
        self._is_provisional = False
        self._imports_from_ns = self.progress.last_import_ns + 1
        self._saved_s = time.monotonic()

    def _new_pass(self, start_ns: int, end_ns: int, purpose: Purpose) -> HistoryPass:
        setups = Setups(self._config, self._prepared).read(self._store)
        active_periods = self._model_store.active_periods(start_ns, end_ns)
        return HistoryPass(
            self._config, self._store, setups, active_periods, start_ns, end_ns, purpose
        )

    def plan_repairs(self, config: Config, prepared: PreparedSetup) -> None:
        """Queue the history to derive. Call at the start, on a reload, and on a model change."""
        self._config, self._prepared, progress = config, prepared, self.progress
        self._checking = self._filling = None
        with_models = [key for key, each in self._model_store.states().items() if each.active]
        store = f"{config.name} in {self._store.name}"
        wanted = [store, *derived_channels(config), *(" in ".join(key) for key in with_models)]
        if progress.cursor_ns is None or not set(wanted) <= set(progress.covered):
            spans = [self._store.span(config.name, each.channel) for each in targets_of(config)]
            first_ns = min((span[0] for span in spans if span), default=None)
            now_ns = time.time_ns()
            end_ns = max((span[1] + 1 for span in spans if span), default=now_ns)
            if progress.cursor_ns is None:
                progress.cursor_ns = min(end_ns, now_ns) - MINUTE_NS
            if first_ns is not None:
                # The last day first: it is what people look at.
                recent_ns = max(first_ns, end_ns - DAY_NS)
                progress.ranges = [(recent_ns, end_ns), (first_ns, recent_ns)]
        progress.covered = wanted
        self.save()

    def expect_refill(self) -> None:
        """Plan to derive all again, since repaired values are in no journal to refill from."""
        self.progress.refilled_ns = time.time_ns() + REFILL_BEGINS_WITHIN_NS
        self.save()

    def note_generation(self, generation: str) -> None:
        """The journals refill the store at each generation but the first."""
        before, self.progress.store_generation = self.progress.store_generation, generation
        if before is None:
            self.save()
        elif before != generation:
            self.expect_refill()

    def find_imports(self) -> bool:
        now_ns = time.time_ns()
        end_ns = now_ns + DAY_NS if now_ns - self._imports_from_ns < DAY_NS else LATEST_NS
        imports = read_imports(self._store, self._config.name, self._imports_from_ns, end_ns)
        for each in imports:
            self.progress.last_import_ns = each.time_ns
            widened = (each.start_ns - IMPORT_MARGIN_NS, each.end_ns + IMPORT_MARGIN_NS)
            self.progress.ranges.append(widened)
        self._imports_from_ns = max(self.progress.last_import_ns + 1, now_ns - 10 * MINUTE_NS)
        if imports:
            self._checking = None
            self.save()
        return bool(imports)

    def follow(self, stored_through_ns: int | None) -> bool:
        """Check one piece from the cursor on. True if there is more to do at once.

        Without a status from `acquire`, what the store has is derived, but the cursor stays.
        """
        progress = self.progress
        assert progress.cursor_ns is not None
        if progress.refilled_ns and (stored_through_ns or 0) > progress.refilled_ns:
            progress.covered, progress.refilled_ns = [], None
            self.plan_repairs(self._config, self._prepared)
        history_pass, self._checking = self._checking, None
        if stored_through_ns is None:
            limit_ns = time.time_ns() - 10 * NS_PER_S
        else:
            # Instruments' threads hand in their readings not quite in the order of their times.
            limit_ns = stored_through_ns - NS_PER_S // 2
            if self._is_provisional or (history_pass and limit_ns < history_pass.read_to_ns):
                history_pass = None
            if limit_ns < progress.cursor_ns:  # a journal is sent again, or a clock was set back
                progress.cursor_ns = limit_ns - MINUTE_NS
                self.save()
        self._is_provisional = stored_through_ns is None
        history_pass = history_pass or self._new_pass(progress.cursor_ns, LATEST_NS, Purpose.CHECK)
        if limit_ns > history_pass.read_to_ns:
            history_pass.read_setups(limit_ns)
            self.written += history_pass.step(limit_ns)
        self._checking = history_pass
        self._queue_accepted(history_pass.holds)
        if not self._is_provisional:
            progress.cursor_ns = history_pass.done_to_ns
            self._save_now_and_then()
        return history_pass.read_to_ns < limit_ns

    def _queue_accepted(self, holds: Holds) -> None:
        """What was held back can be corrected once the change is accepted."""
        progress = self.progress
        if new := {c: t for c, t in holds.accepted_ns.items() if t > progress.last_accepted_ns}:
            progress.last_accepted_ns = max(new.values())
            since_ns = min(change.since_ns for change in new)
            progress.ranges.append((since_ns - IMPORT_MARGIN_NS, progress.last_accepted_ns + 1))
            self.save()

    def fill(self) -> bool:
        """Derive one piece of the queued ranges. True if there is more to do."""
        ranges = self.progress.ranges
        if not ranges:
            return False
        history_pass, self._filling = (
            self._filling or self._new_pass(*ranges[0], Purpose.FILL),
            None,
        )
        self.written += history_pass.step()
        if history_pass.is_done:
            del ranges[0]
            self.save()
        else:
            self._filling, ranges[0] = history_pass, (history_pass.done_to_ns, ranges[0][1])
            self._save_now_and_then()
        return bool(ranges)

    def _save_now_and_then(self) -> None:
        if time.monotonic() - self._saved_s > SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        self._saved_s = time.monotonic()
        with suppress(OSError):  # the next start then does some of it again
            write_atomically(self._config.data_dir / FILE, msgspec.json.encode(self.progress))
