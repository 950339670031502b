"""Whether the temperature varied enough for its effect to be separated from other changes."""

from dataclasses import dataclass

import numpy as np

from temcal.analysis.drift.background import SLOWEST_WARM_UP
from temcal.analysis.drift.record import Record, block_means

HARDLY_MOVED_DEGC = 0.15
TREND_CORRELATION = 0.95  # correlation with a trend made of ageing and warm-up
AMPLE_DEGC = 1.0
RAMP_DEGC = 2.5
RAMP_DEGC_PER_DAY = 1.5


@dataclass(frozen=True)
class Excitation:
    swing: float  # °C
    swing_about_trend: float
    correlation_with_time: float
    span_s: float

    @property
    def hardly_moved(self) -> bool:
        return self.swing < HARDLY_MOVED_DEGC

    @property
    def correlated_with_time(self) -> bool:
        return self.correlation_with_time > TREND_CORRELATION

    @property
    def deliberate_ramp(self) -> bool:
        """Whether a ramp was so large and fast that normal ageing during it is negligible."""
        least = max(RAMP_DEGC, RAMP_DEGC_PER_DAY * self.span_s / 86_400)
        return self.correlated_with_time and self.swing >= least

    @property
    def outweighs_ageing(self) -> bool:
        """Whether the temperature varied enough, apart from any trend, to rule ageing out."""
        return self.deliberate_ramp if self.correlated_with_time else self.swing >= AMPLE_DEGC

    @property
    def only_a_trend(self) -> bool:
        return self.swing_about_trend < HARDLY_MOVED_DEGC and not self.deliberate_ramp


def excitation(record: Record, thermometer: str) -> Excitation:
    readings = record.thermometers[thermometer]
    # Block means, so that the thermometer's own noise does not count as movement.
    block_s = min(record.span_s / 50, max(300.0, record.bin_s))
    smooth = block_means(readings, block_s)
    elapsed = record.elapsed_s / record.span_s
    slow = np.column_stack([np.ones(len(record)), elapsed, np.exp(-elapsed / SLOWEST_WARM_UP)])
    degc = np.interp(record.time_s, smooth.time_s, smooth.value)
    degc -= degc.mean()
    trend = slow @ np.linalg.lstsq(slow, degc)[0]
    return Excitation(
        swing=float(np.ptp(degc)),
        swing_about_trend=float(np.ptp(np.quantile(degc - trend, [0.02, 0.98]))),
        correlation_with_time=float(trend.std() / (degc.std() or 1.0)),
        span_s=record.span_s,
    )
