from hypothesis import given
from hypothesis import strategies as st

from temcal.daemon.journal.ranges import Ranges

numbers = st.integers(0, 30)


@given(st.lists(st.tuples(st.booleans(), numbers, numbers)), numbers, numbers)
def test_behaves_as_a_set_of_numbers(changes, low, high):
    ranges, expected = Ranges(), set()
    for adding, first, end in changes:
        (ranges.add if adding else ranges.remove)(first, end)
        (expected.update if adding else expected.difference_update)(range(first, end))

    assert {n for first, end in ranges for n in range(first, end)} == expected
    assert all(end not in expected and first - 1 not in expected for first, end in ranges)
    assert ranges.count_below(high) == sum(n < high for n in expected)
    inside = sorted(n for n in expected if low <= n < high)
    if inside:
        end = next(n for n in range(inside[0], 32) if n not in inside)
        assert ranges.first_between(low, high) == (inside[0], end)
    else:
        assert ranges.first_between(low, high) is None
