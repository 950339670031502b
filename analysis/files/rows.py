"""Any text file or workbook as rows of cells, a block at a time."""

import io
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO

from temcal.analysis.errors import InputError
from temcal.analysis.files.decoding import detect_encoding
from temcal.analysis.files.options import ReadOptions
from temcal.analysis.files.splitting import LONGEST_QUOTED_LINES, detect_separator, split_lines
from temcal.analysis.files.workbook import sheet_rows

MAX_BYTES = 4_000_000_000
MAX_COLUMNS = 2000
_BLOCK_CHARACTERS = 1 << 18
_LONGEST_LINE = 1 << 17
_BLOCK_ROWS = 5000
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.I)


@dataclass(frozen=True)
class Block:
    """Rows with their line numbers. Cells are not yet trimmed."""

    lines: Sequence[int]
    rows: list[list[str]]

    def after(self, count: int) -> "Block":
        return Block(self.lines[count:], self.rows[count:])


@dataclass(frozen=True)
class Source:
    name: str
    encoding: str  # "xlsx" for a workbook
    separator: str
    blocks: Iterator[Block]
    notes: list[str]

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {message}")


@contextmanager
def open_rows(
    path: str | os.PathLike[str], options: ReadOptions, max_bytes: int = MAX_BYTES
) -> Iterator[Source]:
    name = os.fspath(path)
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(Path(path).open("rb"))
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}. Check the path.") from error
        if not file.seekable():
            pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
            while file.tell() <= max_bytes and (piece := pipe.read(1 << 20)):
                file.write(piece)
        if file.seek(0, os.SEEK_END) > max_bytes:
            raise InputError(
                f"{name}: is larger than the size limit of {max_bytes / 1e6:,.0f} MB. "
                "Split it into parts."
            )
        file.seek(0)
        head = file.read(_BLOCK_CHARACTERS)
        file.seek(0)
        notes: list[str] = []
        if head.startswith(b"\xd0\xcf\x11\xe0") or b"oasis.opendocument" in head[:100]:
            raise InputError(f"{name}: is an xls, ods or locked workbook. Save it as xlsx or CSV.")
        if head.startswith(b"PK\x03\x04"):
            source = _from_workbook(sheet_rows(file, name, options.sheet, notes), name, notes)
        else:
            encoding = detect_encoding(head, options.encoding)
            text = stack.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))
            source = _from_text(_line_batches(text, name), name, encoding, options.separator)
            if encoding in ("gbk", "cp949") and not options.encoding:
                source.notes.append(f"Read as {encoding}. If names look wrong, give --encoding.")
        yield source


def _from_workbook(rows: Iterator[list[str]], name: str, notes: list[str]) -> Source:
    head = list(islice(rows, _BLOCK_ROWS))
    rows = chain(head, rows)
    if not any(any(row[1:]) for row in head):
        # A CSV that was opened with the wrong separator, and saved with each line in one cell.
        lines = (row[0] if row else "" for row in rows)
        return _from_text(iter(lambda: list(islice(lines, _BLOCK_ROWS)), []), name, "xlsx", None)

    def blocks() -> Iterator[Block]:
        line = 1
        while batch := list(islice(rows, _BLOCK_ROWS)):
            yield Block(range(line, line + len(batch)), batch)
            line += len(batch)

    return Source(name, "xlsx", "", blocks(), notes)


def _from_text(
    batches: Iterator[list[str]], name: str, encoding: str, separator: str | None
) -> Source:
    head = next(batches, [])
    text = "".join(head)
    if not text.strip():
        raise InputError(f"{name}: is empty. Check that the export finished.")
    if len(_CONTROL.findall(text)) > 2 + len(text) / 100:
        raise InputError(f"{name}: is not text. Export it as CSV or xlsx, or give --encoding.")
    if declared := _DECLARED_SEPARATOR.fullmatch(head[0]):
        head[0] = ""
        separator = separator or declared[1]
    chosen = separator or detect_separator(head)

    def blocks() -> Iterator[Block]:
        line = 1
        for lines in chain([head], batches):
            block = Block(*split_lines(lines, chosen, line))
            if max(map(len, block.rows), default=0) > MAX_COLUMNS:
                raise InputError(f"{name}: has over {MAX_COLUMNS} columns. Export fewer channels.")
            yield block
            line += len(lines)

    return Source(name, encoding.removesuffix("-sig"), chosen, blocks(), [])


def _line_batches(file: IO[str], name: str) -> Iterator[list[str]]:
    try:
        while text := file.read(_BLOCK_CHARACTERS):
            text += file.readline(_LONGEST_LINE + 1)
            for _ in range(LONGEST_QUOTED_LINES):
                if text.count('"') % 2 == 0:
                    break
                text += file.readline(_LONGEST_LINE + 1)
            # Joined files repeat the byte-order mark, and old ones end with Ctrl-Z.
            text = text.replace("\ufeff", "").replace("\x1a", "").replace("\r", "")
            if "```" in text:  # pasted from Markdown
                text = re.sub(r"(?m)^```\w*$", "", text)
            lines = text.removesuffix("\n").split("\n")
            if max(map(len, lines)) > _LONGEST_LINE:
                raise InputError(
                    f"{name}: has a line of over {_LONGEST_LINE:,} characters, so it is no table. "
                    "Export it as CSV or xlsx."
                )
            yield [line.strip("\0") for line in lines] if "\0" in text else lines
    except UnicodeError as error:
        raise InputError(f"{name}: cannot be decoded ({error}). Give another --encoding.") from None
