"""CSV, TSV and other text tables: a row of channel names, then one row for each sample."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import millivolts, printable
from ecg2ecg.io.time_stamps import steady_rate
from ecg2ecg.recording import Recording
from ecg2ecg.units import implied_unit

ORDER = 3
SUFFIXES = (".csv",)
# Other programs would trip over a comment in the table, so a file beside it marks a simulation.
_SIMULATED = ".simulated"
OPTIONAL_SUFFIXES = (_SIMULATED,)

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    "ns": 1e-9,
    "min": 60.0,
}
_SIGNAL_UNITS = r"mm ?hg|cmh2o|k?pa|%|bpm|nu|a\.?u\.?|adu|counts|°c|degc|ohms?|ma"
_STAMP_UNITS = r"samples?|[hms:.]{5,}"
_TIME = r"(elapsed|rel(ative)?|date)?[ _]?time([ _]?stamps?)?|time and date|t|elapsed|clock|zeit|temps|tiempo"
_COUNTER = r"|#|n|nr\.?|no\.?|row|index|idx|unnamed: 0|samples?([ _]?(#|no\.?|number|index|idx))?"
_PERHAPS_AXIS = r"time|stamp|zeit|temp[os]|tijd|sec|sample|index|frame|count|tick|^x$"
_PRIVATE = r"((patient|subject|record|case)[ _]?)?(id|name)|patient|subject|mrn|date|dob"
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_LEAST_RISE = 10  # rows
_DECIMALS = 6  # of mV


class _Column(NamedTuple):
    name: str
    unit: str

    @property
    def role(self) -> str:
        name = self.name.casefold()
        if millivolts(self.unit) or re.fullmatch(_SIGNAL_UNITS, self.unit.casefold()):
            return "signal"
        if re.fullmatch(_TIME, name) or name in _SECONDS:
            return "time"
        if re.fullmatch(_COUNTER, name):
            return "counter"
        return "private" if re.fullmatch(_PRIVATE, name) else "signal"

    @property
    def perhaps_axis(self) -> bool:
        """Whether the column is the time or a counter, should its values rise throughout."""
        hinted = re.search(_PERHAPS_AXIS, self.name.casefold()) and not self.unit
        return self.role == "signal" and bool(hinted or self.unit.casefold() in _SECONDS)


class _Layout(NamedTuple):
    """Where a table's parts are. `rows` are its first rows of numbers, which begin at line `first`."""

    delimiter: str
    first: int
    above: list[str]
    rows: list[list[str]]


def files(path: Path) -> list[Path]:
    return [path, path.with_suffix(_SIMULATED)] if text.opening(path) else []


def holds_signals(path: Path) -> bool:
    """Tell a recording from the licences, lists of records and tables of results that lie beside it."""
    try:
        layout = _layout(path)
    except InputError:
        return False
    cells = [cell for row in layout.rows for cell in row]
    numeric = sum(text.number(cell) is not None for cell in cells) >= 0.75 * len(cells)
    return numeric and len(layout.rows) >= 20 and bool(layout.above) and not path.match("*.beats.csv")


def read(path: Path, hints: Hints) -> Contents:
    layout = _layout(path)
    columns = _columns(layout, hints)
    limits.check_shape(len(columns) - 1, 0)
    cells = [[row[at] for row in layout.rows if any(row[at : at + 1])] for at in range(len(columns))]
    words = [at for at, some in enumerate(cells) if some and all(text.number(c) is None for c in some)]
    ignored = words + [at for at, column in enumerate(columns) if column.role == "private"]
    if ignored:
        numbers = ", ".join(str(at + 1) for at in sorted(set(ignored)))
        warn(f"Columns that hold text or identify the patient are left out: {numbers}.")
    values = text.read_numbers(path, layout.first, len(columns), layout.delimiter, ignored)

    clocks = [at for at, some in enumerate(cells) if some and text.is_clock(some[0])]
    roles = {at: "time" if at in clocks else c.role for at, c in enumerate(columns) if at not in ignored}
    timeless = "time" not in roles.values() and values.shape[1] >= _LEAST_RISE
    for at, role in roles.items():
        if role != "time" and (not columns[at].name or (timeless and columns[at].perhaps_axis)):
            roles[at] = _role_by_values(values[at], columns[at])
    signals, times, counters = ([at for at in roles if roles[at] == r] for r in ("signal", "time", "counter"))
    values = _without_blank_rows(values, signals, stamped=bool(times or counters))

    title = "\n".join(layout.above)
    rate, start = _stated_rate(title), 0.0
    if times and values.shape[1] > 1:
        rate, start = _time_axis(values[times[0]], columns[times[0]], times[0] in clocks, hints.rate or rate)
    elif counters and (jumps := np.flatnonzero(np.diff(values[counters[0]]) != 1)).size:
        raise InputError(
            f"Its sample numbers are uneven at sample {jumps[0] + 2}. "
            "Put missing rows back with empty cells, or delete that column."
        )
    unit = _stated_unit(layout)
    names = [columns[at].name for at in signals]
    units = [columns[at].unit or implied_unit(columns[at].name, values[at]) or unit for at in signals]
    simulated = path.suffix.lower() in SUFFIXES and path.with_suffix(_SIMULATED).is_file()
    return Contents.in_memory(values[signals], names, units, rate, start=start, simulated=simulated)


