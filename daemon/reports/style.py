"""The look that every PDF shares. Each function takes plain text, never markup."""

import io
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from reportlab.lib import colors
from reportlab.lib.enums import TA_CENTER, TA_LEFT, TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Image, Paragraph, SimpleDocTemplate, Table

from temcal.daemon.reports import fonts

# Distinguishable with colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#B33A00"
INK, GREY, RULE, SHADE = "#1B2530", "#5B6672", "#C9D0D7", "#EEF2F5"

SIMULATED_MARK = "SIMULATED DATA"
DRAFT_MARK = "DRAFT"

_MARGIN = 20 * mm
_FRAME_PADDING = 6
WIDTH = A4[0] - 2 * _MARGIN
_CHART_DPI = 220
# Otherwise a table would use Helvetica, which is not embedded.
_TABLE_FONT = ("FONTNAME", (0, 0), (-1, -1), fonts.REGULAR)

Flowable = Any


def paragraph(
    text: str,
    size: float = 9,
    *,
    bold: bool = False,
    colour: str = INK,
    align: int = TA_LEFT,
    **spacing: float,
) -> Flowable:
    font = fonts.BOLD if bold else fonts.REGULAR
    fonts.load(font)
    style = ParagraphStyle(
        "text",
        fontName=font,
        fontSize=size,
        leading=1.35 * size,
        textColor=colors.HexColor(colour),
        alignment=align,
        **spacing,
    )
    return Paragraph(fonts.markup(text, font), style)


def title(text: str) -> Flowable:
    return paragraph(text, 21, bold=True, spaceBefore=8, spaceAfter=6)


def heading(text: str) -> Flowable:
    return paragraph(
        text, 11.5, bold=True, colour=BLUE, spaceBefore=12, spaceAfter=5, keepWithNext=1
    )


def body(text: str) -> Flowable:
    return paragraph(text, spaceAfter=5)


def caption(text: str) -> Flowable:
    return paragraph(text, 7.5, colour=GREY, spaceBefore=3, spaceAfter=6)


def formulae(*texts: str) -> Flowable:
    cells = [paragraph(text, align=TA_CENTER) for text in texts]
    return Table([cells], WIDTH / len(cells), style=[_TABLE_FONT], spaceAfter=5)


def closing(text: str) -> Flowable:
    return paragraph(text, bold=True, colour=GREY, align=TA_CENTER, spaceBefore=16)


def facts(pairs: Iterable[tuple[str, str | Flowable]]) -> Flowable:
    """Names on the left, and what they stand for on the right."""
    rows = [
        [paragraph(name, colour=GREY), paragraph(value) if isinstance(value, str) else value]
        for name, value in pairs
    ]
    style = [
        _TABLE_FONT,
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LEFTPADDING", (0, 0), (0, -1), 0),
        ("LINEBELOW", (0, 0), (-1, -1), 0.25, RULE),
    ]
    return Table(rows, [0.25 * WIDTH, 0.75 * WIDTH], style=style, splitInRow=1, spaceAfter=6)


def table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    widths: Sequence[float],
    *,
    right: Collection[int] = (),
    bold: Collection[int] = (),
) -> Flowable:
    """`widths` are relative. `right` lists columns of figures, and `bold` rows to stress."""

    def cells(row: Sequence[str], stressed: bool) -> list[Flowable]:
        return [
            paragraph(text, 7.5, bold=stressed, align=TA_RIGHT if column in right else TA_LEFT)
            for column, text in enumerate(row)
        ]

    style = [
        _TABLE_FONT,
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("BACKGROUND", (0, 0), (-1, 0), SHADE),
        ("LINEBELOW", (0, 0), (-1, -1), 0.25, RULE),
        *((f"{side}PADDING", (0, 0), (-1, -1), 2) for side in ("TOP", "BOTTOM")),
        *((f"{side}PADDING", (0, 0), (-1, -1), 4) for side in ("LEFT", "RIGHT")),
    ]
    return Table(
        [cells(headings, True), *(cells(row, index in bold) for index, row in enumerate(rows))],
        [WIDTH * width / sum(widths) for width in widths],
        style=style,
        repeatRows=1,
        spaceAfter=4,
    )


