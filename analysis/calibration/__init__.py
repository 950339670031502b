"""A calibration, from the raw readings of a sweep to the field that a probe later measures."""
