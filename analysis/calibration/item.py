"""What was calibrated, in the user's words."""

from typing import NamedTuple


class Item(NamedTuple):
    """Either may be empty, which means that it is not known."""

    name: str
    serial: str

    def __str__(self) -> str:
        name = f"“{self.name}”" if self.name else "an unnamed item"
        return f"{name}, serial number {self.serial}" if self.serial else name

    def folded(self) -> "Item":
        """Case and spacing make no other item."""
        return Item(*(" ".join(text.casefold().split()) for text in self))

    def contradicts(self, other: "Item") -> bool:
        return any(a and b and a != b for a, b in zip(self.folded(), other.folded(), strict=True))
