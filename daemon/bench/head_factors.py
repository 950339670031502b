"""Whether each power head's calibration factor is applied exactly once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from temcal.daemon.config.rf import ReflectometerSection

if TYPE_CHECKING:
    from temcal.analysis.calibration.reflectometer import Reflectometer

# A certificate of a head that corrects itself states what is left, which is less than this.
LARGEST_RESIDUAL_DB = 0.1
C_R_IN_DOUBT = "C_r is in doubt"


def external_factors(section: ReflectometerSection) -> list[str]:
    """The channels whose whole factor temcal applies, so that the meter must not."""
    channels = () if section.factors_are_residual else ("forward", "reflected", "through")
    return [channel for channel in channels if getattr(section, f"{channel}_factor")]


def factor_problems(
    section: ReflectometerSection, tables: "Reflectometer", meters: Iterable[Mapping[str, bool]]
) -> Iterator[str]:
    """Each of `meters` says, by channel, whether it has applied the factor already."""
    own_factors = {channel: own for meter in meters for channel, own in meter.items()}
    for channel in ("forward", "through"):
        key, given = f"reflectometer.{channel}_factor", getattr(section, f"{channel}_factor")
        largest_db = max(map(abs, getattr(tables, f"{channel}_sensor").values_db))
        is_residual = section.factors_are_residual or largest_db <= LARGEST_RESIDUAL_DB
        if own_factors.get(channel) and not is_residual:
            yield (
                f"the {channel} head applies its own calibration factor, and {key} would apply up "
                f"to {largest_db:.2f} dB again; remove that key, or set "
                "reflectometer.factors_are_residual if it was measured with the head's own applied"
            )
        elif own_factors.get(channel) is False and not given:
            yield (
                f"nothing applies the {channel} head's calibration factor; give the table on its "
                f"label as {key}, or select that head's table in the meter"
            )
