"""Where a text table's title, headings and first row of numbers are, and what its headings say."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.errors import InputError
from ecg2ecg.io import text
from ecg2ecg.io.labels import millivolts, seconds
from ecg2ecg.leads import is_intracardiac

_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_SIGNAL_UNITS = r"mm ?hg|cmh2o|k?pa|%|bpm|nu|a\.?u\.?|adu|counts|°c|degc|ohms?|ma"
_STAMP_UNITS = r"samples?|[hms:.]{5,}"
_TIME = r"(elapsed|rel(ative)?|date)?[ _]?time([ _]?stamps?)?|time and date|t|elapsed|clock|zeit|temps|tiempo"
_COUNTER = r"|#|n|nr\.?|no\.?|row|index|idx|unnamed: 0|samples?([ _]?(#|no\.?|number|index|idx|interval))?"
_PERHAPS_AXIS = (
    r"time|stamp|zeit|temp[os]|tijd|sec|sample|index|frame|count|tick|clock|epoch|packet|package|seq"
)
_PRIVATE = r"((patient|subject|record|case)[ _]?)?(id|name)|patient|subject|mrn|date|dob"
_INTERVAL = r"(\d*\.?\d+(?:e-\d\d?)?) ?sec"  # rdsamp's unit for a count of samples


class Column(NamedTuple):
    name: str
    unit: str

    @property
    def role(self) -> str:
        name = self.name.casefold()
        if millivolts(self.unit) or re.fullmatch(_SIGNAL_UNITS, self.unit.casefold()):
            return "signal"
        if self.interval or re.fullmatch(_COUNTER, name):
            return "counter"
        if re.fullmatch(_TIME, name) or seconds(name):
            return "time"
        return "private" if re.fullmatch(_PRIVATE, name) else "signal"

    @property
    def interval(self) -> float | None:
        """The seconds between samples, if the unit states them."""
        match = re.fullmatch(_INTERVAL, self.unit)
        return float(match[1]) if match else None

    @property
    def perhaps_axis(self) -> bool:
        """Whether the column is a clock or a counter, should its values behave like one."""
        hinted = re.search(_PERHAPS_AXIS, self.name.casefold()) and not self.unit
        return self.role == "signal" and bool(hinted or seconds(self.unit))


def is_unit(word: str) -> bool:
    other = re.fullmatch(f"{_SIGNAL_UNITS}|{_STAMP_UNITS}|{_INTERVAL}", word.casefold())
    return bool(millivolts(word) or seconds(word) or other)


def heading(cell: str) -> Column:
    """Part `II (uV)`, `II_uV` or `ABP [mmHg]` into name and unit. `V1(22)` and `Lead V` are only names."""
    cell = re.sub(r"^'(.*)'$|^'(?=\s*[=+\-@])", r"\1", cell)
    if match := re.fullmatch(r"(.*?) ?\[([^\d\[][^\[]*)\]", cell):
        return Column(match[1], match[2])
    bracketed = re.fullmatch(r"(.*?) ?\((?:in )?([^(]+)\)", cell)
    match = bracketed or re.fullmatch(r"(.+?)(?: in |[- _/,:]+)([^- _/,:]{2,}|s)", cell)
    if match and is_unit(match[2]) and not _is_a_site(match[1], match[2], cell):
        column = Column(match[1], match[2])
        if bracketed or column.role != "signal" or not seconds(column.unit):
            return column
    return Column(cell, "")


def _is_a_site(name: str, word: str, cell: str) -> bool:
    """Return whether the last word is the mitral annulus or valve, or the pulmonary artery, and no unit."""
    if word.casefold() in ("ma", "pa"):
        return word not in ("mA", "Pa")
    return cell == f"{name} MV" and is_intracardiac(name)


class Layout(NamedTuple):
    """Where a table's parts are. `rows` are its first rows of numbers, which begin at line `first`."""

    delimiter: str
    first: int
    above: list[str]
    rows: list[list[str]]


def find_layout(path: Path) -> Layout:
    """Find the first row of data, which is mostly numbers."""
    lines = text.read_lines(path, 400)
    delimiter = text.find_delimiter([line for line in lines if text.bare(line)][-100:])
    rows = [text.split(line, delimiter) for line in lines]
    starts = [at for at, row in enumerate(rows) if _is_data(row)]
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
