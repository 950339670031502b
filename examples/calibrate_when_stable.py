"""Wait for a stable room, calibrate at three frequencies, and leave a note."""

import sys

from temcal.daemon.client import Client

with Client(sys.argv[1]) as bench:
    room_c = bench.wait_until_stable("room", around=23.0, within=2.0, for_s=600, timeout_s=4 * 3600)
    calibration = bench.calibrate(frequencies_hz=[10e6, 100e6, 500e6], label="spot check")
    bench.note(f"Spot check {calibration.id}, with the room at {room_c:.1f} °C")

for point in calibration.points:
    if point.valid:
        print(f"{point.frequency / 1e6:6g} MHz  {point.c_r:.4g} (V/m)/√W ± {point.expanded:.1f} %")
