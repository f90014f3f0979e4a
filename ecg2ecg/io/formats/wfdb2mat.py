"""wfdb2mat and PhysioNet's "Export signals as .mat": raw values in `x.mat`, and their scale in `x.info`."""

import re
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.arrays import numbers
from ecg2ecg.io.formats.matlab import load_variables
from ecg2ecg.io.parts.rows import check_length

ORDER = 2

_TITLES = r"(?im)^\W*Row\W+Signal\W+Gain\W+Base"
_SIGNAL = r"\d+\s+(.*?)\s+(-?[\d.,]+(?:[eE][-+]?\d\d?)?)\s+(-?\d{1,12})(?:\s+(\D.*))?"
_DEFAULT_GAIN = 200.0


def files(path: Path) -> list[Path]:
    info = path.with_suffix(".info")
    ours = path.suffix in (".mat", ".info") and info.is_file() and re.search(_TITLES, text.opening(info))
    return [path.with_suffix(".mat"), info] if ours else []


def read(path: Path, hints: Hints) -> Contents:
    if not path.is_file():
        raise InputError("It is missing. Put it in the same folder as its .info file.")
    info = path.with_suffix(".info")
    lines = text.header_lines(info)
    below = next((at for at, line in enumerate(lines) if re.match(_TITLES, line)), 0)
    listed = [match for line in lines[below:] if len(line) < 400 and (match := re.fullmatch(_SIGNAL, line))]
    val = load_variables(path).get("val", "")
    raw = np.atleast_2d(numbers(val, "val").reshape(np.shape(val)))
    gains = [text.number(signal[2]) for signal in listed]
    if raw.shape[:-1] != (len(listed),) or None in gains:
        raise DamagedFile(f"It has {len(raw)} signals, and {info.name} does not describe each.")
    header = "\n".join(lines)
    if columns := re.search(r"(\d{1,18}) columns?", header):
        check_length(path, raw.shape[1], int(columns[1]))
    gain = np.array([[value or _DEFAULT_GAIN] for value in gains])
    base = np.array([[float(signal[3])] for signal in listed])
    largest = np.abs([raw.min(initial=0), raw.max(initial=0)], dtype=float).max()
    invalid = -(2**15) if largest <= 2**15 else -(2**31)

    def load(first: int, last: int) -> np.ndarray:
        digital = raw[:, first:last].astype(float)
        return np.where(digital == invalid, np.nan, (digital - base) / gain)

    frequency = re.search(r"(?i)Sampling frequency:\s*([\d.,]+)", header)
    labels, units = ([signal[part] or "" for signal in listed] for part in (1, 4))
    return Contents(labels, units, text.number(frequency[1]) if frequency else None, raw.shape[1], load)
