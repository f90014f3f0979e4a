"""Bard (Boston Scientific) LabSystem Pro: `[Header]`, a block for each channel, `[Data]`, 16-bit integers."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.parts.rows import read_samples

MARK = r"(?is)\[header\].*channels exported"

_FULL_SCALE = 32768


def read(path: Path, hints: Hints) -> Contents:
    lines = text.header_lines(path)
    end, _ = text.find_line(lines, r"\[data\]$", "[Data] section")
    starts = [at for at, line in enumerate(lines[:end]) if line.casefold().startswith("channel #")]
    header, *channels = (text.settings(lines[a:b], ":") for a, b in pairwise([0, *starts, end]))
    count, _ = text.quantity(header, "channels exported")
    samples, _ = text.quantity(header, "samples per channel")
    if len(channels) != count:
        raise DamagedFile(f"It announces {count:g} channels but describes {len(channels)}.")
    rates = {text.hertz(part, "sample rate") for part in (header, *channels) if "sample rate" in part}
    if len(rates) > 1:
        raise InputError("Its header states several sample rates. Export channels of one rate together.")
    ranges, units = zip(*(text.quantity(channel, "range") for channel in channels), strict=True)
    table = read_samples(path, end + 1, len(channels), samples)
    steps = np.array(ranges)[:, None] / _FULL_SCALE
    labels = [channel.get("label", "") for channel in channels]
    rate = min(rates, default=None)
    return Contents(labels, units, rate, table.length, lambda first, last: table.take(first, last) * steps)
