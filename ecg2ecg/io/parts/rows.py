"""Rows of numbers in a text file, parsed a block at a time."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.parts.columns import Columns

_HEAD = 2**20  # values that decide what a column is
Converters = Mapping[int, Callable[[str], float]]


def ignore(cell: str) -> float:
    return math.nan


class RowParser:
    """Parses lines in the dialect of `sample`, the first of them.

    A column that is in `special` is read by the function given there, such as `ignore`.
    """

    def __init__(
        self, path: Path, sample: list[str], width: int, delimiter: str | None, special: Converters
    ) -> None:
        self._name, self._width, self._special = path.name, width, special
        self._delimiter = delimiter = delimiter or text.find_delimiter(sample)
        rows = [text.split(line, delimiter) for line in sample[: text.SAMPLE] if line.strip()]
        self._decimal_comma = _has_decimal_commas(rows, delimiter)
        self._padding = delimiter * (len(rows[0]) - width) if rows and delimiter != " " else ""
        # NumPy reads the columns of plain numbers. It hands us those with clocks, text or marks for gaps.
        self._converters: dict[int | str, Callable[[str], float]] = {
            column: self._convert
            for column, cells in enumerate(islice(zip(*rows, strict=False), width))
            if not all(re.fullmatch(r"[-+]?[\d.,]+([eE].*)?|(?i:nan)|", cell) for cell in cells)
        }
        self._converters.update(self._special.items())

    def parse(self, lines: list[str], position: int) -> np.ndarray:
        """Return `(width, rows)`. `position` is the number of the first line in its file."""
        values = self._quickly(lines) if any(map(text.bare, lines)) else None
        if values is None:
            numbered = enumerate(lines, position)
            kept = [
                self._carefully(line, at) for at, line in numbered if not _is_blank(line, self._delimiter)
            ]
            values = np.array(kept, dtype=float).reshape(-1, self._width)
        return values.T

    def _convert(self, cell: str) -> float:
        if (value := text.number(cell.strip(), self._decimal_comma)) is None:
            raise ValueError("text")
        return value

    def _quickly(self, lines: list[str]) -> np.ndarray | None:
        delimiter = self._delimiter
        if self._padding:
            lines = [line.removesuffix(self._padding) for line in lines]
        if delimiter != " ":
            lines = [
                delimiter.join(cell or "nan" for cell in line.split(delimiter))
                if line and 2 * delimiter in f"{delimiter}{line}{delimiter}"
                else line
                for line in lines
            ]
        if self._decimal_comma and delimiter != ",":
            lines = [line.replace(",", ".") for line in lines]
        try:
            values = np.loadtxt(
                lines,
                delimiter=delimiter.strip(" ") or None,
                comments=None,
                converters=self._converters,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        return values if values.shape == (len(lines) - lines.count(""), self._width) else None

    def _carefully(self, line: str, position: int) -> list[float | None]:
        cells, width = text.split(line, self._delimiter), self._width
        if not any(cells):
            return [math.nan] * width
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {position} of {self._name} has {len(cells)} values where {width} are expected. "
                "The file is truncated, or disagrees with its header: correct the line or export it again."
            )
        values = [text.number(cell, self._decimal_comma) for cell in cells[:width]]
        for column, convert in self._special.items():
            values[column] = convert(cells[column])
        if None in values:  # The cell is not quoted, since it may be a name or a date.
            raise InputError(
                f"Line {position} of {self._name} has no plain number in column {values.index(None) + 1}. "
                "Correct the cell, or empty it to mark a gap."
            )
        return values


def number_blocks(
    path: Path,
    first: int,
    width: int,
    delimiter: str | None = None,
    special: Converters | None = None,
    closing: str | None = None,
) -> Iterator[np.ndarray]:
    """Yield the table from line `first` (counted from 0) on, in blocks of `(width, rows)`.

    `closing` is a word that may stand on a line of its own at the end.
    """

    def rows(lines: list[str]) -> list[str]:
        return ["" if text.bare(line) == closing else line for line in lines] if closing else lines

    sample = rows(text.read_lines(path, first + text.SAMPLE)[first:])
    parser, seen = RowParser(path, sample, width, delimiter, special or {}), 0
    for chunk in text.chunks(path):
        skipped = max(first - seen, 0)
        yield parser.parse(rows(chunk[skipped:]), seen + skipped + 1)
        seen += len(chunk)


def peek(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """Return the start of a table as one array, and all its blocks again."""
    blocks, held, size = iter(blocks), [], 0
    for block in blocks:
        held.append(block)
        if (size := size + block.size) > _HEAD:
            break
    return np.hstack(held), chain(held, blocks)


def filled(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the blocks without their rows of empty cells."""
    for block in blocks:
        blank = np.isnan(block).all(axis=0)
        yield block[:, ~blank] if blank.any() else block


def read_samples(path: Path, first: int, width: int, expected: float | None = None) -> Columns:
    """Return the table of a recording system's export, checked against the length that its header states."""
    limits.check_shape(width - 1, int(expected or 0))  # One column may be the time.
    blocks = number_blocks(path, first, width)
    if expected is None:
        return Columns(filled(blocks))
    if (columns := Columns(blocks)).length != expected:
        columns = Columns(filled(block for _, block in columns.blocks()))
    check_length(path, columns.length, expected)
    return columns


def check_length(path: Path, held: int, stated: float) -> None:
    if held != stated:
        cause = "is truncated" if held < stated else "disagrees with its header"
        raise DamagedFile(f"{path.name} {cause}: it has {held} samples where {stated:.0f} are stated.")


def _is_blank(line: str, delimiter: str) -> bool:
    return line.startswith("# ") or not (line.strip() or (delimiter == "\t" and "\t" in line))


def _has_decimal_commas(rows: list[list[str]], delimiter: str) -> bool:
    marks: set[str] = set()
    for column, cells in enumerate(zip(*rows, strict=False), start=1):
        marked = [cell for cell in cells if re.fullmatch(r"[-+−]?\d*[.,]\d+([eE].*)?", cell)]
        grouped = all(re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
        if marked and grouped and any(re.fullmatch(r"[-+−]?\d{3}", cell) for cell in cells):
            raise InputError(
                f"In column {column}, {marked[0]} could have a decimal mark or a thousands separator. "
                "Save the file without thousands separators, or with a fixed number of decimals."
            )
        marks.update("," if "," in cell else "." for cell in marked)
    return marks == {","} or (not marks and delimiter == ";")
