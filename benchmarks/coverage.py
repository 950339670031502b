"""Whether the true C_r lies within U, on seeded random benches, swept by the real daemon.

`python -m benchmarks.coverage [BENCHES]`. Errors are drawn from the default budget.
"""

import math
import sys
from collections import defaultdict
from dataclasses import replace
from random import Random
from statistics import median

from benchmarks.rig.measure import report, scratch
from temcal.drivers.simulator import RfPath
from tests.support.imperfect import Case, imperfect_lab, results, set_up

NO_THROUGH = ("instruments.sensor",)


def power_db(percent):
    return 10 * math.log10(1 + percent / 100)


def random_case(random):
    def within(half_width):
        return random.uniform(-half_width, half_width)

    directivity_db = round(random.uniform(26, 45), 1)
    # Septum height, impedance, field distribution and remounting.
    field_percent = within(0.83) + within(1.05) / 2 + within(1.35) + random.gauss(0, 0.3)
    path = RfPath(
        cell_ohm=random.uniform(48, 54),
        cell_length_m=random.uniform(0.2, 0.5),
        cell_loss_db=random.uniform(0.02, 0.15),
        load=random.uniform(0, 0.08),
        load_per_ghz=0.0,
        load_phase_rad=within(math.pi),
        load_delay_s=random.uniform(0, 3e-9),
        directivity_db=directivity_db,
        leak_phase_rad=within(math.pi),
        harmonics_dbc=(random.uniform(-45, -20), random.uniform(-50, -25)),
        forward_error_db=power_db(random.gauss(0, 2)),
        reflected_error_db=power_db(random.gauss(0, 2)),
        through_error_db=power_db(random.gauss(0, 2)),
        analyzer_error_db=power_db(within(2.68) + 0.83 * math.cos(within(math.pi))),
        field_error_db=2 * power_db(field_percent),
    )
    impedance = random.choice(["50.0", '"solver"'])
    return Case(path, directivity_db=directivity_db, edit=("= 50.0", f"= {impedance}"))


def entered(key, off_db, absent=()):
    return lambda case: replace(case, entered_db={key: off_db}, absent=absent)


def added(key, amount):
    return lambda case: case.with_path(**{key: getattr(case.path, key) + amount})


MISTAKES = {
    "coupling 10 dB high": entered("forward_coupling", 10),
    "coupling 1 dB low": entered("forward_coupling", -1),
    "coupling 0.4 dB high": entered("forward_coupling", 0.4),
    "coupling 10 dB high, no through": entered("forward_coupling", 10, NO_THROUGH),
    "coupling 3 dB low, no through": entered("forward_coupling", -3, NO_THROUGH),
    "coupling 1 dB high, no through": entered("forward_coupling", 1, NO_THROUGH),
    "reflected coupling 10 dB high": entered("reflected_coupling", 10),
    "reflected coupling 10 dB low": entered("reflected_coupling", -10),
    "no through_loss": entered("through_loss", None),
    "through_loss 3 dB low": entered("through_loss", -3),
    "forward sensor 0.45 dB high": added("forward_error_db", 0.45),
    "reflected sensor unplugged": added("reflected_error_db", -90),
    "no reflected sensor": lambda case: replace(case, edit=("channels.reflected", "# none")),
    "a forgotten cable of 0.4 dB": added("cable_loss_db", 0.4),
    "a forgotten pad of 6 dB": added("cable_loss_db", 6),
    "an overdriven amplifier": lambda case: case.with_path(harmonics_dbc=(-12, -14)),
    "an undeclared amplifier": lambda case: replace(case, gain_db=30),
    "no directivity": lambda case: replace(case, directivity_db=None),
    "the formula's impedance as measured": lambda case: replace(case, edit=("= 50.0", "= 53.26")),
    "half the cell's height": lambda case: replace(case, edit=('"120mm"', '"60mm"')),
    "the head's factor twice": lambda case: replace(case, reflectometer="forward_factor = -0.27"),
}
LEFT_ON = {
    "an offset in the meter": ("keysight-epm", "SENS1:CORR:GAIN2 3"),
    "a duty cycle in the meter": ("keysight-epm", "SENS1:CORR:DCYC:STAT ON"),
    "an offset in the analyzer": ("keysight-xseries", ":DISP:WIND:TRAC:Y:RLEV:OFFS 10"),
    "a trace in View": ("keysight-xseries", ":TRAC1:UPD OFF"),
}
WARM = "a room that was at 28 °C"


def pass_time(lab, seconds):
    for _ in range(math.ceil(seconds / 3600)):
        lab.world.clock.ahead_s += seconds / math.ceil(seconds / 3600)
        _ = lab.world.room


def sweep(lab, random, case, mistake=None):
    """The results, which are none if the run was refused or stopped."""
    lab.world.thermometer_error_k = random.uniform(-0.5, 0.5)
    pass_time(lab, random.uniform(0, 1800))
    set_up(lab, MISTAKES.get(mistake, lambda case: case)(case))
    if mistake in LEFT_ON:
        lab.twins[LEFT_ON[mistake][0]].ask(LEFT_ON[mistake][1])
    if mistake == WARM:
        for set_point_c, seconds in ((28, 7200), (23, 1200)):
            lab.world.set_point_c = set_point_c
            pass_time(lab, seconds)
    found = results(lab)
    assert mistake or not isinstance(found, str), found
    return [] if isinstance(found, str) else found


def ratios(found):
    return [abs(each.error_percent) / each.expanded for each in found if each.valid]


def main():
    count, random = int(sys.argv[1]) if sys.argv[1:] else 200, Random(0)
    with scratch() as folder, imperfect_lab(folder) as lab:
        found = [each for _ in range(count) for each in sweep(lab, random, random_case(random))]
        within = sum(ratio <= 1 for ratio in ratios(found)) / len(ratios(found))
        valid = len(ratios(found)) / len(found)
        report(f"{count} benches: truth within U", f"{within:.1%}", "93 % or more", within >= 0.93)
        report("valid points below the modes", f"{valid:.1%}", "90 % or more", valid >= 0.9)
        report("median U", f"{median(each.expanded for each in found if each.valid):.1f} %")
        report("worst error", f"{max(ratios(found)):.2f} U")

        for load in (0.0, 0.01, 0.02):
            expanded = []
            for _ in range(count // 20 or 1):
                case = random_case(random).with_path(cell_ohm=50, load=load, directivity_db=40)
                case = replace(case, directivity_db=40, edit=("", ""))
                expanded += [each.expanded for each in sweep(lab, random, case) if each.valid]
            figure = f"median {median(expanded):.1f} %, largest {max(expanded):.1f} %"
            report(f"U at 50 Ω, 40 dB, load {load}", figure, "under 5 %", max(expanded) < 5)

        # The warm room comes last, since it stays in the stored history.
        by_mistake, mistakes = defaultdict(list), [*MISTAKES, *LEFT_ON, WARM]
        for mistake in mistakes:
            for _ in range(math.ceil(count / len(mistakes))):
                by_mistake[mistake] += ratios(sweep(lab, random, random_case(random), mistake))
            worst = max(by_mistake[mistake], default=0.0)
            figure = f"{len(by_mistake[mistake])} valid points, worst {worst:.2f} U"
            report(mistake, figure, "1.5 U or less", worst <= 1.5)


if __name__ == "__main__":
    main()
