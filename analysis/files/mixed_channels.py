"""Tell from a whole log whether its rows are of several channels that some column names."""

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.columns import Column
from temcal.analysis.files.headings import names_value

ENOUGH_FOR_WORDS, ENOUGH_FOR_NUMBERS = 2, 4


def count_signs(row_ids: NDArray[np.int32], column: Column) -> int | None:
    """Weighs the signs that rows of different ids are different channels; None if all have one."""
    measured = ~np.isnan(column.values)
    ids = (row_ids if column.rows is None else row_ids[column.rows])[measured]
    changes = np.diff(ids) != 0
    if not changes.any() or (count := len(np.unique(ids))) > 0.7 * len(ids):
        return None
    way = np.sign(np.diff(time_ns := column.time_ns[measured]))
    back_ns = -np.sign(way[~changes].sum()) * np.diff(time_ns)[changes]
    if np.mean(back_ns > np.ptp(time_ns) / 3) >= 0.5:
        return ENOUGH_FOR_NUMBERS  # the time starts again for each
    values, order = column.values[measured], np.argsort(ids, kind="stable")
    same = np.diff(ids[order]) == 0
    in_turn = np.mean(ids[count:] == ids[:-count]) >= 0.9 and changes.mean() > 0.5
    at_once = np.mean(way == 0) > 0.25 and np.mean(np.diff(time_ns[order])[same] == 0) < 0.05
    smoother = np.abs(np.diff(values[order])[same]).mean() < np.abs(np.diff(values)).mean() / 3
    # A verdict or a switch also separates readings by size, but not below a heading like "Value".
    signs = 2 * int(in_turn) + 3 * int(at_once) + int(smoother and changes.mean() > 0.1)
    return signs + bool(signs and (names_value(column.name) or column.name.casefold() == "data"))
