"""Text as people and spreadsheets save it: any encoding, line end, delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = (";", "\t", "|", ",", " ")  # A space stands for any run of white space.
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "-", "--"}
_CLOCK = re.compile(
    r"\[?(?:(?:[\d./-]{8,10}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}),?[ T]+)?"
    r"(?:0 days )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+|:\d{3})?)"
    r"(?: ?[AaPp][Mm]| ?Z| ?UTC| ?[+-]\d\d:?\d\d| [\d./-]{8,10})?\]?"
)
SAMPLE = 200  # lines that decide a table's dialect


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def opening(path: Path) -> str:
    """Return the first few lines of a file, to recognize it by. Empty if it is not text."""
    start = first_bytes(path, 4096)
    text = io.TextIOWrapper(io.BytesIO(start), _encoding(start), errors="replace").read()
    return "" if re.search(r"[\x00-\x08\x0e-\x19]", text) else text


def open_text(path: Path) -> TextIO:
    return path.open(encoding=_encoding(first_bytes(path, 2**20)), errors="replace")


def chunks(path: Path) -> Iterator[list[str]]:
    """Yield all lines, a few thousand at a time."""
    with open_text(path) as file:
        while chunk := file.read(2**18) + file.readline(limits.LINE_LENGTH + 1):
            lines = chunk.replace("\x1a", "").removesuffix("\n").split("\n")
            if max(map(len, lines)) > limits.LINE_LENGTH:
                raise InputError(
                    f"A line is longer than the limit of {limits.LINE_LENGTH:,} characters. "
                    "Save it with one row for each sample and one column for each channel."
                )
            yield lines


def read_lines(path: Path, count: int = 20_000) -> list[str]:
    """Return the first `count` lines: by default, enough for any header."""
    return list(islice((line for lines in chunks(path) for line in lines), count))


def bare(line: str) -> str:
    """Return a header line without the quotes and the empty cells that a spreadsheet adds."""
    return line.replace('"', "").strip().rstrip(",;\t ")


def header_lines(path: Path, count: int = 20_000) -> list[str]:
    return [bare(line) for line in read_lines(path, count)]


def find_line(lines: Sequence[str], pattern: str, what: str, first: int = 0) -> tuple[int, re.Match[str]]:
    """Return the index and the match of the first line from `first` on that begins with the pattern."""
    for at in range(first, len(lines)):
        if match := re.match(pattern, lines[at], re.IGNORECASE):
            return at, match
    raise DamagedFile(f"It is truncated, or has no {what}.")


def settings(lines: Sequence[str], separator: str) -> dict[str, str]:
    """Return a header's `key = value` lines, with keys in lower case. The first of a repeated key counts."""
    pairs = (bare(line).partition(separator) for line in reversed(lines) if separator in line)
    return {" ".join(key.casefold().split()): value.strip(",;\t ") for key, _, value in pairs}


def quantity(header: dict[str, str], *keys: str) -> tuple[float, str]:
    """Return the positive number and the unit in a setting such as `2000 Hz`, under any of its keys."""
    value = next((header[key] for key in keys if key in header), "")
    match = re.fullmatch(r"(\d{0,12}[.,]?\d{1,12}(?:[eE][-+]?\d\d?)?)[\s,;]*([^\d.,]*)", value)
    if not match or re.fullmatch(r"[1-9]\d*,\d{3}", match[1]) or not float(match[1].replace(",", ".")):
        raise DamagedFile(f"Its header has no plain, positive number for {keys[0]!r}.")
    return float(match[1].replace(",", ".")), match[2]


def hertz(header: dict[str, str], key: str) -> float:
    value, unit = quantity(header, key)
    return value * (1000 if unit.casefold() == "khz" else 1)


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def number(cell: str, decimal_comma: bool = True) -> float | None:
    """Return a cell's value: NaN if it is missing, seconds for a clock stamp, and None for text."""
    try:
        return float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        pass
    if cell.casefold() in _MISSING:
        return math.nan
    if (plain := cell.replace("−", "-").strip("'")) != cell:
        return number(plain, decimal_comma)
    if clock := _CLOCK.fullmatch(cell):
        return float(clock[1] or 0) * 3600 + float(clock[2]) * 60 + float(re.sub("[,:]", ".", clock[3]))
    return None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell.strip("'")) is not None


def find_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter under which the greatest share of the cells are numbers."""
    sample = [line for line in lines[:SAMPLE] if line.strip()]

    def share(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in sample]
        if delimiter != " " and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        shares = [sum(number(cell) is not None for cell in row) / len(row) for row in rows if row]
        return float(np.median(shares or [0])) + 0.3 * (delimiter in ";\t|") + 0.1 * (delimiter == ",")

    return max(_DELIMITERS, key=share)


def read_rows(path: str | Path) -> list[list[str]]:
    """Return the cells of a small text table, without its blank rows."""
    try:
        lines = [line for chunk in chunks(Path(path)) for line in chunk if bare(line)]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if lines and re.fullmatch("sep=.", lines[0]):
        lines = lines[1:]

    def evidence(delimiter: str) -> int:
        return sum(len(split(line, delimiter)) > 1 for line in lines[:SAMPLE])

    delimiter = max(";\t,", key=evidence)
    return [split(line, delimiter) for line in lines]


def as_text(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    formula = re.match(r"\s*[=+\-@]|[\t\r]", cell) and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell)
    return f"'{cell}" if formula else cell


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file in which a spreadsheet runs no cell as a formula. None is an empty cell."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        cells = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows(cells)
