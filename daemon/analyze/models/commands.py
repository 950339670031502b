"""The commands about models. The running role serves them, and so do the files when none runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec

from temcal.daemon.analyze.model_store import Library, Standing, Subject
from temcal.daemon.analyze.models.decisions import Decision, require_suitable
from temcal.daemon.analyze.models.fitting import Findings
from temcal.daemon.analyze.targets import NOTHING_TO_CORRECT, find_target, targets_of
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Record

ACTIVE = "active"
MOST_LISTED = 2000
NOT_FITTED_YET = "No model has been fitted yet."


class ListModels(msgspec.Struct):
    channel: str | None = None
    limit: Annotated[int, msgspec.Meta(ge=0, le=MOST_LISTED)] = 20


class OneModel(msgspec.Struct):
    id: str


class OneChannel(msgspec.Struct):
    channel: str | None = None


class ForRange(msgspec.Struct):
    start_ns: int
    end_ns: int
    model: str | None = None
    """An id, or "active". Without it: a pinned model, or else the one in use at each time."""


@dataclass(frozen=True)
class Desk:
    """Every call blocks. Those that change something need the lock of `analyze`."""

    config: Config
    now_ns: Callable[[], int]
    """The time from which a change holds."""
    announce: Callable[[Sequence[Record]], None]

    @property
    def _library(self) -> Library:
        return Library(self.config.data_dir)

    def _subject(self, channel: str | None) -> Subject:
        target = find_target(self.config, channel)
        return Subject(target.channel, self.config.monitor.configuration)

    def models(self, asked: ListModels) -> dict[str, Any]:
        """The newest, and for each configuration the one in use, or else its latest."""
        library = self._library
        standings = library.standings()
        found = {kept.id: kept for kept in library.newest(asked.limit, asked.channel)}
        for subject, standing in standings.items():
            model_id = standing.active or standing.latest
            if model_id and model_id not in found and asked.channel in (None, subject.channel):
                found[model_id] = library.get(model_id)
        newest_first = sorted(found.values(), key=lambda kept: -kept.fitted_ns)
        return {
            "models": [k.summary(standings.get(k.subject, Standing())) for k in newest_first],
            "configuration": self.config.monitor.configuration,
            "channels": self.channels(),
        }

    def model(self, asked: OneModel) -> dict[str, Any]:
        kept = self._library.get(asked.id)
        summary = kept.summary(self._library.standing(kept.subject))
        return {"summary": summary, "file": kept.model.to_json()}

    def scatter(self, asked: OneChannel) -> dict[str, Any] | None:
        if asked.channel is None and not targets_of(self.config):
            return None
        return self._library.standing(self._subject(asked.channel)).scatter

    def tenures(self, asked: ForRange) -> Any:
        """The models that `reprocess` corrects with, as a list of `Tenure` in plain values."""
        library = self._library
        tenures = library.tenures(asked.start_ns, asked.end_ns)
        for standing in library.standings().values():
            if standing.active and (standing.pinned or asked.model == ACTIVE):
                tenures = tenures.only(library.get(standing.active))
        if asked.model is not None and asked.model != ACTIVE:
            tenures = tenures.only(kept := library.get(asked.model))
            require_suitable(kept, self.config)
        return msgspec.to_builtins([tenure for each in tenures.of.values() for tenure in each])

    def pin(self, asked: OneModel) -> dict[str, Any]:
        kept = self._library.get(asked.id)
        decision = Decision(self.config, kept.subject, self.now_ns())
        decision.pin(kept)
        self.announce(decision.records)
        return kept.summary(self._library.standing(kept.subject))

    def unpin(self, asked: OneChannel) -> dict[str, Any]:
        decision = Decision(self.config, self._subject(asked.channel), self.now_ns())
        decision.unpin()
        self.announce(decision.records)
        return {"unpinned": bool(decision.records)}

    def weigh(self, all_findings: Sequence[Findings]) -> dict[str, Any]:
        for findings in all_findings:
            decision = Decision(self.config, findings.subject, self.now_ns())
            decision.weigh(findings)
            self.announce(decision.records)
        fitted = [findings.fitted for findings in all_findings if findings.fitted]
        return {
            "fitted": [kept.summary(self._library.standing(kept.subject)) for kept in fitted],
            "notes": [findings.note for findings in all_findings if findings.note],
            "channels": self.channels(),
        }

    def channels(self) -> dict[str, dict[str, Any]]:
        """How each corrected channel stands, in the present configuration."""
        standings = self._library.standings()
        described = {}
        for target in targets_of(self.config):
            standing = standings.get(self._subject(target.channel), Standing())
            kept = self._library.get(standing.active) if standing.active else None
            described[target.channel] = {
                "model": kept and kept.summary(standing),
                "note": None if kept else standing.note or NOT_FITTED_YET,
                "misfit": standing.misfit,
                "change": standing.change,
            }
        return described


def model_status(channels: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The part of the role's status that `Desk.channels` decides."""
    first = next(iter(channels.values()), {"model": None, "note": NOTHING_TO_CORRECT})

    def joined(key: str) -> str | None:
        return " ".join(each[key] for each in channels.values() if each[key]) or None

    return {
        "model": first["model"],
        "model_note": first["note"],
        "model_misfit": joined("misfit"),
        "coefficient_change": joined("change"),
        "models": channels,
    }
