"""Whether two calibrations agree, by their normalised error."""

from collections.abc import Collection, Iterator

from msgspec import Struct

from temcal.analysis.calibration.curve import c_r_and_budget
from temcal.analysis.calibration.item import Item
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
    different_items: bool = False
    notes: tuple[str, ...] = ()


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
    is_power_inferred = "power" in (keys & names.keys()) - {name.casefold() for name in shared}
    return Comparison(
        first=first.id,
        second=second.id,
        agree=all(abs(point.en) <= 1 for point in points),
        simulated=first.raw.simulated or second.raw.simulated,
        shared=tuple(name for key, name in names.items() if key in keys),
        points=points,
        different_items=_item(first.raw).contradicts(_item(second.raw)),
        notes=tuple(_notes(first, second, is_power_inferred)),
    )


def _item(raw: RawSweep) -> Item:
    return Item(raw.item, raw.serial)


def _notes(first: Calibration, second: Calibration, is_power_inferred: bool) -> Iterator[str]:
    a, b = _item(first.raw), _item(second.raw)
    both = f"{first.id} is of {a}; {second.id} is of {b}."
    if a.contradicts(b):
        yield f"These are different items, so En says nothing of either one's stability: {both}"
    elif a.folded() != b.folded():
        yield f"The items are taken to be the same, although the runs do not show it: {both}"
    if is_power_inferred and not first.raw.setup.reflectometer.forward_coupling.frequencies_hz:
        yield (
            "Both runs give the coupling as the same single number, so the coupler is taken to be "
            "the same. If it was not, add --independent power."
        )


def shared_rows(first: RawSweep, second: RawSweep) -> set[str]:
    """The rows that stem from hardware which both runs used.

    Sharing a row narrows the difference's uncertainty. So a coupler, load or probe counts as the
    same unless the records differ: the doubt may raise a false alarm, but hides no change.
    """

    def readers(raw: RawSweep, channel: str) -> set[tuple[str, ...]]:
        # Maker, model and serial number: a firmware update leaves it the same instrument.
        return {tuple(i.identity.split(",")[:3]) for i in raw.instruments if channel in i.channels}

    def same_reader(channel: str) -> bool:
        return (a := readers(first, channel)) == readers(second, channel) and bool(a - {("",)})

    def same_tables(*names: str) -> bool:
        a, b = (
            # A renamed file is the same table.
            {n: (t.frequencies_hz, t.values_db) for n, t in raw.setup.reflectometer.tables.items()}
            for raw in (first, second)
        )
        return all(a.get(name) == b.get(name) for name in names)

    cell = first.setup.cell == second.setup.cell
    probe = not _item(first).contradicts(_item(second))
    coupler = same_tables("forward_coupling", "cable_loss")
    load = same_tables("through_loss") and readers(first, "through") == readers(second, "through")
    is_shared = {
        "septum height": cell,
        "Cell loss": cell,
        "impedance": cell and first.setup.impedance == second.setup.impedance,
        "Field distribution": cell and probe,
        "Standing wave": cell and coupler and same_tables("reflected_coupling") and load,
        "power": coupler and same_tables("forward_sensor") and same_reader("forward"),
        "mismatch": probe and same_reader("probe"),
        "accuracy": probe and same_reader("probe"),
        "Thermometer": same_reader("room"),
    }
    return {row for row, shared in is_shared.items() if shared}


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
