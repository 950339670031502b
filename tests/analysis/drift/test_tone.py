import pytest

from temcal.analysis.drift.tone import is_other_tone


@pytest.mark.parametrize(
    ("fitted_hz", "reading_hz", "is_other"),
    [(1e8, 1.0005e8, False), (1e8, 1.01e8, True), (None, 1e8, True), (1e8, None, False)],
)
def test_only_a_known_equal_frequency_is_the_same_tone(fitted_hz, reading_hz, is_other):
    assert is_other_tone(fitted_hz, reading_hz) is is_other
