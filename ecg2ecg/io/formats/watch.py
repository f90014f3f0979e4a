"""The Apple Watch's ECG: `key,value` lines in the user's language, then one value on each line."""

import re
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import millivolts

# The keys are translated, so each line is known by its value.
_RATE = r"[^\d,;\t]+[,;\t] *(\d{2,4})(?:[.,;\t] ?(\d+))?\s*(?:hertz|hz|герц|Гц|赫兹|赫茲|ヘルツ|헤르츠)"
_SETTING = r"[^\d,;\t]+[,;\t] *([^,;\t]+)"
_VALUE = r"[-+−]?\d+(?:[.,;\t] ?\d+)?"


def files(path: Path) -> list[Path]:
    return [path] if _header([text.bare(line) for line in text.opening(path).splitlines()]) else []


def _header(lines: list[str]) -> tuple[float, str, int] | None:
    """Return the rate, the unit and the first line of values, if the lines are in this layout."""
    filled = [(at, line) for at, line in enumerate(lines[:60]) if line]
    rates = [match for _, line in filled if (match := re.fullmatch(_RATE, line, re.IGNORECASE))]
    for (_, above), (_, line), (first, below) in zip(filled, filled[1:], filled[2:], strict=False):
        lead, unit = re.fullmatch(_SETTING, above), re.fullmatch(_SETTING, line)
        named = lead and re.search(r"(?<![A-Za-z])[IⅠ1](?![A-Za-z\d])", lead[1])
        if rates and named and unit and millivolts(unit[1]) and re.fullmatch(_VALUE, below):
            return float(f"{rates[0][1]}.{rates[0][2] or 0}"), unit[1], first
    return None


def read(path: Path, hints: Hints) -> Contents:
    lines = [text.bare(line) for chunk in text.chunks(path) for line in chunk]
    if not (header := _header(lines)):
        raise DamagedFile("Its header is damaged.")
    rate, unit, first = header
    cells = {at: line for at, line in enumerate(lines[first:], first + 1) if line}
    values = [text.number(re.sub("[,;\t] ?", ",", cell)) for cell in cells.values()]
    if None in values:
        raise DamagedFile(f"Line {list(cells)[values.index(None)]} has no plain number.")
    # A spreadsheet takes an unquoted decimal comma for a delimiter, and then saves 55,037 as 55,37.
    decimals = [parts[1] for cell in cells.values() if len(parts := re.split("[,;\t] ?", cell)) > 1]
    mixed = decimals and any("." in cell for cell in cells.values())
    if mixed or (len(decimals) > 200 and not any(re.match(r"0\d", digits) for digits in decimals)):
        raise InputError("A spreadsheet has changed its decimal marks. Use the file as it was exported.")
    return Contents.of_channel("I", unit, rate, np.array(values))
