"""BIOPAC AcqKnowledge text: the interval, a label and a unit for each channel, `CH1 CH2 …`, counts, data."""

import re
from pathlib import Path

from ecg2ecg.errors import DamagedFile, warn
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.rows import read_samples
from ecg2ecg.io.parts.time_stamps import rate_of, without_date

_INTERVAL = r"([\d.,]{1,30}(?:[eE][-+]?\d\d?)?)[ ,;\t]*(\w+)/sample"
_COUNT = r"(\d{1,9})[ ,;\t]+channels?"
_TITLES = r"(?:(?!CH\d)(\w+)[ ,;\t]+)?CH\d+(?:[ ,;\t]+CH\d+)*"


def files(path: Path) -> list[Path]:
    lines = "\n".join(filter(None, map(text.bare, text.opening(path).splitlines())))
    return [path] if re.search(rf"(?im)^{_INTERVAL}\n{_COUNT}$", lines) else []


def read(path: Path, hints: Hints) -> Contents:
    lines = text.header_lines(path, 5000)
    _, interval = text.find_line(lines, f"{_INTERVAL}$", "sampling interval")
    above, count = text.find_line(lines, f"{_COUNT}$", "count of channels")
    channels = int(count[1])
    below, titles = text.find_line(lines, f"{_TITLES}$", "row such as CH1 CH2", above + 1 + 2 * channels)
    described = lines[above + 1 : below]
    if len(described) != 2 * channels:
        described = list(filter(None, described))
    if len(described) != 2 * channels or len(re.findall(r"(?i)\bCH\d+", titles[0])) != channels:
        raise DamagedFile(f"It announces {channels} channels, but describes another number.")

    first, _ = text.find_line(lines, ".", "rows of samples", below + 1)
    counts = _counts(lines[first], channels)
    if len({*counts}) > 1:
        warn("Its channels differ in length or rate. Rows are read as they stand, and empty cells as gaps.")
    timed = bool(titles[1])
    table = read_samples(path, first + bool(counts), timed + channels, max(counts, default=None))
    start = float(table.take(0, 1)[0, 0]) * (seconds(titles[1]) or 0) if timed and table.length else 0.0
    return Contents(
        described[::2],
        described[1::2],
        rate_of((text.number(interval[1]) or 0) * (seconds(interval[2]) or 0)),
        table.length,
        lambda first, last: table.take(first, last)[timed:],
        start=without_date(start),
    )


def _counts(line: str, channels: int) -> list[int]:
    """Return the samples of each channel; none if the line is data, as in older versions."""
    cells = re.split(r"[\s,;]+", re.sub(r"(?i) *samples?", "", line).lstrip(",; \t"))
    counted = len(cells) == channels and all(re.fullmatch(r"[1-9]\d{0,11}", cell) for cell in cells)
    return list(map(int, cells)) if counted else []
