"""A simulated bench that speaks the instruments' own protocols. See docs/simulator.md.

A *twin* is one simulated instrument. All twins measure one `World`, the model of the physics.
"""

from .bench import SimulatedBench
from .faults import FAULTS
from .past import CoolingFailure, history
from .rf import RfPath
from .twins import ALL_DRIVERS, DEFAULT_DRIVERS
from .world import ManualClock, World

__all__ = [
    "ALL_DRIVERS",
    "DEFAULT_DRIVERS",
    "FAULTS",
    "CoolingFailure",
    "ManualClock",
    "RfPath",
    "SimulatedBench",
    "World",
    "history",
]
