"""A device's markers with a table: in a column of their own, or in a file beside it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import text
from ecg2ecg.io.formats.table.layout import Column, Layout, find_columns
from ecg2ecg.io.labels import marker, seconds
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.recording import MARKER_LABELS, Annotation

# A column of words would stop programs that expect only numbers, so we write them beside the table.
SUFFIX = ".markers.csv"
HEADINGS = "time,device_marker"
_NAMES = r"(.*[ _])?(markers?|events?|annotations?)([ _].*)?"
# While a table is parsed, a word stands as its place in this list, times a number that no signal reaches.
_LABELS, _CODE = ("", *MARKER_LABELS, "note"), 2.0**100


def is_marker_column(name: str, cells: Sequence[str]) -> bool:
    """Tell by its first filled cells, or else by its name, whether a column may hold markers."""
    numeric = any(abs(text.number(cell) or 0) > 0 for cell in cells)
    return any(map(marker, cells)) or (not numeric and bool(re.fullmatch(_NAMES, name, re.IGNORECASE)))


def code(cell: str) -> float:
    """Return the number in a cell, or the code of its word."""
    if (value := text.number(cell := cell.strip())) is not None:
        return value
    return _CODE * _LABELS.index(marker(cell) or "note")


def decode(table: Columns, column: int) -> Iterator[tuple[int, str]]:
    """Yield the row and the label of each word in a column. One that fills a run of rows counts once."""
    previous = 0.0
    for first, block in table.blocks():
        codes = np.where(np.isin(block[column] / _CODE, range(len(_LABELS))), block[column] / _CODE, 0)
        for row in np.flatnonzero((codes > 0) & (np.diff(codes, prepend=previous) != 0)).tolist():
            yield first + row, _LABELS[int(codes[row])]
        previous = codes[-1]


def read_beside(table: Path, start: float, rate: float) -> list[Annotation]:
    """Return the markers in the file beside a table. Sample 0 lies at the table's `start`."""
    if not (path := table.with_suffix(SUFFIX)).is_file():
        return []
    rows = text.read_rows(path)
    if not any(marker(cell) for row in rows for cell in row):
        if len(rows) > 1:
            warn(f"{path.name} has no marker such as VS or VP, so it is left out.")
        return []
    columns, values = _parse(rows)
    every = range(len(columns))
    numeric = [at for at in every if (np.abs(values[at]) < _CODE).any()]
    words = [at for at in every if np.isin(values[at] / _CODE, range(1, len(_LABELS) - 1)).any()]
    axis = max(numeric, key=lambda at: _likeness_to_time(columns[at], values[at]), default=None)
    if axis is None or not words or not (np.abs(values[axis]) < _CODE).all():
        raise InputError(f"A row of {path.name} has no plain number for its time. Correct or delete it.")
    name, unit = column = columns[axis]
    if numeric[1:] and not _is_time(column):
        warn(f"Column {axis + 1} of {path.name} is taken for the time. Head the right column `time`.")
    counts_samples = unit.casefold().startswith("sample") or (name and not unit and column.role == "counter")
    scale = seconds(unit) or seconds(name) or column.interval or 1
    times = start + values[axis] / rate if counts_samples else values[axis] * scale
    named = [at for at in words if re.fullmatch(_NAMES, columns[at].name, re.IGNORECASE)]
    return [
        Annotation(time, _LABELS[int(value / _CODE)])
        for at in named or words
        for time, value in zip(times.tolist(), values[at], strict=True)
        if value / _CODE in range(1, len(_LABELS))
    ]


def _parse(rows: list[list[str]]) -> tuple[list[Column], np.ndarray]:
    """Return the columns, and the `code` of each of their cells. Rows may differ in length."""
    first = next(at for at, row in enumerate(rows) if _is_event(row))
    above, events = ["\t".join(row) for row in rows[:first]], rows[first:]
    narrowest, widest = min(len(row) for row in events if any(map(marker, row))), max(map(len, events))
    columns = find_columns(Layout("\t", first, above, [["0"] * narrowest]), [""] * narrowest)
    columns = (columns + [Column("", "")] * widest)[:widest]
    return columns, np.array([[*map(code, row + [""] * (widest - len(row)))] for row in events]).T


def _is_event(row: list[str]) -> bool:
    return any(map(marker, row)) or (any(row[1:]) and code(row[0]) < _CODE)  # A missing number is NaN.


def _is_time(column: Column) -> bool:
    return column.role == "time" or bool(re.match("onset|sample", column.name.casefold()))


def _likeness_to_time(column: Column, values: np.ndarray) -> tuple[bool, ...]:
    """Rank a column by its heading, then by whether it rises as times do, and as row numbers do not."""
    steps = np.diff(values)
    rises = (steps > 0).all() and not (steps == 1).all()
    return column.role == "time", _is_time(column), bool(rises), column.perhaps_axis


def append_beside(table: Path, annotations: Sequence[Annotation]) -> None:
    if rows := [f"{time:.6f},{label}\n" for time, label in annotations if label in MARKER_LABELS]:
        with table.with_suffix(SUFFIX).open("a", encoding="utf-8", newline="") as file:
            file.writelines(rows if file.tell() else [f"{HEADINGS}\n", *rows])
