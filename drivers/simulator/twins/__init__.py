"""The twin of each driver's instrument, by the driver's name."""

from ..twin import Twin
from .generators import KeysightGenerator, Smb100a
from .keysight_3497x import Logger
from .keysight_53230a import Counter
from .keysight_power import U2000, Epm
from .keysight_xseries import XSeries

TWINS: dict[str, type[Twin]] = {
    "keysight-xseries": XSeries,
    "keysight-epm": Epm,
    "keysight-u2000": U2000,
    "keysight-3497x": Logger,
    "keysight-generator": KeysightGenerator,
    "keysight-53230a": Counter,
    "rs-smb100a": Smb100a,
}
ALL_DRIVERS = tuple(TWINS)
DEFAULT_DRIVERS = ALL_DRIVERS[:6]  # one whole bench
