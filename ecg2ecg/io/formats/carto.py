"""Biosense Webster CARTO 3 ECG export: a gain, names such as `V1(22)`, then integers."""

import re
from pathlib import Path

from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import tag_repeats
from ecg2ecg.io.parts.rows import read_samples
from ecg2ecg.leads import LIMB_ELECTRODES

MARK = r"(?im)^\W*ECG_Export_\d"

_RATE = 1000.0  # Fixed by the system. The file does not state it.
_CHANNEL = r"([^\s,;(][^(]{0,80})\((\d+)\)"


def read(path: Path, hints: Hints) -> Contents:
    lines = text.header_lines(path, 30)
    gain, _ = text.quantity(text.settings(lines, "="), "raw ecg to mv (gain)")
    at, _ = text.find_line(lines, f"(?!.*=){_CHANNEL}", "row of channel names such as V1(22)")
    labels, numbers = zip(*re.findall(_CHANNEL, lines[at]), strict=True)
    table = read_samples(path, at + 1, len(labels))
    names, units = tag_repeats(labels, numbers), ["mV"] * len(labels)
    limbs = [name for name, label in zip(names, labels, strict=True) if label in LIMB_ELECTRODES]
    return Contents(
        names, units, _RATE, table.length, lambda first, last: table.take(first, last) * gain, surface=limbs
    )
