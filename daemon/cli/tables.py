"""Plain tables for the terminal. No cell is ever cut short, wrapped or read as markup."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import click
from rich.cells import cell_len

from temcal.daemon.core.text import one_line


def print_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    right: Collection[int] = (),
    colours: Mapping[str, str] | None = None,
) -> None:
    """`right` lists the right-aligned columns, and `colours` maps a cell's text to its colour.

    With no headings, no heading row is printed.
    """
    lines = [[one_line(cell) for cell in row] for row in (headings, *rows) if row]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = []
        for column, (cell, width) in enumerate(zip(line, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            shown = click.style(cell, colours[cell]) if colours and cell in colours else cell
            cells.append(padding + shown if column in right else shown + padding)
        click.secho("  ".join(cells).rstrip(), bold=(bool(headings) and number == 0) or None)
