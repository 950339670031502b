"""Tell from a whole log whether its rows are of several channels that some column names."""

import numpy as np
from numpy.typing import NDArray

from temcal.analysis.files.columns import Column


def count_signs(row_ids: NDArray[np.int32], column: Column) -> int | None:
    """The signs that rows with different ids are different channels; None if all have one id."""
    measured = ~np.isnan(column.values)
    ids = (row_ids if column.rows is None else row_ids[column.rows])[measured]
    changes = np.diff(ids) != 0
    if not changes.any() or (count := len(np.unique(ids))) > 0.7 * len(ids):
        return None
    way = np.sign(np.diff(time_ns := column.time_ns[measured]))
    onward = np.sign(way[~changes].sum())
    if onward and np.mean(way[changes] == -onward) >= 0.5:
        return 2  # the time starts again for each
    values, order = column.values[measured], np.argsort(ids, kind="stable")
    same = np.diff(ids[order]) == 0
    in_turn = np.mean(ids[count:] == ids[:-count]) >= 0.9 and changes.mean() > 0.5
    at_once = np.mean(way == 0) > 0.25 and np.mean(np.diff(time_ns[order])[same] == 0) < 0.05
    smoother = np.abs(np.diff(values[order])[same]).mean() < np.abs(np.diff(values)).mean() / 3
    return int(in_turn) + int(at_once) + int(smoother and changes.mean() > 0.1)
