"""A set of sequence numbers, held as ranges so that its size does not grow with a backlog."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    """Each range includes its first number and excludes its end."""

    def __init__(self, ranges: Iterable[tuple[int, int]] = ()) -> None:
        self._edges: list[int] = []
        for first, end in ranges:
            self.add(first, end)

    def add(self, first: int, end: int) -> None:
        self._set_range(first, end, inside=True)

    def remove(self, first: int, end: int) -> None:
        self._set_range(first, end, inside=False)

    def _set_range(self, first: int, end: int, *, inside: bool) -> None:
        if first >= end:
            return
        # An odd number of edges lies before any number that is in the set.
        low, high = bisect_left(self._edges, first), bisect_right(self._edges, end)
        edges = [edge for edge, at in ((first, low), (end, high)) if (at % 2 == 1) != inside]
        self._edges[low:high] = edges

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def __bool__(self) -> bool:
        return bool(self._edges)

    def first_between(self, first: int, end: int) -> tuple[int, int] | None:
        """The earliest run of members from `first` up to `end`."""
        at = bisect_right(self._edges, first)
        if at == len(self._edges):
            return None
        run = (first, self._edges[at]) if at % 2 else (self._edges[at], self._edges[at + 1])
        return (run[0], min(run[1], end)) if run[0] < end else None

    def count_below(self, end: int) -> int:
        return sum(min(high, end) - low for low, high in self if low < end)
