"""The OpenBCI GUI's text: `%` lines, then a sample index, the channels in µV, and other columns."""

import re
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.rows import filled, ignore, number_blocks, peek
from ecg2ecg.io.parts.time_stamps import with_gaps

MARK = r'(?im)^\s*"?% ?OpenBCI'

_WRAP = 256
_BOARD_SIZES = (4, 8, 16)  # channels


def read(path: Path, hints: Hints) -> Contents:
    lines = text.read_lines(path, 50)
    header = text.settings([text.bare(line).lstrip("%") for line in lines], "=")
    first, _ = text.find_line(lines, r'[\s"]*\d+([.,]0*)?[\s"]*[,;\t].*\w', "rows of samples")
    delimiter = text.find_delimiter(lines[first:])
    cells = text.split(text.bare(lines[first]) if '"' not in lines[first] else lines[first], delimiter)
    titles = [
        cell for line in lines[:first] for cell in text.split(line, delimiter) if cell.startswith("EXG")
    ]
    if titles or "number of channels" in header:
        count = len(titles) or int(text.quantity(header, "number of channels")[0])
    else:  # Early versions state neither. Up to three columns of acceleration, and a clock, may follow.
        filled_cells = len(cells) - text.is_clock(cells[-1])
        count = max((size for size in _BOARD_SIZES if size < filled_cells), default=4)
    limits.check_shape(count, 0)
    if not 0 < count < len(cells):
        raise DamagedFile(f"Its rows are too short for {count} channels.")
    others = {at: ignore for at in range(count + 1, len(cells)) if not re.fullmatch(r"[-\d.,E]+", cells[at])}
    blocks = number_blocks(path, first, len(cells), delimiter, others)
    head, blocks = peek(filled(block[: count + 1] for block in blocks))

    # The index rises by 1, or by 2 with 16 channels. The Ganglion board's keeps no such rule.
    moves = np.diff(head[0]) % _WRAP
    stride = np.median(moves) if moves.size else 0
    steady = stride in (1, 2) and (moves == stride).mean() > 0.8
    if steady and (head[0].max() > 201 or (np.diff(head[0]) >= 0).all()):
        table = with_gaps(blocks, lambda steps: np.maximum(steps % _WRAP // stride, 1))
    else:
        table = Columns(block[1:] for block in blocks)
    labels = titles or [f"EXG Channel {at}" for at in range(count)]
    rate = text.hertz(header, "sample rate") if "sample rate" in header else None
    return Contents(labels, ["uV"] * count, rate, table.length, table.take)
