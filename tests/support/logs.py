"""Small logs written on the spot."""

import textwrap

from temcal.analysis.files.log import read_log
from temcal.analysis.files.options import ReadOptions


def write(folder, text, encoding="utf-8", name="log.csv"):
    path = folder / name
    path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
    return path


def read(folder, text, **options):
    return read_log(write(folder, text), ReadOptions(**options))


def times(log):
    """As the file's own clock shows them, or in seconds if it has no dates."""
    return [log.zone.iso(ns) if log.dated else ns / 1e9 for ns in log.time_ns.tolist()]


def contents(log):
    """Each column's unit and values, with None for a gap."""
    return {
        column.name: (column.unit, [v if v == v else None for v in column.values.tolist()])
        for column in log.columns
    }
