"""Files as released versions wrote them. They are never edited."""

from pathlib import Path

FORMATS = Path(__file__).parents[1] / "frozen" / "formats"
