"""Calibrations as files for other programs."""

import io
from collections.abc import Iterable

import msgspec

from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.cell import antenna_factor_db
from temcal.analysis.files.csv_out import CsvWriter


def calibration_csv(calibration: Calibration, *, valid_only: bool = False) -> str:
    raw = calibration.raw
    return _csv(
        {
            "frequency_hz": point.frequency,
            "c_r": point.c_r,
            "antenna_factor_db_per_m": point.antenna_factor,
            "expanded_percent": point.expanded,
            "k": point.k,
            "sd": point.sd,
            "c_r_raw": point.c_r_raw,
            "corrected": point.corrected,
            "field_v_per_m": point.field,
            "gamma": point.gamma,
            "through_error_db": point.through_error_db,
            "valid": point.valid,
            "reasons": "; ".join(reason.text for reason in point.reasons),
            "impedance_ohm": raw.setup.impedance.ohm,
            "calibration": calibration.id,
            "simulated": raw.simulated,
            "item": raw.item,
            "serial": raw.serial,
        }
        for point in (calibration.valid_points if valid_only else calibration.points)
    )


def calibration_json(calibration: Calibration, *, with_raw: bool = False) -> str:
    """With the raw data, this is the stored form, which every command reads as a file."""
    content = msgspec.json.encode(calibration if with_raw else calibration.summary())
    return msgspec.json.format(content).decode() + "\n"


def join_csv(joined: Join) -> str:
    return _csv(
        {
            "frequency_hz": point.frequency,
            "c_r": point.c_r,
            "antenna_factor_db_per_m": antenna_factor_db(point.c_r),
            "expanded_percent": point.expanded,
            "source": point.source,
            "simulated": joined.simulated,
        }
        for point in joined.curve
    )


def _csv(rows: Iterable[dict[str, object]]) -> str:
    text = io.StringIO()
    writer = CsvWriter(text)
    for index, row in enumerate(rows):
        if index == 0:
            writer.row(row)
        writer.row(row.values())
    return text.getvalue()
