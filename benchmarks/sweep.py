"""How long a sweep takes, beside the time that the instruments themselves need.

The baseline lets everything overlap that possibly could: it is the zeroing of the slowest meter,
which needs RF off, plus the working time of the one busiest instrument. The generator's settling,
levelling, the bus, the disk and the evaluation all count against temcal.
"""

import asyncio
import time

from benchmarks.rig.measure import report, report_ratio, scratch
from temcal.daemon.bus.api.sweeps import CALIBRATE, PROGRESS, CalibrateRequest, ProgressRequest
from temcal.daemon.bus.session import connect
from temcal.drivers.simulator.twins.sensor import ZERO_S
from tests.support.procedures import ROLES, simulated_lab

SENSORS_OF_THE_SLOWEST_METER = 2


async def sweep_s(config, request):
    """From the command to the stored result."""
    async with connect(config) as session:
        began_s = time.monotonic()
        await session.call(CALIBRATE, CalibrateRequest(**request))
        while (progress := await session.call(PROGRESS, ProgressRequest())).active:
            await asyncio.sleep(0.2)
        assert progress.state == "done", progress
        return time.monotonic() - began_s


def measure(time_scale, **request):
    def as_simulate_writes_it(text):
        return text.replace('interval = "0.2s"', 'interval = "1s"')

    with (
        scratch() as folder,
        simulated_lab(folder, time_scale=time_scale, edit=as_simulate_writes_it) as lab,
    ):
        lab.start(*ROLES)
        lab.wait_for_tone()
        before_s = {name: twin.busy_s for name, twin in lab.twins.items()}
        took_s = asyncio.run(sweep_s(lab.config, request))
        busiest_s = max(twin.busy_s - before_s[name] for name, twin in lab.twins.items())
    return took_s, busiest_s + SENSORS_OF_THE_SLOWEST_METER * ZERO_S * time_scale


def main():
    took_s, needed_s = measure(1.0, frequencies_hz=[10e6, *(n * 100e6 for n in range(1, 12))])
    report_ratio("12 frequencies × 5, at real speed", took_s, needed_s, "s", at_most=1.3)
    took_s, needed_s = measure(0.1)
    figure = f"{took_s:.1f} s against {needed_s:.1f} s = {took_s / needed_s:.2f} ×"
    report("27 × 5, ten times faster, as `simulate`", figure)
    report("27 × 5, with instant instruments", f"{measure(0.0)[0]:.1f} s")


if __name__ == "__main__":
    main()
