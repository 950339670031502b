"""The maker-independent interfaces of the RF instruments that procedures use."""

from temcal.drivers.kinds.analyzer import Analyzer
from temcal.drivers.kinds.counter import Counter
from temcal.drivers.kinds.generator import Generator
from temcal.drivers.kinds.power import PowerMeter

__all__ = ["Analyzer", "Counter", "Generator", "PowerMeter"]
