"""The properties of a cell, and of a probe in it, that follow from their dimensions."""

from collections.abc import Sequence

from msgspec import Struct

from temcal.analysis.cell.field import Impedance, choose_impedance, power_for_field_dbm
from temcal.analysis.cell.geometry import SPEED_OF_LIGHT_M_PER_S, Cell, mm
from temcal.analysis.cell.modes import Resonance, cutoffs_hz, resonances
from temcal.analysis.cell.solver import solve
from temcal.analysis.errors import InputError

PAPER_PROBE_M, PAPER_HOLE_M = 0.01, 0.004
_LEAST_HEIGHT_IN_PROBES = 3
_GREATEST_HOLE_IN_WAVELENGTHS = 0.05


class Check(Struct, frozen=True):
    name: str
    value: float
    ok: bool
    text: str


class Power(Struct, frozen=True):
    field: float  # V/m
    dbm: float
    watts: float


class CellSummary(Struct, frozen=True):
    """The result of `summarise`, in Ω, m and Hz. Field ratios are |E| divided by V/d."""

    cell: Cell
    test_height: float
    impedance_formula: float
    impedance_solver: float
    impedance_used: Impedance
    centre_field_ratio: float
    probe_field_ratio: tuple[float, float]
    uniformity_percent: float  # half the spread of the field over the probe
    cutoffs: dict[str, float]
    resonances: tuple[Resonance, ...]
    checks: tuple[Check, ...]
    power: tuple[Power, ...]


def summarise(
    cell: Cell,
    *,
    impedance: float | str = 50.0,
    probe_m: float = PAPER_PROBE_M,
    hole_m: float = PAPER_HOLE_M,
    top_frequency_hz: float = 1e9,
    fields_v_per_m: Sequence[float] = (10.0, 20.0),
) -> CellSummary:
    """Return a cell's impedance, field uniformity, higher modes and the power that it needs.

    `impedance` is as for `choose_impedance`. `probe_m` is the probe's length, and `hole_m` the
    diameter of its hole, which is checked against the wavelength at `top_frequency_hz`. The
    incident power is given for each of `fields_v_per_m`.

    Raises `InputError` if the probe or the hole does not fit, the impedance is invalid, or a field
    or the frequency is not positive.
    """
    if any(field <= 0 for field in fields_v_per_m) or top_frequency_hz <= 0:
        raise InputError("The field and the frequency must be more than zero.")
    if hole_m >= cell.width_m:
        raise InputError(f"A hole of {mm(hole_m)} is wider than the cell. Check its unit.")
    solution = solve(cell)
    used = choose_impedance(cell, impedance)
    least, greatest = solution.ratio_over_probe(probe_m)
    powers_dbm = {field: power_for_field_dbm(field, cell, used.ohm) for field in fields_v_per_m}
    return CellSummary(
        cell=cell,
        test_height=cell.test_height_m,
        impedance_formula=cell.impedance_formula_ohm,
        impedance_solver=solution.impedance_ohm,
        impedance_used=used,
        centre_field_ratio=solution.centre_field_ratio,
        probe_field_ratio=(least, greatest),
        uniformity_percent=50 * (greatest - least) / solution.centre_field_ratio,
        cutoffs=cutoffs_hz(cell),
        resonances=resonances(cell),
        checks=(check_probe(cell, probe_m), _check_hole(hole_m, top_frequency_hz)),
        power=tuple(Power(field, dbm, 10 ** (dbm / 10 - 3)) for field, dbm in powers_dbm.items()),
    )


def check_probe(cell: Cell, probe_m: float) -> Check:
    times = cell.test_height_m / probe_m
    text = (
        f"The test height is {times:.1f} times the probe's {mm(probe_m)}; "
        f"it needs {_LEAST_HEIGHT_IN_PROBES} to 5 times."
    )
    return Check("probe", times, times >= _LEAST_HEIGHT_IN_PROBES, text)


def _check_hole(hole_m: float, frequency_hz: float) -> Check:
    share = hole_m * frequency_hz / SPEED_OF_LIGHT_M_PER_S
    text = (
        f"The hole of {mm(hole_m)} is {100 * share:.1f} % of the wavelength at "
        f"{frequency_hz / 1e6:g} MHz; the limit is {100 * _GREATEST_HOLE_IN_WAVELENGTHS:g} %."
    )
    return Check("hole", share, share <= _GREATEST_HOLE_IN_WAVELENGTHS, text)
