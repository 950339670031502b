"""Whether a drift model is being used away from the frequency that it was fitted at."""

import math

SAME_FREQUENCY_WITHIN = 1e-3


def is_other_tone(fitted_hz: float | None, reading_hz: float | None) -> bool:
    """A model whose own frequency is unknown counts as fitted at another one.

    A reading without a frequency, such as a resistance, is never at another tone.
    """
    if reading_hz is None:
        return False
    return fitted_hz is None or not math.isclose(
        fitted_hz, reading_hz, rel_tol=SAME_FREQUENCY_WITHIN
    )
