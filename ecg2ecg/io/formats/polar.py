"""Polar Sensor Logger: the phone's clock, the sensor's, perhaps a third, and `ecg [uV]`."""

import re
from pathlib import Path

from ecg2ecg.errors import InputError
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.table.headings import heading
from ecg2ecg.io.parts.rows import filled, number_blocks
from ecg2ecg.io.parts.time_stamps import by_clock

_TITLES = r'(?im)^[" ]*Phone timestamp[" ]*([;,\t])[" ]*sensor timestamp \[ns\].*ecg \[.*'


def files(path: Path) -> list[Path]:
    return [path] if re.search(_TITLES, text.opening(path)) else []


def read(path: Path, hints: Hints) -> Contents:
    lines = enumerate(text.read_lines(path, 4096))
    if not (found := [(at, match) for at, line in lines if (match := re.match(_TITLES, line))]):
        raise InputError("Its row of titles is damaged. Copy it again.")
    at, titles = found[0]
    columns = [heading(cell) for cell in text.split(titles[0], titles[1]) if cell]
    signals = [row for row, column in enumerate(columns) if "timestamp" not in column.name.casefold()]
    blocks = filled(number_blocks(path, at + 1, len(columns), titles[1], ignored=[0]))
    # The phone stamps a packet when it arrives. Only the sensor's clock is steady.
    table, rate = by_clock((block[[1, *signals]] for block in blocks), 1e-9)
    labels, units = [columns[row].name for row in signals], [columns[row].unit or "uV" for row in signals]
    return Contents(labels, units, rate, table.length, table.take)
