"""Whether two calibrations agree, by their normalised error."""

from collections.abc import Collection

from msgspec import Struct

from temcal.analysis.calibration.curve import c_r_and_budget
from temcal.analysis.calibration.raw import RawSweep
from temcal.analysis.calibration.result import Calibration, Point
from temcal.analysis.errors import InputError
from temcal.analysis.uncertainty import Row, evaluate_budget


class Difference(Struct, frozen=True):
    """The second C_r against the first. They agree while |en| is at most 1."""

    frequency: float
    first: float
    second: float
    difference: float  # % of their mean
    expanded: float  # of the difference, in % at 95 %
    en: float


class Comparison(Struct, frozen=True):
    first: str
    second: str
    agree: bool
    simulated: bool
    shared: tuple[str, ...]
    points: tuple[Difference, ...]


def difference(frequency_hz: float, first: float, second: float, expanded: float) -> Difference:
    if expanded <= 0:
        raise InputError("The difference has no uncertainty to judge it by. Share fewer rows.")
    percent = 200 * (second - first) / (second + first)
    return Difference(frequency_hz, first, second, percent, expanded, percent / expanded)


def compare(
    first: Calibration,
    second: Calibration,
    *,
    shared: Collection[str] = (),
    independent: Collection[str] = (),
) -> Comparison:
    """Compare two calibrations at each frequency where both are valid.

    A budget row that comes from hardware used in both runs is fully correlated, so only the
    difference of its two values counts. `shared` and `independent` name rows to override that.
    """
    others = {round(point.frequency): point for point in second.valid_points}
    pairs = [(a, b) for a in first.valid_points if (b := others.get(round(a.frequency)))]
    if not pairs:
        raise InputError(
            f"{first.id} and {second.id} have no valid frequency in common. "
            "Sweep both over the same frequencies."
        )
    names = {
        line.source.casefold(): line.source
        for pair in pairs
        for point in pair
        for line in c_r_and_budget(point)[1].sources
    }
    for name in (*shared, *independent):
        if name.casefold() not in names:
            raise InputError(f'No row is called "{name}". The rows: {", ".join(names.values())}.')
    keys = {name.casefold() for name in (*shared_rows(first.raw, second.raw), *shared)}
    keys -= {name.casefold() for name in independent}
    points = tuple(_difference(a, b, keys) for a, b in pairs)
    return Comparison(
        first=first.id,
        second=second.id,
        agree=all(abs(point.en) <= 1 for point in points),
        simulated=first.raw.simulated or second.raw.simulated,
        shared=tuple(name for key, name in names.items() if key in keys),
        points=points,
    )


def shared_rows(first: RawSweep, second: RawSweep) -> set[str]:
    """The rows that stem from hardware which both runs used."""

    def same(channel: str) -> bool:
        a, b = (
            # Maker, model and serial number: a firmware update leaves it the same instrument.
            {tuple(i.identity.split(",")[:3]) for i in raw.instruments if channel in i.channels}
            for raw in (first, second)
        )
        return a == b and bool(a - {("",)})

    rows: set[str] = set()
    if first.setup.cell == second.setup.cell:
        rows |= {"septum height", "Field distribution", "Standing wave"}
        if first.setup.impedance == second.setup.impedance:
            rows.add("impedance")
    if same("forward"):
        rows.add("power")
    if same("probe"):
        rows |= {"mismatch", "accuracy"}
    return rows


def _difference(a: Point, b: Point, shared: Collection[str]) -> Difference:
    (first, first_budget), (second, second_budget) = c_r_and_budget(a), c_r_and_budget(b)
    terms: list[tuple[float, float | None]] = []
    left: dict[str, float] = {}
    for sign, budget in ((1, first_budget), (-1, second_budget)):
        for line in budget.sources:
            if (key := line.source.casefold()) in shared:
                left[key] = left.get(key, 0.0) + sign * line.in_result
            else:
                terms.append((line.in_result, line.dof))
    terms += [(abs(u), None) for u in left.values()]
    rows = [Row(str(index), u, dof=dof) for index, (u, dof) in enumerate(terms)]
    return difference(a.frequency, first, second, evaluate_budget(rows).expanded)
