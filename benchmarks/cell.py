"""The cell's solver against independent figures, and the time that `temcal cell` takes."""

import json
import subprocess
import sys
import time

PAPER = ["--width", "180mm", "--height", "120mm", "--gap", "23.5mm"]
# By septum: Z0 in Ω and cut-offs in MHz, from a separate finite-difference calculation.
REFERENCE = {
    "0mm": (53.23, {"TE01": 689.0, "TE10": 832.8}),
    "1mm": (52.03, {"TE01": 681.0, "TE10": 832.8}),
}
RUNS = 5


def timed(*arguments: str) -> tuple[float, str]:
    """The median time of a Python command, and what it printed."""
    times_s, printed = [], ""
    for _ in range(RUNS):
        start_s = time.perf_counter()
        printed = subprocess.check_output([sys.executable, *arguments], text=True)
        times_s.append(time.perf_counter() - start_s)
    return sorted(times_s)[RUNS // 2], printed


def report(name: str, measured: float, target: float, unit: str, remark: str) -> None:
    verdict = "met" if measured <= target else "MISSED"
    print(f"{name:30} {measured:6.3f} {unit} (target {target:g} {unit}, {verdict}); {remark}")


def main() -> None:
    baseline_s, _ = timed("-c", "import scipy.interpolate, scipy.sparse.linalg")
    for septum, (ohm, cutoffs_mhz) in REFERENCE.items():
        command = ["-m", "temcal.daemon", "cell", *PAPER, "--septum", septum, "--json"]
        took_s, printed = timed(*command)
        result = json.loads(printed)
        solved = result["impedance_solver"]
        report(f"septum {septum}: error of Z0", abs(solved - ohm), 0.1, "Ω", f"{solved:.3f} Ω")
        for mode, mhz in cutoffs_mhz.items():
            found = result["cutoffs"][mode] / 1e6
            error = 100 * abs(found / mhz - 1)
            report(f"septum {septum}: error of {mode}", error, 0.5, "%", f"{found:.1f} MHz")
        ratio = f"{took_s / baseline_s:.1f} × importing scipy alone"
        report(f"septum {septum}: whole command", took_s, 3, "s", ratio)


if __name__ == "__main__":
    main()
