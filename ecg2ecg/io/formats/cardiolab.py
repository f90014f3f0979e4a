"""GE CardioLab (Prucka): `x.inf` lists the channels, and `x.txt` holds them in mV."""

import re
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import tag_repeats
from ecg2ecg.units import implied_unit

# A voltage is high-passed and stays around zero. A channel whose median is above this is a pressure.
_LEAST_PRESSURE = 6.0


def files(path: Path) -> list[Path]:
    header = _beside(path, ".inf") if path.suffix.lower() == ".txt" else path
    if header.is_file() and re.search(r"(?i)points\s+for\s+each\s+channel\s*=", text.opening(header)):
        return [header, _beside(header, ".txt")]
    return []


def _beside(path: Path, suffix: str) -> Path:
    upper = path.with_suffix(suffix.upper())
    return upper if upper.is_file() and not path.with_suffix(suffix).is_file() else path.with_suffix(suffix)


def read(path: Path, hints: Hints) -> Contents:
    lines = text.read_lines(path)
    header = text.settings(lines, "=")
    count, _ = text.quantity(header, "number of channel", "number of channels")
    samples, _ = text.quantity(header, "points for each channel")
    limits.check_shape(int(count), int(samples))
    listed = [match for line in lines if (match := re.fullmatch(r"(\d+)(?:[\s,;]+(.*))?", text.bare(line)))]
    if len(listed) != count:
        raise InputError(f"It announces {count:g} channels but lists {len(listed)}. Export it again.")
    if not (data := _beside(path, ".txt")).is_file() or data == path:
        raise InputError(f"Its signal file {data.name} is missing. Put it in the same folder.")
    signals = text.read_samples(data, 0, len(listed), samples)
    labels = [match[2] or "" for match in listed]
    units = [
        implied_unit(label, signal) or ("mmHg" if np.mean(signal > _LEAST_PRESSURE) > 0.5 else "mV")
        for label, signal in zip(labels, signals, strict=True)
    ]
    labels = tag_repeats(labels, [match[1] for match in listed])
    return Contents.in_memory(signals, labels, units, text.hertz(header, "data sampling rate"))
