"""The twin of each driver's instrument, by the driver's name."""

from ..twin import Twin
from .ds18b20 import Ds18b20
from .fluke_1620a import DewK
from .generators import KeysightGenerator, Smb100a
from .keysight_3497x import Logger
from .keysight_53230a import Counter
from .keysight_power import U2000, Epm
from .keysight_xseries import XSeries
from .lakeshore import LakeShore218, LakeShore336
from .omega_ithx import Ithx
from .rigol_dsa800 import Dsa815
from .rs_fsv import Fsv
from .rs_nrp import Nrp

TWINS: dict[str, type[Twin]] = {
    "keysight-xseries": XSeries,
    "keysight-epm": Epm,
    "keysight-u2000": U2000,
    "keysight-3497x": Logger,
    "keysight-generator": KeysightGenerator,
    "keysight-53230a": Counter,
    "rs-fsv": Fsv,
    "rigol-dsa800": Dsa815,
    "rs-nrp": Nrp,
    "rs-smb100a": Smb100a,
    "fluke-1620a": DewK,
    "lakeshore-218": LakeShore218,
    "lakeshore-336": LakeShore336,
    "omega-ithx": Ithx,
    "ds18b20": Ds18b20,
}
ALL_DRIVERS = tuple(TWINS)
DEFAULT_DRIVERS = ALL_DRIVERS[:6]  # one whole bench
