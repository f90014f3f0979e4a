"""Bard (Boston Scientific) LabSystem Pro: `[Header]`, a block for each channel, `[Data]`, 16-bit integers."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.parts.rows import read_samples

_FULL_SCALE = 32768


def files(path: Path) -> list[Path]:
    return [path] if re.search(r"(?is)\[header\].*channels exported", text.opening(path)) else []


def read(path: Path, hints: Hints) -> Contents:
    lines = [text.bare(line) for line in text.read_lines(path)]
    end = next((at for at, line in enumerate(lines) if line.casefold() == "[data]"), None)
    if end is None:
        raise InputError("It is truncated: it has no [Data] section. Export it again.")
    starts = [at for at, line in enumerate(lines[:end]) if line.casefold().startswith("channel #")]
    header, *channels = (text.settings(lines[a:b], ":") for a, b in pairwise([0, *starts, end]))
    count, _ = text.quantity(header, "channels exported")
    samples, _ = text.quantity(header, "samples per channel")
    limits.check_shape(int(count), int(samples))
    if len(channels) != count:
        raise InputError(f"It announces {count:g} channels but describes {len(channels)}. Export it again.")
    rates = {text.hertz(part, "sample rate") for part in (header, *channels) if "sample rate" in part}
    if len(rates) > 1:
        raise InputError("Its header states several sample rates. Export channels of one rate together.")
    ranges, units = zip(*(text.quantity(channel, "range") for channel in channels), strict=True)
    table = read_samples(path, end + 1, len(channels), samples)
    steps = np.array(ranges)[:, None] / _FULL_SCALE
    labels = [channel.get("label", "") for channel in channels]
    rate = min(rates, default=None)
    return Contents(labels, units, rate, table.length, lambda first, last: table.take(first, last) * steps)
