"""Fit a drift model of your own to the bench's last day."""

import sys

from temcal.analysis import fit_drift
from temcal.daemon.client import Client

with Client(sys.argv[1]) as bench:
    probe, room = bench.history("probe", "24h"), bench.history("room", "24h")

model = fit_drift(probe.time_s, probe.value, (room.time_s, room.value))
low, high = model.interval
print(f"{model.coefficient:.4f} dB/°C, 95 % interval {low:.4f} to {high:.4f}")