def new_chart(x_label: str, y_label: str, height_mm: float = 70) -> tuple[Figure, Axes]:
    """A figure as wide as the text. It uses no pyplot, and so no global state."""
    figure = Figure(figsize=(WIDTH / 72, height_mm / 25.4), layout="constrained")
    axes = figure.add_subplot()
    axes.set_xlabel(x_label, fontsize=8.5, color=INK)
    axes.set_ylabel(y_label, fontsize=8.5, color=INK)
    axes.tick_params(labelsize=8, colors=GREY, which="both")
    axes.grid(color=RULE, linewidth=0.4)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["bottom", "left"]].set_color(GREY)
    return figure, axes


def add_legend(figure: Figure) -> None:
    figure.legend(loc="outside upper right", ncols=4, fontsize=8, frameon=False)


def chart(figure: Figure) -> Flowable:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_CHART_DPI)
    picture.seek(0)
    width_in, height_in = figure.get_size_inches()
    image = Image(picture, WIDTH, WIDTH * height_in / width_in)
    image.spaceAfter = 8
    return image


def build_pdf(
    story: Sequence[Flowable], *, name: str, author: str = "", marks: Sequence[str] = ()
) -> bytes:
    """Every page bears `name`, its number among all, and each of `marks`."""

    class NumberedCanvas(Canvas):  # type: ignore[misc]
        """Holds its pages back until their count is known."""

        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            super().__init__(*arguments, **keywords)
            self.held: list[dict[str, Any]] = []

        def showPage(self) -> None:
            self.held.append(dict(self.__dict__))
            self._startPage()

        def save(self) -> None:
            for number, page in enumerate(self.held, 1):
                self.__dict__.update(page)
                _draw_footer_and_marks(self, name, f"Page {number} of {len(self.held)}", marks)
                super().showPage()
            super().save()

    fonts.load(fonts.REGULAR)
    content = io.BytesIO()
    side = _MARGIN - _FRAME_PADDING
    document = SimpleDocTemplate(
        content,
        pagesize=A4,
        leftMargin=side,
        rightMargin=side,
        topMargin=_MARGIN,
        bottomMargin=_MARGIN,
        title=name,
        author=author,
        creator="temcal",
        initialFontName=fonts.REGULAR,
    )
    document.build(list(story), canvasmaker=NumberedCanvas)
    return content.getvalue()


def _draw_footer_and_marks(canvas: Any, name: str, page: str, marks: Sequence[str]) -> None:
    def place(text: Flowable, x: float, top: float, width: float) -> None:
        text.drawOn(canvas, x, top - text.wrap(width, _MARGIN)[1])

    canvas.setStrokeColor(RULE)
    canvas.setLineWidth(0.5)
    canvas.line(_MARGIN, 16 * mm, _MARGIN + WIDTH, 16 * mm)
    place(paragraph(name, 7.5, colour=GREY), _MARGIN, 15 * mm, 0.8 * WIDTH)
    place(paragraph(page, 7.5, colour=GREY, align=TA_RIGHT), _MARGIN, 15 * mm, WIDTH)
    if not marks:
        return
    banner = paragraph("  ·  ".join(marks), 11, bold=True, colour=RED, align=TA_CENTER)
    place(banner, _MARGIN, A4[1] - 10 * mm, WIDTH)
    # Across the page as well, so that a cropped figure or table still shows it.
    canvas.saveState()
    canvas.translate(A4[0] / 2, A4[1] / 2)
    canvas.rotate(50)
    canvas.setFillColor(RED, alpha=0.07)
    canvas.setFont(fonts.BOLD, 64)
    for line, mark in enumerate(marks):
        canvas.drawCentredString(0, 40 * (len(marks) - 1) - 80 * line - 20, mark)
    canvas.restoreState()