def _layout(path: Path) -> _Layout:
    lines = text.read_lines(path, 400)
    delimiter = text.find_delimiter([line for line in lines if text.bare(line)][-100:])
    rows = [text.split(line, delimiter) for line in lines]
    starts = [at for at, row in enumerate(rows) if _is_data(row)]
    # A lone number or date in the title is followed by more words than numbers.
    first = next((at for at in starts if sum(map(bool, rows[at])) > 1 or not _before_words(rows, at)), None)
    if first is None:
        raise InputError(
            "It has no rows of numbers. A table needs a row of channel names, then one row for each sample."
        )
    while first and len(rows[first - 1]) > 1 and not any(rows[first - 1]):
        first -= 1
    above = [line for line in lines[:first] if text.bare(line)]
    return _Layout(delimiter, first, above, [row for row in rows[first:] if any(row)])


def _is_data(row: list[str]) -> bool:
    """Numbers, as opposed to `Rate,1000` or `time,1,2,3`. A date counts neither way."""
    cells = [cell for cell in row if cell.strip("-") and not re.fullmatch(r"\d+([./-])\d+\1\d+", cell)]
    numbers = [cell for cell in cells if text.number(cell) is not None]
    if not numbers or 2 * len(numbers) < len(cells):
        return False
    return numbers[0] == cells[0] or (len(numbers) > 1 and not all(map(str.isdigit, numbers)))


def _before_words(rows: list[list[str]], at: int) -> bool:
    following = next((row for row in rows[at + 1 :] if any(row)), None)
    return following is not None and not _is_data(following)


def _columns(layout: _Layout, hints: Hints) -> list[_Column]:
    if not layout.above and hints.names:
        return [_Column(name, "") for name in hints.names]
    filled = max(at + 1 for row in layout.rows for at, cell in enumerate(row) if cell)
    width = min(filled, len(layout.rows[0]))
    rows = [_header_cells(line, layout.delimiter, width) for line in layout.above]
    # A spreadsheet pads a title with empty cells.
    if not (rows := [row for row in rows if len(row) >= width and (width < 3 or any(row[1:]))]):
        raise InputError(
            f"No row above line {layout.first + 1} names its {filled} columns. Add a row of channel names; "
            "or, if it is a CardioLab export, put its missing .inf file beside it."
        )
    if len(rows) > 1 and _is_data(rows[-1][1:]) and _heading(rows[-1][0]).role == "signal":
        raise InputError(f"Line {layout.first} has no plain number in column 1. Correct or delete the line.")
    names, units = rows[-1], list[str]()
    if len(rows) > 1 and (below := _units(rows[-1])):
        names, units = rows[-2], below
    elif len(rows) > 1 and all(_is_unit(unit) or not unit for unit in _units(rows[-2])):
        units = _units(rows[-2])
    columns = [_heading(cell) for cell in names]
    for at, unit in enumerate(units[: len(columns)]):
        columns[at] = _Column(columns[at].name, columns[at].unit or unit)
    while len(columns) > filled and not columns[-1].name:
        columns.pop()
    return columns


def _units(row: list[str]) -> list[str]:
    """The cells of a row of units; none for another row. A lone `V` is the lead."""
    units = [cell.strip("'()[]- ") for cell in row]
    mostly = 2 * sum(map(_is_unit, units)) >= sum(map(bool, units))
    return units if mostly and [unit for unit in units if _is_unit(unit) or not unit] != ["V"] else []


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r"^[#%]+ *(?=[^\W\d])", "", line).translate(_WIDE_BRACKETS)
    cells = text.split(line, delimiter)
    if delimiter != " " or len(cells) == width:
        return cells
    # Names may hold spaces if something wider parts them. Otherwise only a unit belongs to the word before.
    parted = re.split(r"\s*[,;\t]\s*|\s{2,}", line.strip())
    return parted if len(parted) == width else re.findall(r"\S+(?: [(\[]\S+)?", line)


def _is_unit(word: str) -> bool:
    word = word.casefold()
    return bool(millivolts(word) or word in _SECONDS or re.fullmatch(f"{_SIGNAL_UNITS}|{_STAMP_UNITS}", word))


