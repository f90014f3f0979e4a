"""Polar Sensor Logger: the phone's clock, the sensor's, perhaps a third, and `ecg [uV]`."""

from pathlib import Path

from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.table.layout import heading
from ecg2ecg.io.parts.rows import filled, ignore, number_blocks
from ecg2ecg.io.parts.time_stamps import by_clock

MARK = r'(?im)^[" ]*Phone timestamp[" ]*([;,\t])[" ]*sensor timestamp \[ns\].*ecg \[.*'


def read(path: Path, hints: Hints) -> Contents:
    at, titles = text.find_line(text.read_lines(path, 4096), MARK, "row of titles")
    columns = [heading(cell) for cell in text.split(titles[0], titles[1]) if cell]
    signals = [row for row, column in enumerate(columns) if "timestamp" not in column.name.casefold()]
    blocks = filled(number_blocks(path, at + 1, len(columns), titles[1], {0: ignore}))
    # The phone stamps a packet when it arrives. Only the sensor's clock is steady.
    table, rate, _ = by_clock((block[[1, *signals]] for block in blocks), 1e-9)
    labels, units = [columns[row].name for row in signals], [columns[row].unit or "uV" for row in signals]
    return Contents(labels, units, rate, table.length, table.take)
