"""EDF, EDF+ and BDF."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints, Signature, stretch
from ecg2ecg.io.formats.edf.records import BDF, Records
from ecg2ecg.io.formats.edf.writing import FULL_NAME, GAP, PADDING, writer
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.recording import Annotation

__all__ = ["files", "read", "writer"]

SUFFIXES = (".edf", ".bdf")


def files(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(256)
    edf = (
        start.replace(b"\0", b" ").startswith(b"0       ")
        and len(start) > 184
        and start[184:185] != b"\0"
        and b"\n" not in start
    )
    return [path] if edf or start.startswith(BDF) else []


def read(path: Path, hints: Hints) -> Contents:
    try:
        records = Records(path)
        stored = records.signals(0, 1)
        kept = [at for at, signal in enumerate(stored) if _is_calibrated(signal)]
        if stored and not kept:
            raise ValueError("no calibration")
    except InputError:
        raise
    except (ValueError, ZeroDivisionError):
        raise InputError(
            "Its header is truncated, or a size or range in it is invalid. Export it again."
        ) from None
    if dummies := [str(at + 1) for at in range(len(stored)) if at not in kept]:
        warn(f"Channels whose header gives them no range are left out: {', '.join(dummies)}.")
    signals = [stored[at] for at in kept]
    per_record = max((signal.samples_per_data_record for signal in signals), default=1)
    rate = float(f"{per_record / records.seconds:.12g}")
    onsets, notes = records.annotations()
    positions = _positions(onsets * rate, per_record)
    samples = int(positions[-1]) + per_record

    signature = Signature.find(records.header[88:168].decode("latin-1"))
    marks = signature or Signature()
    start = marks.start
    annotations, gaps = [], []
    for onset, duration, label in notes:
        if signature and label == PADDING:
            samples = min(samples, round(onset * rate))
        elif signature and (gap := re.fullmatch(GAP + r"(\d{1,4})", label)):
            gaps.append((int(gap[1]) - 1, round(onset * rate), round((onset + duration) * rate)))
        else:
            annotations.append(Annotation(start + onset, printable(label) if signature else anonymous(label)))

    def load(first: int, last: int) -> np.ndarray:
        values = np.full((len(signals), last - first), np.nan)
        begin, end = np.searchsorted(positions, [first - per_record + 1, last + 1]).tolist()
        if begin < end:
            at = (positions[begin:end, None] + np.arange(per_record)).ravel() - first
            inside = (at >= 0) & (at < last - first)
            held = records.signals(begin, end)
            for row, channel in zip(values, kept, strict=True):
                row[at[inside]] = stretch(held[channel].data, len(at))[inside]
        for channel, low, high in gaps:
            values[channel : channel + 1, max(low - first, 0) : max(high - first, 0)] = np.nan
        return values

    labels = [
        unquote(s.transducer_type.removeprefix(FULL_NAME))
        if signature and s.transducer_type.startswith(FULL_NAME)
        else s.label
        for s in signals
    ]
    units = [signal.physical_dimension for signal in signals]
    return Contents(labels, units, rate, samples, load, annotations=annotations, **marks._asdict())


def _is_calibrated(signal: Any) -> bool:
    steps = signal.digital_max - signal.digital_min
    return bool(steps and 1e-30 < abs((signal.physical_max - signal.physical_min) / steps) < 1e30)


def _positions(onsets: np.ndarray, per_record: int) -> np.ndarray:
    """Return the first sample of each record, given its onset in samples. A break stays a gap."""
    limits.check_shape(1, int(np.abs(onsets).max()))
    breaks = np.rint(np.diff(onsets) - per_record).astype(np.int64)
    if (breaks < 0).any():
        raise InputError("Its data records overlap in time. Export it again.")
    if breaks.any():
        warn(f"The recording is discontinuous. Its {np.count_nonzero(breaks)} breaks are kept as gaps.")
    return np.cumsum(np.append(0, breaks + per_record))
