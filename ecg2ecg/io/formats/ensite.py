"""Abbott (St. Jude) EnSite waveforms: a long header, the row `t_dws,t_secs,t_usecs,…`, the data and `EOF`.

The surface leads and the catheters may be separate files of one folder, on one clock.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import tag_repeats
from ecg2ecg.io.parts.joining import join
from ecg2ecg.io.parts.rows import check_length, filled, ignore, number_blocks
from ecg2ecg.io.parts.time_stamps import by_clock

_TITLES = r"t_dws *([,;\t]) *t_secs *\1 *t_usecs"
_NOT_SIGNALS = r"t_\w+|reliability|.*_[dp]s(\(\w+\))?"
# `II(FLT)`, `CS(D-2)_c0(FLT)` or `c12`
_WAVE = re.compile(r"(.*?)(?:(?:^|_)c(\d+))?(?:\((?:FLT|RAW|CMP)\))?")
# The parts of file names that tell the files of one recording apart, in EnSite X and in Precision.
_SETS = (
    ("ECG_Waveforms", "EP_Catheter_Bipolar_Waveforms", "EP_Catheter_Unipolar_Waveforms"),
    ("ECG", "EPcathBIObipol", "EPcathBIO"),
)


def files(path: Path) -> list[Path]:
    if (segment := _segment(path)) is None:
        return []
    for parts in _SETS:
        if name := re.fullmatch(rf"(.*?)(?:{'|'.join(parts)})(_(?i:raw|filtered).*)", path.name):
            siblings = (path.with_name(name[1] + part + name[2]) for part in parts)
            return [file for file in siblings if file.is_file() and _segment(file) == segment]
    return [path]


def _segment(path: Path) -> list[str] | None:
    """Return the study and the segment that a file was exported from, or None for another format."""
    opening = text.opening(path)
    if not re.search(r"(?i)Jude Medical\W+File Revision|Export Data Element\s*:", opening):
        return None
    header = text.settings(opening.splitlines(), ":")
    return [re.sub(r"\W", "", header.get(f"export from {key}", "")) for key in ("study", "segment")]


def holds_signals(path: Path) -> bool:
    """Tell the waveforms from an export's tables of locations, forces or lesions, which may look alike."""
    element = re.search(r"(?i)Export Data Element\s*:(.*)", text.opening(path))
    return not element or bool(re.search(r"(?i)wave|ecg|egm|cath.*(bio|polar)|virtual", element[1]))


def read(path: Path, hints: Hints) -> Contents:
    parts = [_read_file(file) for file in files(path)]
    first, rates = parts[0], [part.rate or 1 for part in parts]
    end = min(part.start + part.samples / rate for part, rate in zip(parts, rates, strict=True))
    if any(part.start > end for part in parts):
        raise InputError("Its files of leads and of catheters share no time. Put each in its own folder.")
    # The files are on one clock, so rates that differ a little differ only by their estimates.
    rates = [rates[0] if math.isclose(rate, rates[0], rel_tol=1e-4) else rate for rate in rates]
    paired = zip(parts, rates, strict=True)
    return join([replace(part, rate=rate, start=round(part.start - first.start, 6)) for part, rate in paired])


def _read_file(path: Path) -> Contents:
    lines = text.header_lines(path)
    at, titles = next(((at, m) for at, line in enumerate(lines) if (m := re.match(_TITLES, line))), (0, None))
    if not titles or not holds_signals(path):
        raise InputError(
            "Of EnSite's exports, ecg2ecg reads only the waveforms, under a row that begins with t_dws. "
            "Choose such a file, as DisplayedWaveforms.csv or ECG_RAW.csv."
        )
    columns = text.split(lines[at], titles[1])
    waves = [row for row, title in enumerate(columns) if not re.fullmatch(_NOT_SIGNALS, title)]
    limits.check_shape(len(waves), 0)
    header = text.settings(lines[:at], ":")

    def blocks() -> Iterator[np.ndarray]:
        rows = 0
        for block in filled(number_blocks(path, at + 1, len(columns), titles[1], {0: ignore}, closing="EOF")):
            rows += block.shape[1]
            yield np.vstack([block[1] * 1e6 + block[2], block[waves]])
        if "number of samples (rows)" in header:
            check_length(path, rows, text.quantity(header, "number of samples (rows)")[0])

    table, rate, first_us = by_clock(blocks(), 1e-6)
    if rate is None:
        raise DamagedFile(f"{path.name} holds no signal.")
    electrodes = _electrodes(lines[:at], titles[1])
    labels = tag_repeats([_label(columns[row], electrodes) for row in waves], [columns[row] for row in waves])
    return Contents(labels, [""] * len(labels), rate, table.length, table.take, start=first_us / 1e6)


def _electrodes(lines: list[str], delimiter: str) -> dict[str, str]:
    """Return the catheter and the electrode behind each channel's number."""
    electrodes, listing = {}, False
    for line in filter(None, lines):
        cells = text.split(line, delimiter)
        if listing and len(cells) > 2 and cells[0].isdigit():
            electrodes[cells[0]] = f"{cells[1]} {cells[2]}"
        else:
            listing = cells[:2] == ["channel", "catheter name"]
    return electrodes


def _label(title: str, electrodes: dict[str, str]) -> str:
    wave = _WAVE.fullmatch(title)
    assert wave
    return re.sub(r"\((.*)\)$", r" \1", wave[1]) or electrodes.get(wave[2], title)
