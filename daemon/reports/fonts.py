"""Fonts that are embedded in the PDF, so that it prints alike on every machine.

DejaVu Sans comes with matplotlib and has Latin, Greek and Cyrillic. IPAexGothic comes with
matplotlib-fontja and has Japanese.
"""

import unicodedata
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

from temcal.daemon.core.errors import JobError

REGULAR, BOLD, JAPANESE = "DejaVuSans", "DejaVuSans-Bold", "IPAexGothic"
_FILES = {
    REGULAR: ("matplotlib", "mpl-data/fonts/ttf/DejaVuSans.ttf"),
    BOLD: ("matplotlib", "mpl-data/fonts/ttf/DejaVuSans-Bold.ttf"),
    JAPANESE: ("matplotlib_fontja", "fonts/ipaexg.ttf"),
}


@cache
def load(name: str) -> Any:
    package, inside = _FILES[name]
    # Found, not imported: importing matplotlib_fontja would change matplotlib's settings.
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise JobError(f"The font {name} is missing. Run `pip install {package}`.")
    font = TTFont(name, str(Path(spec.origin).parent / inside))
    pdfmetrics.registerFont(font)
    return font


def markup(text: str, font: str = REGULAR) -> str:
    """Plain text for a Paragraph, each character in a font that has it. None of it is a tag."""
    parts = []
    for name, run in groupby(_normal(text), key=lambda character: _font_for(character, font)):
        if name is None:
            parts += [f"[U+{ord(character):04X}]" for character in run]
        else:
            body = escape("".join(run)).replace("\n", "<br/>")
            parts.append(body if name == font else f'<font name="{name}">{body}</font>')
    return "".join(parts)


def unprintable(text: str) -> set[str]:
    """The characters that no font has. They print as their code points, never as blanks."""
    return {character for character in _normal(text) if _font_for(character, REGULAR) is None}


def _normal(text: str) -> str:
    composed = unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\t", " "))
    return "".join(c for c in composed if "VARIATION SELECTOR" not in unicodedata.name(c, ""))


def _font_for(character: str, preferred: str) -> str | None:
    if character == "\n":
        return preferred
    # There is no right-to-left layout here, and a name printed backwards is worse than none.
    if unicodedata.category(character) == "Cc" or unicodedata.bidirectional(character) in (
        "R",
        "AL",
    ):
        return None
    names = (preferred, REGULAR, JAPANESE)
    return next((name for name in names if ord(character) in load(name).face.charToGlyph), None)
