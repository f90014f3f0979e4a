"""Writing CSV."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecg2ecg.atomic import has_mark
from ecg2ecg.io import text
from ecg2ecg.io.formats.table import markers
from ecg2ecg.io.formats.table.layout import Column, heading
from ecg2ecg.io.labels import printable
from ecg2ecg.leads import implied_unit
from ecg2ecg.recording import Recording

# Other programs would trip over a comment in the table, so a file beside it marks a simulation.
SIMULATED = ".simulated"
_SIMULATED_TEXT = "The table of this name is simulated."
OPTIONAL_SUFFIXES = (SIMULATED, markers.SUFFIX)
_DECIMALS = 6  # of mV


@contextmanager
def writer(path: Path) -> Iterator[Callable[[Recording], None]]:
    with path.open("wb") as file:

        def append(block: Recording) -> None:
            if not file.tell():
                header = io.StringIO()
                headings = map(_written_heading, block.names, block.units)
                csv.writer(header, lineterminator="\n").writerow(["time", *headings])
                file.write(header.getvalue().encode())
                if block.simulated:
                    path.with_suffix(SIMULATED).write_text(f"{_SIMULATED_TEXT}\n")
            markers.append_beside(path, block.annotations)
            if block.samples:
                whole_ms = all(abs(x - round(x)) < 1e-7 for x in (1000 / block.rate, 1000 * block.start))
                time = _digits(block.time[:, None], 3 if whole_ms else 9)
                rows = np.hstack([time, _digits(block.signals.T, _DECIMALS)])
                rows[:, -1] = ord("\n")
                file.write(rows.tobytes().translate(None, b"\0"))

        yield append


def foreign_files(path: Path) -> list[Path]:
    marks = {path.with_suffix(SIMULATED): _SIMULATED_TEXT, path.with_suffix(markers.SUFFIX): markers.HEADINGS}
    return [file for file, mark in marks.items() if file.is_file() and not has_mark(file, mark)]


def _written_heading(name: str, unit: str) -> str:
    """Return the name alone, unless it would be read back as something other than a channel in mV."""
    name = printable(name)
    plain = heading(name) == (name, "") and Column(name, "").role == "signal" and not implied_unit(name)
    plain = plain and text.number(name) is None
    return text.as_text(name if plain and unit == "mV" else f"{name} [{unit}]")


def _digits(values: np.ndarray, decimals: int) -> np.ndarray:
    """Return rows of numbers as rows of characters: each number padded with zero bytes, then a comma.

    Python's own formatting is several times slower.
    """
    missing = np.isnan(values)
    scaled = np.rint(np.where(missing, 0, values) * 10.0**decimals)
    largest = int(np.abs(scaled).max())
    rest = np.abs(scaled).astype(np.min_scalar_type(largest))
    places = max(len(str(largest)), decimals + 1)
    characters = [np.full(values.shape, ord(","), np.uint8)]
    for place in range(places):
        if place == decimals:
            characters.append(np.full(values.shape, ord("."), np.uint8))
        higher = rest // 10
        digit = (rest - 10 * higher).astype(np.uint8) + ord("0")
        characters.append(digit if place <= decimals else digit * (rest > 0))
        rest = higher
    characters.append((scaled < 0) * np.uint8(ord("-")))
    cells = np.stack(characters[::-1], axis=-1)
    cells[missing, :-1] = 0
    return cells.reshape(len(values), -1)
