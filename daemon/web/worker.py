"""The child process that makes certificates, tables and field maps: JSON in, the file out."""

import sys
from typing import Any

import msgspec

from temcal.analysis.calibration.export import calibration_csv, join_csv
from temcal.analysis.calibration.join import Join
from temcal.analysis.calibration.result import Calibration
from temcal.analysis.cell import Cell, solve, summarise
from temcal.analysis.errors import InputError
from temcal.daemon.config.lab import Lab
from temcal.daemon.core import system
from temcal.daemon.core.errors import JobError


def certificate(calibration: Any, join: Any, lab: dict[str, str]) -> bytes:
    from temcal.daemon.reports.certificate import make_certificate

    joined = None if join is None else msgspec.convert(join, Join)
    stored = msgspec.convert(calibration, Calibration)
    return make_certificate(stored, Lab(**lab), joined=joined).pdf


def points(calibration: Any) -> bytes:
    return calibration_csv(msgspec.convert(calibration, Calibration)).encode()


def joined(join: Any) -> bytes:
    return join_csv(msgspec.convert(join, Join)).encode()


def field_map(dimensions: dict[str, Any], impedance: float | str, probe_m: float) -> bytes:
    cell = Cell(**dimensions)
    summary = msgspec.to_builtins(summarise(cell, impedance=impedance, probe_m=probe_m))
    grid = solve(cell).field_map(columns=121, rows=81).as_lists()
    return msgspec.json.encode({**summary, "probe_m": probe_m, "map": grid})


def main(job: str) -> int:
    system.lower_priority()
    jobs: dict[str, Any] = {f.__name__: f for f in (certificate, points, joined, field_map)}
    try:
        sys.stdout.buffer.write(jobs[job](**msgspec.json.decode(sys.stdin.buffer.read())))
    except (InputError, JobError) as error:
        sys.stderr.buffer.write(f"{error}\n".encode())
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