def _heading(cell: str) -> _Column:
    """Part `II (uV)`, `II_uV` or `ABP [mmHg]` into name and unit. `V1(22)` and `Lead V` are only names."""
    cell = re.sub(r"^'(.*)'$|^'(?=\s*[=+\-@])", r"\1", cell)
    if match := re.fullmatch(r"(.*?) ?\[([^\d\[][^\[]*)\]", cell):
        return _Column(match[1], match[2])
    bracketed = re.fullmatch(r"(.*?) ?\((?:in )?([^(]+)\)", cell)
    match = bracketed or re.fullmatch(r"(.+?)(?: in |[- _/,:]+)([^- _/,:]{2,}|s)", cell)
    if match and _is_unit(match[2]):
        column = _Column(match[1], match[2])
        if bracketed or column.role != "signal" or column.unit.casefold() not in _SECONDS:
            return column
    return _Column(cell, "")


def _role_by_values(values: np.ndarray, column: _Column) -> str:
    steps = np.diff(values[np.abs(values) < 1e20])
    if not steps.size:
        return "signal" if column.name else "empty"
    if (steps < 0).any() or np.median(steps) <= 0:
        return "signal"
    return "counter" if np.median(steps) == 1 and column.unit.casefold() not in _SECONDS else "time"


def _without_blank_rows(values: np.ndarray, signals: list[int], stamped: bool) -> np.ndarray:
    """Without stamps, a row of empty cells is a gap, except at the ends of a table with no other gaps."""
    kept = np.flatnonzero(~np.isnan(values).all(axis=0))
    if len(kept) == values.shape[1]:
        return values
    if stamped or not kept.size:
        return values[:, kept]
    if np.isnan(values[signals][:, kept]).any():
        return values
    if empty := kept[-1] + 1 - kept[0] - len(kept):
        warn(f"Rows of empty cells are taken for gaps: {empty}. Delete them if they are only spacing.")
    return values[:, kept[0] : kept[-1] + 1]


def _stated_rate(title: str) -> float | None:
    match = re.search(r"(?i)\b(?:sampl\w+[ _](?:rate|frequency)|fs)\W+(\d+(?:\.\d+)?)[ ,;\t]*(k?)hz", title)
    return float(match[1]) * (1000 if match[2] else 1) if match else None


def _stated_unit(layout: _Layout) -> str:
    """From a title such as `Unit: V`, `Values in uV` or `Study (uV)`. `Sensing in V` means the ventricle."""
    title = "\n".join(line for line in layout.above[:-1] if len(re.findall(r"[(\[]", line)) < 2)
    phrase = r"(?i)\b(?:units?|(?:amplitude|value|voltage|signal|data)s?(?: are)? in)\b\W+(\w+)"
    words = re.findall(phrase, title) + re.findall(r"(?:\bin |[(\[])(\w\w+)", title)
    return next((word for word in words if millivolts(word)), "")


def _time_axis(stamps: np.ndarray, column: _Column, clock: bool, given: float | None) -> tuple[float, float]:
    """The rate, and the time of the first sample. A time of day or a date is not kept."""
    if (bad := np.flatnonzero(~(np.abs(stamps) < 1e20))).size:
        raise InputError(f"Sample {bad[0] + 1} has no time stamp. Fill it in, or delete the row.")
    if clock:  # Stamps such as 59:59.999 start again every hour, as others do at midnight or noon.
        wraps = (np.diff(stamps, prepend=stamps[0]) < -3000).cumsum()
        return steady_rate(np.unwrap(stamps, period=3600) if wraps[-1] else stamps, given), 0.0
    seconds = _SECONDS.get(column.unit.casefold()) or _SECONDS.get(column.name.casefold())
    if seconds is None:
        rate = steady_rate(stamps, given)
        scales = (1.0, 1e-3, 1e-6, 1e-9, 1 / given) if given else ()
        seconds = next((scale for scale in scales if given and abs(rate / scale / given - 1) < 0.01), None)
        if seconds is None and rate < 20:
            raise InputError(
                f"Its time column steps by {1 / rate:g}, which is too long for seconds. "
                "Put the unit in its heading, as in 'time (ms)', or give the matching --rate."
            )
    times = stamps * (seconds or 1.0)
    return steady_rate(times, given), float(times[0]) if abs(times[0]) < 1e7 else 0.0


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
                    path.with_suffix(_SIMULATED).write_text("The table of this name is simulated.\n")
            if block.samples:
                whole_ms = all(abs(x - round(x)) < 1e-7 for x in (1000 / block.rate, 1000 * block.start))
                time = _digits(block.time[:, None], 3 if whole_ms else 9)
                rows = np.hstack([time, _digits(block.signals.T, _DECIMALS)])
                rows[:, -1] = ord("\n")
                file.write(rows.tobytes().translate(None, b"\0"))

        yield append


def _written_heading(name: str, unit: str) -> str:
    """The name alone, unless it would be read back as something other than a channel in mV."""
    name = printable(name)
    plain = _heading(name) == (name, "") and _Column(name, "").role == "signal" and not implied_unit(name)
    plain = plain and text.number(name) is None
    return text.as_text(name if plain and unit == "mV" else f"{name} [{unit}]")


def _digits(values: np.ndarray, decimals: int) -> np.ndarray:
    """Rows of numbers as rows of characters: each number padded with zero bytes, then a comma.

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
