"""A simulated bench whose path and bench.toml can be changed between sweeps, as a user has them."""

import re
import time
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from temcal.daemon.client import Client
from temcal.daemon.core.errors import JobError
from temcal.drivers.simulator import RfPath, World
from tests.support.procedures import ROLES, simulated_lab

BAND_HZ = [10e6, *(n * 60e6 for n in range(1, 11))]
"""Up to 0.9 of the paper's cell's lowest cut-off."""


@dataclass(frozen=True)
class Case:
    """The true bench, and what its user has written of it."""

    path: RfPath = field(default_factory=RfPath)
    gain_db: float = 0.0
    connection: str = "cell"
    entered_db: dict = field(default_factory=dict)
    """By how much each table of [reflectometer] is too high. None leaves the table out."""
    directivity_db: float | None = None
    reflectometer: str = ""
    calibration: str = ""
    absent: tuple = ()
    edit: tuple = ("", "")
    """A text of bench.toml, and what stands in its place."""

    def with_path(self, **changes):
        return replace(self, path=replace(self.path, **changes))


class Result(NamedTuple):
    error_percent: float
    expanded: float
    valid: bool


class Clock:
    """Real time, which can also leap ahead."""

    ahead_s = 0.0

    def __call__(self):
        return time.time() + self.ahead_s


def _reflectometer(world, case):
    lines = [case.reflectometer, f"directivity = {case.directivity_db}" * bool(case.directivity_db)]
    for key, table in world.true_tables().items():
        if (off_db := case.entered_db.get(key, 0.0)) is not None:
            rows = [[f"{hz:.0f}Hz", round(db + off_db, 4)] for hz, db in table if hz <= 1.1e9]
            lines.append(f"{key} = {rows}")
    return "\n[reflectometer]\n" + "\n".join(lines) + "\n"


def _quiet(text):
    """No drift model is fitted, and polls take little of the processor."""
    return re.sub('refit = ".*"', 'refit = "9d"', text).replace('"0.2s"', '"1s"')


def set_up(lab, case, **settings):
    world = lab.world
    world.path, world.amplifier_gain_db = case.path, case.gain_db
    world.connection, world.generator.highest_power_dbm = case.connection, -200.0
    lab.reload(
        lab.daemon,
        calibration=f"readings = 3\n{case.calibration}",
        absent=("reflectometer", *case.absent),
        extra=_reflectometer(world, case),
        edit=lambda text: _quiet(text).replace(*case.edit),
        **{"tone": None} | settings,
    )


def results(lab, frequencies_hz=BAND_HZ, repeats=3):
    """Each point against the truth, or why the run was refused or stopped."""
    try:
        with Client(lab.file) as client:
            points = client.calibrate(frequencies_hz=frequencies_hz, repeats=repeats).points
    except JobError as error:
        return str(error)
    return [
        Result(100 * ((p.c_r or 0) / lab.world.true_c_r(p.frequency) - 1), p.expanded, p.valid)
        for p in points
    ]


@contextmanager
def imperfect_lab(folder):
    with simulated_lab(
        folder, world=World(clock=Clock(), tone_on=False), tone=None, edit=_quiet
    ) as lab:
        lab.daemon = lab.start(*ROLES)
        yield lab
