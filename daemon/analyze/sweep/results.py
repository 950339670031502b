"""Builds a sweep's raw record from the settings and logbook, and store rows from its result."""

import dataclasses
import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import msgspec
from msgspec.structs import replace

from temcal.analysis.calibration import raw
from temcal.analysis.calibration.result import Calibration
from temcal.daemon.analyze.derive.drift_source import HeldModel
from temcal.daemon.analyze.sweep.logbook import Heading, Logbook
from temcal.daemon.analyze.sweep.plan import Plan
from temcal.daemon.bench.physics import Physics, directivity_of, lab_budget_of
from temcal.daemon.bench.setup_record import Setup
from temcal.daemon.bus.api.steps import Survey
from temcal.daemon.config.bench import Config
from temcal.daemon.core.readings import Record

_FIGURES = (
    *("frequency", "c_r", "c_r_raw", "sd", "expanded", "antenna_factor", "field"),
    *(
        "gamma",
        "vswr",
        "through_error_db",
        "generator_error_db",
        "above_noise_db",
        "valid",
        "corrected",
    ),
)


def _given(section: object) -> dict[str, Any]:
    return {key: value for key, value in vars(section).items() if value is not None}


def evaluation_setup(config: Config, physics: Physics) -> raw.Setup:
    assert config.cell is not None
    settings = config.calibration
    budget, budget_notes = lab_budget_of(config)
    return raw.Setup(
        cell=physics.cell,
        impedance=physics.impedance,
        reflectometer=replace(physics.reflectometer, directivity=directivity_of(config)),
        probe_m=config.cell.probe_size_m,
        reference_c=config.drift.reference_c,
        limits=raw.Limits(**_given(settings.valid)),
        allowances=raw.Allowances(**_given(settings.allow)),
        budget=budget,
        budget_notes=budget_notes,
    )


def _plain(content: object) -> Any:
    return msgspec.json.decode(msgspec.json.encode(content, enc_hook=str, order="sorted"))


def _instruments(config: Config, survey: Survey) -> dict[str, Any]:
    names = {part.name for part in survey.parts.values()}
    return {name: given for name, given in config.instruments.items() if name in names}


def conditions(config: Config, survey: Survey) -> dict[str, str]:
    """Digests of what must not change before a resume. An instrument's address may change."""
    setup = Setup.of(config)
    things: dict[str, object] = {
        "[cell]": setup.cell,
        "[reflectometer]": setup.reflectometer,
        "[monitor]": (setup.monitor.frequency_hz, setup.monitor.configuration),
        "drift.reference": config.drift.reference_c,
    }
    for part in survey.parts.values():
        if given := config.instruments.get(part.name):
            settings = dataclasses.replace(given, resource="", interval_s=1.0, timeout_s=1.0)
            things[f"the instrument {part.name}"] = (part.identity, settings)
    return {
        name: hashlib.sha256(msgspec.json.encode(_plain(thing))).hexdigest()[:16]
        for name, thing in things.items()
    }


def heading(
    run_id: str, started_s: float, plan: Plan, setup: raw.Setup, config: Config, survey: Survey
) -> Heading:
    parts = {part.name: part for part in survey.parts.values()}.values()
    configuration = {
        "setup": Setup.of(config).id,
        "monitor": config.monitor,
        "calibration": config.calibration,
        "plan": plan,
        "instruments": _instruments(config, survey),
    }
    blank = raw.RawSweep(
        id=run_id,
        bench=config.name,
        started_s=started_s,
        finished_s=started_s,
        simulated=config.bench.simulated or any(part.simulated for part in parts),
        software=metadata.version("temcal"),
        item=plan.item,
        serial=plan.serial,
        label=plan.label,
        setup=setup,
        measurements=(),
        instruments=tuple(
            raw.Instrument(p.name, p.identity, p.channels, p.settings) for p in parts
        ),
        configuration=_plain(configuration),
    )
    return Heading(plan=plan, blank=blank, conditions=conditions(config, survey))


def drift_used(held: HeldModel | None) -> raw.DriftUsed | None:
    if held is None:
        return None
    return raw.DriftUsed(
        tone_hz=held.tone_hz,
        coefficient_db_per_c=float(held.model.coefficient),
        name=str(held.id),
        model=msgspec.json.decode(held.model.to_json()),
    )


def raw_sweep(logbook: Logbook) -> raw.RawSweep:
    blank, stations = logbook.heading.blank, logbook.heading.plan.stations
    measured = sorted(item for item in logbook.measured.items() if 0 <= item[0] < len(stations))
    noted: dict[str, dict[float, float]] = defaultdict(dict)
    for entry in logbook.entries:
        for channel, time_s, value_c in entry.temperatures:
            noted[channel][time_s] = value_c
    zeros = [item for entry in logbook.entries for item in entry.zeros_w.items()]
    zeros_w = dict(sorted(zeros, key=lambda item: abs(item[1])))  # keeps each channel's worst
    models = [entry.drift_model for entry in logbook.entries if entry.drift_model]
    return replace(
        blank,
        finished_s=max((each.time_s for _, each in measured), default=blank.started_s),
        complete=len(measured) == len(stations),
        measurements=tuple(each for index, each in measured if not stations[index].is_linearity),
        linearity=tuple(each for index, each in measured if stations[index].is_linearity),
        drift_model=models[-1] if models else None,
        temperatures={c: raw.Series(tuple(at), tuple(at.values())) for c, at in noted.items()},
        earlier_room=tuple(entry.earlier_room for entry in logbook.entries if entry.earlier_room),
        zeros_w=zeros_w,
        events=tuple(happened for entry in logbook.entries for happened in entry.events),
    )


def records(calibration: Calibration) -> Iterator[Record]:
    """For dashboards. A microsecond apart, so that the order in time is that in frequency."""
    sweep, tags = calibration.raw, {"run": calibration.id}
    for index, point in enumerate(calibration.points):
        time_ns = (round(sweep.finished_s * 1e6) + index) * 1000
        figures = {name: getattr(point, name) for name in _FIGURES}
        fields: dict[str, bool | float | str] = {
            **{name: float(value) for name, value in figures.items() if value is not None},
            "reason": "; ".join(reason.text for reason in point.reasons),
            "label": sweep.label,
            "item": sweep.item,
            "serial": sweep.serial,
            "simulated": sweep.simulated,
        }
        yield Record("calibration", time_ns, tags, fields)
        taken: set[str] = set()
        for number, line in enumerate(point.budget.rows if point.budget else ()):
            slug = re.sub(r"[^a-z0-9]+", "-", line.source.lower())[:40].strip("-")
            slug = slug if slug and slug not in taken else f"row-{number}"
            taken.add(slug)
            row: dict[str, bool | float | str] = {
                "frequency": point.frequency,
                "source": line.source,
                "contribution": line.in_result,
                "depth": float(line.depth),
                "simulated": sweep.simulated,
            }
            yield Record("budget", time_ns, {**tags, "row": slug}, row)
