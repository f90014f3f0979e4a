"""EDF, EDF+ and BDF."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, TruncationWarning, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints, Signature, stretch
from ecg2ecg.io.formats.edf.writing import FULL_NAME, GAP, PADDING
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.recording import Annotation

_BDF = b"\xffBIOSEMI"
# A time-stamped annotation list: onset, duration and texts.
_TAL = re.compile(r"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)\x14\0")
# The width of each field of the header, negative for a number: those of the file, then those of a signal.
_FILE_FIELDS = (8, 80, 80, 8, 8, -8, 44, -8, -8, -4)
_SIGNAL_FIELDS = (16, 80, 8, -8, -8, -8, -8, 80, -8, 32)


def files(path: Path) -> list[Path]:
    start = text.first_bytes(path, 256)
    edf = re.match(rb"0[ \0]{7}.{176}[^\0]", start) and b"\n" not in start  # up to the header's length
    return [path] if edf or start.startswith(_BDF) else []


def read(path: Path, hints: Hints) -> Contents:
    try:
        records = _Records(path)
        stored = records.signals(0, 1)
        kept = [at for at, signal in enumerate(stored) if _is_calibrated(signal)]
        if stored and not kept:
            raise ValueError("no calibration")
    except InputError:
        raise
    except (ValueError, ZeroDivisionError):
        raise DamagedFile("Its header is truncated, or a size or range in it is invalid.") from None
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
        raise DamagedFile("Its data records overlap in time.")
    if breaks.any():
        warn(f"The recording is discontinuous. Its {np.count_nonzero(breaks)} breaks are kept as gaps.")
    return np.cumsum(np.append(0, breaks + per_record))


def _mended(raw: bytes, widths: Sequence[int]) -> bytes:
    """Return header fields as the standard wants them, if they have NUL padding or a decimal comma."""
    fields, at = [], 0
    for width in widths:
        field = raw[at : at + abs(width)].partition(b"\0")[0]
        if width < 0:
            field = re.sub(rb"(?<=\d)\.0*$", b"", field.replace(b",", b".").strip())
        fields.append(field.ljust(abs(width)))
        at += abs(width)
    return b"".join(fields)[: len(raw)]


class _Records:
    """The data records of a file.

    edfio works on whole files. So that memory stays bounded, it is handed the header and only those data
    records that a span needs.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = _mended(file.read(256), _FILE_FIELDS)
            count = int(header[252:256])
            limits.check_shape(count, 0)
            widths = [width for width in _SIGNAL_FIELDS for _ in range(count)]
            self.header = header + _mended(file.read(256 * max(count, 0)), widths)
        self.seconds = float(header[244:252])
        self.bdf = header.startswith(_BDF)
        sizes = [(2 + self.bdf) * int(self.header[256 + 216 * count + 8 * at :][:8]) for at in range(count)]
        if not int(header[184:192]) == len(self.header) == 256 * (count + 1) or min(sizes) <= 0:
            raise ValueError("inconsistent sizes")
        if not 1e-9 < self.seconds < 1e9:
            raise InputError("Its data records have no duration, so its rate is unknown. Correct the header.")
        self.size = sum(sizes)
        self.count, spare = divmod(path.stat().st_size - len(self.header), self.size)
        stated = int(header[236:244])  # -1 if the recorder never closed the file
        if not self.count:
            raise DamagedFile("It is truncated: it has no whole data record.")
        read = f"it states {stated} data records. The {self.count} present are read."
        if stated > self.count:
            warn(f"{path.name} is truncated: {read}", TruncationWarning)
        elif stated not in (-1, self.count):
            warn(f"{path.name} disagrees with its header: {read}")
        elif spare:
            warn(f"{path.name} ends in a truncated data record, which is left out.", TruncationWarning)
        label = (b"BDF Annotations" if self.bdf else b"EDF Annotations").ljust(16)
        rows = [at for at in range(count) if self.header.startswith(label, 256 + 16 * at)]
        self.annotation_spans = [(sum(sizes[:at]), sizes[at]) for at in rows]

    def signals(self, first: int, last: int) -> Any:
        import edfio

        limits.check_memory((last - first) * self.size // 2)
        with self.path.open("rb") as file:
            file.seek(len(self.header) + first * self.size)
            data = file.read((last - first) * self.size)
        part = self.header[:236] + b"%-8d" % (last - first) + self.header[244:] + data
        encoding = "utf-8" if "\ufffd" not in self.header.decode(errors="replace")[1:] else "latin-1"
        return (edfio.read_bdf if self.bdf else edfio.read_edf)(part, header_encoding=encoding).signals

    def annotations(self) -> tuple[np.ndarray, list[tuple[float, float, str]]]:
        """Return each record's onset, which edfio hides, and each annotation's onset, duration and text."""
        onsets, notes = np.arange(self.count) * self.seconds, []
        with self.path.open("rb", buffering=0) as file:
            for record in range(self.count if self.annotation_spans else 0):
                lists = []
                for offset, size in self.annotation_spans:
                    file.seek(len(self.header) + record * self.size + offset)
                    lists += _TAL.findall(file.read(size).decode(errors="replace") + "\0")
                if not lists:
                    raise DamagedFile(f"Data record {record + 1} has no time stamp.")
                onsets[record] = float(lists[0][0])
                for onset, duration, texts in lists:
                    notes += [(float(onset), float(duration or 0), t) for t in texts.split("\x14") if t]
        return onsets - onsets[0], [(onset - onsets[0], *rest) for onset, *rest in notes]  # type: ignore[misc]
