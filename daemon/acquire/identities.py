"""Judges each instrument as it connects, and keeps the changes that wait to be accepted."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import msgspec

from temcal.analysis.storage import DamagedFileError, write_atomically
from temcal.daemon.acquire.identity_memory import FILE_NAME, PROBE, Memory, label, swap_text
from temcal.daemon.acquire.instrument_thread import InstrumentThread
from temcal.daemon.bench.changes import Change, Changes
from temcal.daemon.bench.probe import bench_probe, is_same_name
from temcal.daemon.config.bench import Config
from temcal.daemon.config.instruments import InstrumentSettings
from temcal.daemon.core.files import set_aside
from temcal.daemon.core.readings import event
from temcal.daemon.runtime.context import RoleContext
from temcal.drivers.instrument import Identity, Instrument, InstrumentFault

OWNER_ANSWERS_WITHIN_S = 3.0


class Identities:
    """Its methods block, and may be called from any thread."""

    def __init__(
        self,
        context: RoleContext,
        threads: Mapping[str, InstrumentThread],
        now_ns: Callable[[], int],
    ) -> None:
        self.on_announce: Callable[[], None] = lambda: None
        """Called with each new `changes`, before any reading that they bear on."""
        self.problem: str | None = None
        self._context, self._config = context, context.config
        self._threads, self._now_ns = threads, now_ns
        self._file = context.config.data_dir / FILE_NAME
        self._lock = threading.RLock()
        self._answers: dict[str, str] = {}
        """What each entry last connected to in this run."""
        self._answered_s: dict[str, float] = {}
        self._refused: dict[str, tuple[str, str]] = {}
        """Entry → the instrument, and the fault."""
        self._memory = self._load()
        self._saved = msgspec.json.encode(self._memory)
        self.changes = self._changes_now()

    def _load(self) -> Memory:
        try:
            return Memory.load(self._file.parent)
        except (DamagedFileError, OSError):
            with suppress(OSError):
                set_aside(self._file, "damaged")
            self._event(
                "damaged",
                f"{FILE_NAME} is damaged, so the instruments and the probe are taken as found",
            )
            return Memory()

    def follow(self, config: Config, *, announce: bool) -> None:
        """Call at the start and on a reload, before any instrument is started."""
        with self._lock:
            before, self._config, memory = self._config, config, self._memory
            for name in list(self._answers):
                if config.instruments.get(name) != before.instruments.get(name):
                    del self._answers[name]
                    self._refused.pop(name, None)
                elif self._is_connected(name) and name not in self._refused:
                    self._see(name, self._answers[name])  # a new configuration starts from these
            probe = bench_probe(config.lab) if config.cell else ""
            if probe and not is_same_name(probe, memory.bench_probe):
                memory.bench_probe = probe
            else:  # a run may have left another probe in the cell
                probe = memory.present.get(PROBE, "")
            self._see_probe(probe)
            self._settle(announce=announce)

    def check(self, name: str, settings: InstrumentSettings, identity: Identity) -> None:
        """Raises InstrumentFault if it is another entry's instrument."""
        if identity.text and not identity.model:  # a greeting or noise names no instrument
            return
        found = label(identity) or f"an unnamed `{settings.driver}` instrument"
        self._answered_s[name] = time.monotonic()
        while not self._judge(name, settings, identity, found):
            time.sleep(0.02)

    def _judge(
        self, name: str, settings: InstrumentSettings, identity: Identity, found: str
    ) -> bool:
        """False while an owner's own answer may yet show that the two share it, or look alike."""
        with self._lock:
            config, memory = self._config, self._memory
            if config.instruments.get(name) != settings:
                raise InstrumentFault("its settings have changed")
            self._answers[name] = found
            owners = memory.owners(config, name, identity)
            sharers = [each for each in owners if memory.may_share(config, name, each)]
            began_s = self._answered_s[name]
            heard = [each for each in sharers if self._is_connected(each, or_since_s=began_s)]
            if not owners or any(
                config.instruments[each].resource == settings.resource
                or (each in heard and self._answers[each] == found)
                for each in sharers
            ):
                self._refused.pop(name, None)
                self._see(name, found)
                self._settle()
                return True
            if heard != sharers and time.monotonic() - began_s < OWNER_ANSWERS_WITHIN_S:
                return False
            refusal = (found, swap_text(config, name, owners[0], identity))
            if self._refused.get(name) != refusal:
                self._refused[name] = refusal
                # A serial link can outlast the swap, and then reads the wrong instrument.
                for thread in filter(None, map(self._threads.get, owners)):
                    thread.submit(Instrument.close)
            raise InstrumentFault(refusal[1])

    def _outage(self, name: str) -> str | None:
        return thread.health.outage if (thread := self._threads.get(name)) else None

    def _is_connected(self, name: str, or_since_s: float = math.inf) -> bool:
        """One whose set-up fails is down, but still says what it is."""
        return name in self._answers and (
            self._outage(name) is None or self._answered_s[name] > or_since_s
        )

    def mount_probe(self, probe: str) -> None:
        with self._lock:
            self._see_probe(probe)
            self._settle()

    def held_with(self, probe: str) -> list[Change]:
        with self._lock:
            present = self._memory.present
            return list(self._held(present | {PROBE: self._spelt(probe)} if probe else present))

    def accept(self) -> list[str]:
        """Take every instrument as it is now. Returns what that settled."""
        with self._lock:
            memory, texts = self._memory, []
            for name, (found, fault) in list(self._refused.items()):
                if fault in (self._outage(name) or ""):  # and not unplugged since
                    del self._refused[name]
                    self._see(name, found)
                    texts.append(f"`{name}` is now {found}")
            if any(change.instrument is None for change in memory.held):
                # A run's probe may have been taken out at any time, so its readings stay held.
                self._see_probe(memory.bench_probe)
            accepted = tuple(self._held(memory.present))
            for change in accepted:
                self._fitted_on[change.channel if change.instrument else PROBE] = change.new
            told = list(dict.fromkeys(change.text for change in accepted))
            if any(c.instrument is None and c not in accepted for c in memory.held):
                told.append(f"the probe counts as {memory.bench_probe} from now on")
            told += [text for text in texts if not any(each.startswith(text) for each in told)]
            if told:
                self._event("accepted", f"Accepted: {'; '.join(told)}")
            self._settle(accepted)
            return told

    @property
    def _fitted_on(self) -> dict[str, str]:
        return self._memory.fitted_on.setdefault(self._config.monitor.configuration, {})

    def _see(self, name: str, found: str) -> None:
        config, entries = self._config, self._memory.entries
        old = entries.get(name)
        before = self._note(config.instrument_units[name], found) or old
        entries[name] = found
        for other, settings in config.instruments.items():
            if settings.resource == config.instruments[name].resource and entries.get(other) == old:
                entries[other] = found  # they shared the last one too
        if before not in (None, found):
            text = f"`{name}` is now {found}, in place of {before}"
            self._event("new", text, instrument=name, old=before, new=found)

    def _spelt(self, probe: str) -> str:
        known = (self._fitted_on.get(PROBE, ""), self._memory.present.get(PROBE, ""))
        return next((each for each in known if is_same_name(each, probe)), probe)

    def _see_probe(self, probe: str) -> None:
        if probe:
            probe = self._spelt(probe)
            if (before := self._note([PROBE], probe)) not in (None, probe):
                text = f"The probe is now {probe}, in place of {before}"
                self._event("new", text, instrument=None, old=before, new=probe)

    def _note(self, parts: Iterable[str], found: str) -> str | None:
        """Returns what gave these parts before: another, if any of them has changed hands."""
        before = None
        for part in parts:
            if before in (None, found):
                before = self._memory.present.get(part, before)
            self._memory.present[part] = found
            self._fitted_on.setdefault(part, found)
        return before

    def _held(self, present: Mapping[str, str]) -> Iterable[Change]:
        config, now_ns = self._config, self._now_ns()
        known = {(c.configuration, c.channel, c.old, c.new): c for c in self._memory.held}
        configuration = config.monitor.configuration
        for part, old in self._fitted_on.items():
            instrument = config.instrument_of.get(part)
            if (new := present.get(part, old)) != old and (
                instrument or (part == PROBE and config.cell)
            ):
                channel = part if instrument else "probe"
                yield known.get((configuration, channel, old, new)) or Change(
                    channel=channel,
                    instrument=instrument,
                    old=old,
                    new=new,
                    configuration=configuration,
                    since_ns=now_ns,
                )

    def _settle(self, accepted: tuple[Change, ...] = (), *, announce: bool = False) -> None:
        memory = self._memory
        memory.held = tuple(self._held(memory.present))
        if announce or accepted or memory.held != self.changes.held:
            self.changes = self._changes_now(accepted)
            self.on_announce()
        self.save()

    def _changes_now(self, accepted: tuple[Change, ...] = ()) -> Changes:
        return Changes(
            time_ns=self._now_ns(),
            held=self._memory.held,
            accepted=accepted,
            configuration=self._config.monitor.configuration,
        )

    def announce(self) -> None:
        with self._lock:
            self._settle(announce=True)

    def save(self) -> None:
        """A full disk must not stop the polling, so call this again now and then."""
        with self._lock:
            try:
                if (content := msgspec.json.encode(self._memory)) != self._saved:
                    write_atomically(self._file, content)
                self._saved, self.problem = content, None
            except OSError as error:
                self.problem = (
                    f"{FILE_NAME} cannot be written: {error.strerror}. "
                    "A restart would forget which instruments these are."
                )

    def _event(self, what: str, text: str, **data: object) -> None:
        self._context.log.warning("identity", detail=text)
        self._context.outbox.record(
            event("identity", f"{text}.", self._now_ns(), what=what, **data)
        )
