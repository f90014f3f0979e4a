"""A device's markers with a table: in a column of their own, or in a file beside it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import text
from ecg2ecg.io.labels import marker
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


def decode(pieces: Iterable[np.ndarray]) -> Iterator[tuple[int, str]]:
    """Yield the row and the label of each word in a column. One that fills a run of rows counts once."""
    done, previous = 0, 0.0
    for piece in pieces:
        codes = np.where(np.isin(piece / _CODE, range(len(_LABELS))), piece / _CODE, 0)
        for row in np.flatnonzero((codes > 0) & (np.diff(codes, prepend=previous) != 0)).tolist():
            yield done + row, _LABELS[int(codes[row])]
        done, previous = done + len(piece), codes[-1]


def read_beside(table: Path) -> list[Annotation]:
    if not (path := table.with_suffix(SUFFIX)).is_file():
        return []
    found = []
    for number, row in enumerate(text.read_rows(path), start=1):
        time = text.number(row[0])
        if time is not None and math.isfinite(time) and len(row) > 1:
            found.append(Annotation(time, marker(row[1]) or "note"))
        elif number > 1:
            raise InputError(f"Row {number} of {path.name} is no time and marker. Correct or delete it.")
    return found


def append_beside(table: Path, annotations: Sequence[Annotation]) -> None:
    if rows := [f"{time:.6f},{label}\n" for time, label in annotations if label in MARKER_LABELS]:
        with table.with_suffix(SUFFIX).open("a", encoding="utf-8", newline="") as file:
            file.writelines(rows if file.tell() else [f"{HEADINGS}\n", *rows])
