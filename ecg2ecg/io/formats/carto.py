"""Biosense Webster CARTO 3 ECG export: a gain, names such as `V1(22)`, then integers."""

import re
from pathlib import Path

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import tag_repeats
from ecg2ecg.io.parts.rows import read_samples
from ecg2ecg.leads import LIMB_ELECTRODES

_RATE = 1000.0  # Fixed by the system. The file does not state it.
_CHANNEL = re.compile(r"([^\s,;(][^(]{0,80})\((\d+)\)")


def files(path: Path) -> list[Path]:
    return [path] if re.search(r"(?im)^\W*ECG_Export_\d", text.opening(path)) else []


def read(path: Path, hints: Hints) -> Contents:
    lines = [text.bare(line) for line in text.read_lines(path, 30)]
    gain, _ = text.quantity(text.settings(lines, "="), "raw ecg to mv (gain)")
    at = next((at for at, line in enumerate(lines) if "=" not in line and _CHANNEL.match(line)), None)
    if at is None:
        raise InputError("It is truncated, or has no row of channel names such as V1(22). Export it again.")
    labels, numbers = zip(*_CHANNEL.findall(lines[at]), strict=True)
    limits.check_shape(len(labels), 0)
    table = read_samples(path, at + 1, len(labels))
    names, units = tag_repeats(labels, numbers), ["mV"] * len(labels)
    limbs = [name for name, label in zip(names, labels, strict=True) if label in LIMB_ELECTRODES]
    return Contents(
        names, units, _RATE, table.length, lambda first, last: table.take(first, last) * gain, surface=limbs
    )
