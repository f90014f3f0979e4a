"""GE CardioLab (Prucka): `x.inf` lists the channels, and `x.txt` or `x.bin` holds them in mV."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import tag_repeats
from ecg2ecg.io.parts.columns import interleaved
from ecg2ecg.io.parts.rows import check_length, read_samples
from ecg2ecg.leads import implied_unit

# A voltage is high-passed and stays around zero. A channel whose median is above this is a pressure.
_LEAST_PRESSURE = 6.0


def files(path: Path) -> list[Path]:
    header = _beside(path, ".inf") if path.suffix.lower() in (".txt", ".bin") else path
    if header.is_file() and re.search(r"(?i)points\s+for\s+each\s+channel\s*=", text.opening(header)):
        return [header, _beside(header, ".txt"), _beside(header, ".bin")]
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
    if samples < 1:
        raise DamagedFile("It holds no signal.")
    listed = [match for line in lines if (match := re.fullmatch(r"(\d+)(?:[\s,;]+(.*))?", text.bare(line)))]
    if len(listed) != count:
        raise DamagedFile(f"It announces {count:g} channels but lists {len(listed)}.")
    load = _signals(path, len(listed), int(samples))
    spans = np.linspace(0, samples, 1 + min(int(samples), 16)).astype(int).tolist()
    signals = np.hstack([load(first, min(last, first + 2**13)) for first, last in pairwise(spans)])
    labels = [match[2] or "" for match in listed]
    units = [
        implied_unit(label, signal) or ("mmHg" if np.mean(signal > _LEAST_PRESSURE) > 0.5 else "mV")
        for label, signal in zip(labels, signals, strict=True)
    ]
    labels = tag_repeats(labels, [match[1] for match in listed])
    return Contents(labels, units, text.hertz(header, "data sampling rate"), int(samples), load)


def _signals(header: Path, channels: int, samples: int) -> Callable[[int, int], np.ndarray]:
    table, binary = _beside(header, ".txt"), _beside(header, ".bin")
    has_table = table.is_file() and table != header
    if binary.is_file():
        held, load = interleaved(binary, "<f8", channels)
        if held == samples or not has_table:
            check_length(binary, held, samples)
            return load
    if not has_table:
        raise InputError(
            f"Its signal file, {table.name} or {binary.name}, is missing. Put it in the same folder."
        )
    return read_samples(table, 0, channels, samples).take
