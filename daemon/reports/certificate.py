"""A calibration's certificate, with the contents that ISO/IEC 17025, 7.8, asks for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from reportlab.platypus import KeepTogether, PageBreak, Spacer

from temcal.analysis.calibration.curve import c_r_and_budget, describe_ranges
from temcal.analysis.calibration.item import Item
from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration, Point
from temcal.analysis.calibration.table import mhz
from temcal.analysis.cell.geometry import mm
from temcal.daemon.config.lab import Lab
from temcal.daemon.core.errors import JobError
from temcal.daemon.core.text import time_s_text
from temcal.daemon.reports import charts, style
from temcal.daemon.reports.figures import (
    BUDGET_HEADINGS,
    basis,
    budget_cells,
    budget_totals,
    optional,
    rounded_up,
    to_uncertainty,
)
from temcal.daemon.reports.standing import draft_reasons, identify
from temcal.daemon.reports.style import Flowable

_RESULT_WIDTHS = {
    "Frequency\nMHz": 5,
    "Cᵣ\n(V/m)/√W": 5.5,
    "U\n%": 3,
    "k": 3,
    "AF\ndB/m": 4,
    "As read\n(V/m)/√W": 5.5,
    "Corrected": 5,
    "Field\nV/m": 3.5,
    "VSWR": 3.5,
}


@dataclass(frozen=True)
class Certificate:
    pdf: bytes
    number: str
    draft_reasons: tuple[str, ...]
    warnings: tuple[str, ...]


def make_certificate(
    calibration: Calibration,
    lab: Lab,
    *,
    joined: Join | None = None,
    number: str = "",
    issued: date | None = None,
    draft: bool = False,
    item: str = "",
    serial: str = "",
) -> Certificate:
    """By default `number` is the run's id, `issued` today, and `item` and `serial` the run's."""
    if not calibration.valid_points:
        raise JobError(
            f"Calibration {calibration.id} has no valid point to certify. "
            "`temcal calibrations show` says why."
        )
    named, note, advice = identify(calibration.raw, lab, Item(item, serial))
    lab = replace(lab, item=named.name, serial=named.serial)
    number, issued = number or calibration.id, issued or datetime.now(UTC).date()
    reasons = (*draft_reasons(calibration, lab, number + note), *["A draft was asked for."] * draft)
    story = [
        *_front_page(calibration, lab, number, issued, reasons, note),
        PageBreak(),
        *_method(calibration),
        *_results(calibration),
        *_uncertainty(calibration),
        *_conditions(calibration),
        *_linearity(calibration),
        *(_joined(joined) if joined else ()),
        KeepTogether([*_traceability(calibration, lab), style.closing("End of certificate")]),
    ]
    marks = [style.DRAFT_MARK] * bool(reasons) + [style.SIMULATED_MARK] * calibration.raw.simulated
    name = f"Certificate of calibration {number}"
    pdf = style.build_pdf(story, name=name, author=lab.name, marks=marks)
    return Certificate(pdf, number, reasons, tuple(filter(None, (note, advice))))


def _given(text: str) -> Flowable:
    return style.paragraph(text) if text.strip() else style.paragraph("not given", colour=style.RED)


def _front_page(
    calibration: Calibration,
    lab: Lab,
    number: str,
    issued: date,
    reasons: tuple[str, ...],
    note: str,
) -> Iterator[Flowable]:
    raw, valid = calibration.raw, calibration.valid_points
    yield style.paragraph(lab.name or "Laboratory not given", 13, bold=True, colour=style.BLUE)
    yield style.paragraph(lab.address, colour=style.GREY, spaceAfter=22)
    yield style.title("Certificate of calibration")
    yield style.paragraph(f"No. {number}", 11, spaceAfter=16)
    for reason in reasons:
        yield style.paragraph(f"Draft, not to be signed. {reason}", colour=style.RED, spaceAfter=5)
    if raw.simulated:
        text = "These readings came from a simulated bench. They describe no real probe."
        yield style.paragraph(text, colour=style.RED, spaceAfter=5)

    expanded = [c_r_and_budget(point)[1].expanded for point in valid]
    spread = " to ".join(dict.fromkeys(map(rounded_up, (min(expanded), max(expanded)))))
    recomputed = f", recomputed from {calibration.recomputed_from}"
    yield style.facts(
        [
            ("Customer", _given(lab.customer)),
            ("Item", _given(lab.item)),
            *([("Serial number", lab.serial)] if lab.serial else []),
            *([("Identification", style.paragraph(note, colour=style.RED))] if note else []),
            ("Condition", _given(lab.condition)),
            ("Quantity", "Calibration factor Cᵣ (C_r) of an E-field probe, in (V/m)/√W"),
            ("Method", "Standard field in a TEM cell"),
            ("Valid at", f"{describe_ranges(calibration)} ({len(valid)} points)"),
            ("Expanded uncertainty", f"{spread} %, at a coverage probability of 95 %"),
            ("Place", _given(lab.place or lab.address)),
            ("Measured", f"{time_s_text(raw.started_s)} to {time_s_text(raw.finished_s)}"),
            ("Date of issue", issued.isoformat()),
            ("Record", calibration.id + (recomputed if calibration.recomputed_from else "")),
            *([("Remarks", lab.remarks)] if lab.remarks else []),
        ]
    )
    yield Spacer(0, 10)
    yield style.body(
        "The results hold only for the item named, in the state that it had when measured, "
        "and together with the optical link, cable and analyzer that were used."
    )
    yield style.body("Reproduce this certificate only in full, unless the laboratory agrees.")
    signatures = [("Calibrated by", lab.operator)] if lab.operator else []
    signing = [
        *signatures,
        ("Authorised by", _given(lab.authorised_by)),
        ("Signature", Spacer(0, 42)),
    ]
    yield KeepTogether([Spacer(0, 30), style.facts(signing)])


def _method(calibration: Calibration) -> Iterator[Flowable]:
    setup = calibration.raw.setup
    cell = setup.cell
    yield style.heading("Method")
    yield style.body(
        "The probe stood half way between the septum and the top wall of a TEM cell, a distance d "
        "apart. A directional coupler and its sensors gave the incident power P, and an analyzer "
        "the probe's output Pᵣ, both in watts. The field, the calibration factor and the antenna "
        "factor are:"
    )
    yield style.formulae("E = √(P·Z₀) / d", "Cᵣ = E / √Pᵣ", "AF = Cᵣ / √(50 Ω)")
    yield style.body(
        f"The cell is {mm(cell.width_m)} wide and {mm(cell.height_m)} high, with gaps of "
        f"{mm(cell.gap_m)} and d = {mm(cell.test_height_m)}. Z₀ is {setup.impedance}. "
        "The item was not adjusted. The method is that of Morioka, Kurokawa, Toba and Ichijo, "
        "“Calibration of the E-field Strength Transfer Probe at Low Frequencies”."
    )
    yield style.heading("Departures from the method, and notes")
    yield from map(style.body, calibration.notes or ["None."])


def _results(calibration: Calibration) -> Iterator[Flowable]:
    reference_c = calibration.raw.setup.reference_c
    corrected = any(point.corrected for point in calibration.valid_points)
    yield style.heading("Results")
    yield style.chart(charts.calibration_chart(calibration))
    yield style.table(
        list(_RESULT_WIDTHS),
        map(_result_cells, calibration.valid_points),
        list(_RESULT_WIDTHS.values()),
        right=range(len(_RESULT_WIDTHS)),
    )
    yield style.caption(
        "Cᵣ is the mean of the repeats. "
        + f"Where corrected, it is referred to a room at {reference_c:g} °C. " * corrected
        + "“As read” is Cᵣ before any correction for temperature."
    )
    if invalid := [point for point in calibration.points if not point.valid]:
        yield style.heading("No result at these points, or between them and their neighbours")
        rows = [[mhz(p.frequency), "; ".join(r.text for r in p.reasons)] for p in invalid]
        yield style.table(["Frequency", "Reason"], rows, [1, 6], right=[0])


def _result_cells(point: Point) -> list[str]:
    c_r, budget = c_r_and_budget(point)
    uncertainty = c_r * budget.expanded / 100
    return [
        f"{point.frequency / 1e6:.9g}",
        to_uncertainty(c_r, uncertainty),
        rounded_up(budget.expanded),
        f"{budget.k:.2f}",
        optional(point.antenna_factor, ".2f"),
        to_uncertainty(point.c_r_raw or c_r, uncertainty),
        "yes" if point.corrected else "no",
        optional(point.field, ".1f"),
        optional(point.vswr, ".3f"),
    ]


def _uncertainty(calibration: Calibration) -> Iterator[Flowable]:
    worst = max(calibration.valid_points, key=lambda point: point.expanded or 0)
    budget = c_r_and_budget(worst)[1]
    section = [
        style.heading("Uncertainty"),
        style.body(
            "U is the combined standard uncertainty by JCGM 100, times the factor k that gives "
            "95 % for its effective degrees of freedom. Each point has its own budget. This is "
            f"the one at {mhz(worst.frequency)}, where U is greatest."
        ),
        style.table(
            [heading.replace(" %", "\n%") for heading in (*BUDGET_HEADINGS, "Basis")],
            ([*budget_cells(line), basis(line)] for line in budget.rows),
            [9, 3.6, 5.6, 5.2, 5.8, 3, 10.5],
            right=[1, 3, 4, 5],
            bold=[index for index, line in enumerate(budget.rows) if not line.distribution],
        ),
        style.facts(budget_totals(budget)),
    ]
    if any(line.origin == "paper" for line in budget.sources):
        text = "A “paper's value” is from the method's publication, not evaluated by this lab."
        section.append(style.caption(text))
    yield KeepTogether(section)


def _conditions(calibration: Calibration) -> Iterator[Flowable]:
    raw = calibration.raw
    ranges = {
        channel: f"{min(values):.2f} to {max(values):.2f} °C"
        for channel in ("room", "cell")
        if (values := raw.temperature(channel).value_c)
    }
    pairs = [
        ("Room", ranges.get("room", "not measured")),
        ("Inside the cell", ranges.get("cell", "not measured")),
    ]
    if model := raw.drift_model:
        tone = f", fitted at {mhz(model.tone_hz)}" if model.tone_hz else ""
        pairs.append(("Drift model", f"{model.coefficient_db_per_c:+.4f} dB/°C{tone}"))
    if events := Counter(event.kind for event in raw.events):
        pairs.append(("Events", ", ".join(f"{kind}: {n}" for kind, n in events.items())))
    figure = [style.chart(charts.temperature_chart(calibration))] if ranges else []
    yield KeepTogether([style.heading("Temperatures during the run"), *figure, style.facts(pairs)])


def _linearity(calibration: Calibration) -> Iterator[Flowable]:
    if not calibration.linearity:
        return
    yield style.heading("Linearity")
    yield style.table(
        ["Frequency", "Field, V/m", "Greatest change of Cᵣ, dB", "Within the limit"],
        (
            [
                mhz(each.frequency),
                f"{each.fields[0]:.3g} to {each.fields[-1]:.3g}",
                f"{each.worst_db:.3f}",
                "yes" if each.ok else "no",
            ]
            for each in calibration.linearity
        ),
        [1, 1, 1.5, 1],
        right=range(4),
    )


def _joined(joined: Join) -> Iterator[Flowable]:
    worst = max((abs(each.en) for each in joined.overlap), default=None)
    verdict = (
        f"At the {len(joined.overlap)} frequencies of the overlap the curves "
        f"{'agree' if joined.agree else 'do not agree'}: the greatest normalised error is "
        f"{worst:.2f}. "
        if worst is not None
        else ""
    )
    text = (
        f"{verdict}{' '.join(joined.notes)} The chamber's values are from {joined.chamber_file}. "
        "They are shown for comparison, and this certificate does not cover them."
    )
    chart = style.chart(charts.join_chart(joined))
    yield KeepTogether([style.heading("Against the anechoic chamber"), chart, style.body(text)])


def _traceability(calibration: Calibration, lab: Lab) -> Iterator[Flowable]:
    raw = calibration.raw
    yield style.heading("Traceability and equipment")
    yield _given(lab.traceability)
    yield Spacer(0, 6)
    if raw.instruments:
        rows = [[each.name, ", ".join(each.channels), each.identity] for each in raw.instruments]
        yield style.table(["Instrument", "Reads", "Identity"], rows, [1, 1.3, 4])
    files = sorted({t.source for t in raw.setup.reflectometer.tables.values() if t.source})
    yield style.caption(
        f"Measured on bench {raw.bench} with temcal {raw.software}, and evaluated with temcal "
        f"{calibration.software}." + f" Reflectometer data: {', '.join(files)}." * bool(files)
    )
