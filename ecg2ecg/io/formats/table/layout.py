"""Where the parts of a text table are: the title, the names, the units and the first row of numbers."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.errors import InputError
from ecg2ecg.io import text
from ecg2ecg.io.formats.table.headings import Column, heading, is_unit
from ecg2ecg.io.labels import millivolts

_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")


class Layout(NamedTuple):
    """Where a table's parts are. `rows` are its first rows of numbers, which begin at line `first`."""

    delimiter: str
    first: int
    above: list[str]
    rows: list[list[str]]


def find_layout(path: Path, is_data: Callable[[list[str]], bool] | None = None) -> Layout:
    """Find the first row of data, which is mostly numbers unless `is_data` has another rule."""
    lines = text.read_lines(path, 400)
    delimiter = text.find_delimiter([line for line in lines if text.bare(line)][-100:])
    rows = [text.split(line, delimiter) for line in lines]
    starts = [at for at, row in enumerate(rows) if (is_data or _is_data)(row)]
    # A lone number or date in the title is followed by more words than numbers.
    first = next((at for at in starts if sum(map(bool, rows[at])) > 1 or not _before_words(rows, at)), None)
    if first is None:
        raise InputError(
            "It is no export that ecg2ecg knows, and has no rows of numbers. "
            "A table needs a row of channel names, then one row for each sample."
        )
    while first and len(rows[first - 1]) > 1 and not any(rows[first - 1]):
        first -= 1
    above = [line for line in lines[:first] if text.bare(line)]
    return Layout(delimiter, first, above, [row for row in rows[first:] if any(row)])


def _is_data(row: list[str]) -> bool:
    """Return whether a row is data, unlike `Rate,1000` or `time,1,2,3`. A date counts neither way."""
    cells = [cell for cell in row if cell.strip("-") and not re.fullmatch(r"\d+([./-])\d+\1\d+", cell)]
    numbers = [cell for cell in cells if text.number(cell) is not None]
    if not numbers or 2 * len(numbers) < len(cells):
        return False
    return numbers[0] == cells[0] or (len(numbers) > 1 and not all(map(str.isdigit, numbers)))


def _before_words(rows: list[list[str]], at: int) -> bool:
    following = next((row for row in rows[at + 1 :] if any(row)), None)
    return following is not None and not _is_data(following)


def find_columns(layout: Layout, given: Sequence[str] | None) -> list[Column]:
    """Return the columns as the table names them, or else as the user does."""
    filled = max(at + 1 for row in layout.rows for at, cell in enumerate(row) if cell)
    width = min(filled, len(layout.rows[0]))
    rows = [_header_cells(line, layout.delimiter, width) for line in layout.above]
    # A spreadsheet pads a title with empty cells.
    if not (rows := [row for row in rows if len(row) >= width and (width < 3 or any(row[1:]))]):
        if given and not filled <= len(given) <= max(filled, len(layout.rows[0])):
            raise InputError(f"{len(given)} names do not fit {filled} columns. Give one for each.")
        if given:
            return [Column(name, "") for name in given]
        raise InputError(
            f"No row above line {layout.first + 1} names its {filled} columns. Add a row of channel names, "
            "or give --names; or, if it is a CardioLab export, put its missing .inf file beside it."
        )
    if len(rows) > 1 and _is_data(rows[-1][1:]) and heading(rows[-1][0]).role == "signal":
        raise InputError(f"Line {layout.first} has no plain number in column 1. Correct or delete the line.")
    names, units = rows[-1], list[str]()
    if len(rows) > 1 and (below := _units(rows[-1])):
        names, units = rows[-2], below
    elif len(rows) > 1 and all(is_unit(unit) or not unit for unit in _units(rows[-2])):
        units = _units(rows[-2])
    columns = [heading(cell) for cell in names]
    for at, unit in enumerate(units[: len(columns)]):
        columns[at] = Column(columns[at].name, columns[at].unit or unit)
    while len(columns) > filled and not columns[-1].name:
        columns.pop()
    return columns


def _units(row: list[str]) -> list[str]:
    """Return the cells of a row of units; none for another row. A lone `V` is the lead."""
    units = [cell.strip("'()[]- ") for cell in row]
    mostly = 2 * sum(map(is_unit, units)) >= sum(map(bool, units))
    return units if mostly and [unit for unit in units if is_unit(unit) or not unit] != ["V"] else []


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"^[#%]+ *(?=[^\W\d])", "", line).translate(_WIDE_BRACKETS)
    cells = text.split(line, delimiter)
    if delimiter != " " or len(cells) == width:
        return cells
    # Names may hold spaces if something wider parts them. Otherwise only a unit belongs to the word before.
    parted = re.split(r"\s*[,;\t]\s*|\s{2,}", line.strip())
    return parted if len(parted) == width else re.findall(r"\S+(?: [(\[]\S+)?", line)


def stated_rate(layout: Layout) -> float | None:
    title = "\n".join(layout.above)
    match = re.search(r"(?i)\b(?:sampl\w+[ _](?:rate|frequency)|fs)\W+(\d+(?:\.\d+)?)[ ,;\t]*(k?)hz", title)
    return float(match[1]) * (1000 if match[2] else 1) if match else None


def stated_unit(layout: Layout) -> str:
    """Return the unit in a title such as `Unit: V`, `Values in uV` or `Study (uV)`, not `Sensing in V`."""
    title = "\n".join(line for line in layout.above[:-1] if len(re.findall(r"[(\[]", line)) < 2)
    phrase = r"(?i)\b(?:units?|(?:amplitude|value|voltage|signal|data)s?(?: are)? in)\b\W+(\w+)"
    words = re.findall(phrase, title) + re.findall(r"(?:\bin |[(\[])(\w\w+)", title)
    return next((word for word in words if millivolts(word)), "")
