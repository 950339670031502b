"""`[drift]`."""

from collections.abc import Mapping
from dataclasses import dataclass

from temcal.daemon.config.quantities import duration_s
from temcal.daemon.config.schema import number, positive, setting


@dataclass(frozen=True)
class DriftSettings:
    reference_c: float = setting("reference", number, 23.0)
    refit_s: float = setting("refit", positive(duration_s), 600.0)

    def derived_units(self, measured_units: Mapping[str, str]) -> dict[str, str]:
        """The channels that these settings add, once checked against the measured ones."""
        return {}
