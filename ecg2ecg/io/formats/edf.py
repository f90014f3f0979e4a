"""EDF, EDF+ and BDF.

edfio is handed the header and only those data records that a span needs, so that memory stays bounded.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints, Signature, stretch
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.io.spool import Spool, open_spool
from ecg2ecg.recording import Annotation, Recording

SUFFIXES = (".edf", ".bdf")

_BDF = b"\xffBIOSEMI"
# A time-stamped annotation list: onset, duration and texts.
_TAL = re.compile(r"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)\x14\0")
# EDF has no missing value, no partial last record and no long or non-ASCII label. Our files mark all three.
_GAP = "no signal in channel "
_PADDING = "padding"
_FULL_NAME = "name="


def files(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(256)
    edf = start.startswith(b"0       ") and b"\n" not in start
    return [path] if edf or start.startswith(_BDF) else []


class _Records:
    """The data records of a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = file.read(256)
            count = int(header[252:256])
            limits.check_shape(count, 0)
            self.header = header + file.read(256 * max(count, 0))
        self.seconds = float(header[244:252])
        self.bdf = header.startswith(_BDF)
        sizes = [(2 + self.bdf) * int(self.header[256 + 216 * count + 8 * at :][:8]) for at in range(count)]
        if not int(header[184:192]) == len(self.header) == 256 * (count + 1) or min(sizes) <= 0:
            raise ValueError("inconsistent sizes")
        if not 1e-9 < self.seconds < 1e9:
            raise InputError("Its data records have no duration, so it holds no signal. Export it again.")
        self.size = sum(sizes)
        self.count, spare = divmod(path.stat().st_size - len(self.header), self.size)
        stated = int(header[236:244])  # -1 if the recorder never closed the file
        if stated not in (-1, self.count) or not self.count:
            cause = "disagrees with its header" if self.count > stated > 0 else "is truncated"
            raise InputError(
                f"It {cause}: it has {self.count} data records where {stated} are stated. Copy it again."
            )
        if spare:
            warn(f"{path.name} ends in a truncated data record, which is left out.")
        self.annotation_spans = [
            (end - size, size)
            for at, (size, end) in enumerate(zip(sizes, accumulate(sizes), strict=True))
            if self.header[256 + 16 * at :][:15] == (b"BDF" if self.bdf else b"EDF") + b" Annotations"
        ]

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
        """The onset of each record, and each annotation's onset, duration and text. edfio gives no onsets."""
        onsets, notes = np.arange(self.count) * self.seconds, []
        with self.path.open("rb", buffering=0) as file:
            for record in range(self.count if self.annotation_spans else 0):
                lists = []
                for offset, size in self.annotation_spans:
                    file.seek(len(self.header) + record * self.size + offset)
                    lists += _TAL.findall(file.read(size).decode(errors="replace") + "\0")
                if not lists:
                    raise InputError(f"Data record {record + 1} has no time stamp. Export the file again.")
                onsets[record] = float(lists[0][0])
                for onset, duration, texts in lists:
                    notes += [(float(onset), float(duration or 0), t) for t in texts.split("\x14") if t]
        return onsets - onsets[0], [(onset - onsets[0], *rest) for onset, *rest in notes]  # type: ignore[misc]


def read(path: Path, hints: Hints) -> Contents:
    try:
        records = _Records(path)
        signals = records.signals(0, 1)
        spans = [(s.physical_max - s.physical_min) / (s.digital_max - s.digital_min) for s in signals]
        if not all(1e-30 < abs(span) < 1e30 for span in spans):
            raise ValueError("no calibration")
    except InputError:
        raise
    except (ValueError, ZeroDivisionError):
        raise InputError(
            "Its header is truncated, or a size or range in it is invalid. Export it again."
        ) from None
    per_record = max((signal.samples_per_data_record for signal in signals), default=1)
    rate = float(f"{per_record / records.seconds:.12g}")
    onsets, notes = records.annotations()
    positions = _positions(onsets * rate, per_record)
    samples = int(positions[-1]) + per_record

    signature = Signature.find(records.header[88:168].decode("latin-1"))
    start, simulated = signature or Signature()
    annotations, gaps = [], []
    for onset, duration, label in notes:
        if signature and label == _PADDING:
            samples = min(samples, round(onset * rate))
        elif signature and (gap := re.fullmatch(_GAP + r"(\d{1,4})", label)):
            gaps.append((int(gap[1]) - 1, round(onset * rate), round((onset + duration) * rate)))
        else:
            annotations.append(Annotation(start + onset, printable(label) if signature else anonymous(label)))

    def load(first: int, last: int) -> np.ndarray:
        values = np.full((len(signals), last - first), np.nan)
        begin, end = np.searchsorted(positions, [first - per_record + 1, last + 1]).tolist()
        if begin < end:
            at = (positions[begin:end, None] + np.arange(per_record)).ravel() - first
            inside = (at >= 0) & (at < last - first)
            for row, signal in zip(values, records.signals(begin, end), strict=True):
                row[at[inside]] = stretch(signal.data, len(at))[inside]
        for channel, low, high in gaps:
            values[channel : channel + 1, max(low - first, 0) : max(high - first, 0)] = np.nan
        return values

    labels = [
        unquote(s.transducer_type.removeprefix(_FULL_NAME))
        if signature and s.transducer_type.startswith(_FULL_NAME)
        else s.label
        for s in signals
    ]
    units = [signal.physical_dimension for signal in signals]
    return Contents(
        labels, units, rate, samples, load, start=start, annotations=annotations, simulated=simulated
    )


def _positions(onsets: np.ndarray, per_record: int) -> np.ndarray:
    """The first sample of each record, from its onset in samples. A break between records stays a gap."""
    limits.check_shape(1, int(np.abs(onsets).max()))
    breaks = np.rint(np.diff(onsets) - per_record).astype(np.int64)
    if (breaks < 0).any():
        raise InputError("Its data records overlap in time. Export it again.")
    if breaks.any():
        warn(f"The recording is discontinuous. Its {np.count_nonzero(breaks)} breaks are kept as gaps.")
    return np.cumsum(np.append(0, breaks + per_record))


@contextmanager
def writer(path: Path) -> Iterator[Callable[[Recording], None]]:
    with open_spool(path.parent) as spool:
        yield spool.append
        _write(spool, path)


def _record_length(samples: int, rate: float, channels: int) -> tuple[int, float]:
    """Samples and seconds of a data record: near 1 s, and dividing the signal if the header can state that."""
    small = [count for count in range(1, math.isqrt(samples) + 1) if samples % count == 0]
    for count in sorted(
        {*small, *(samples // count for count in small)}, key=lambda n: abs(math.log(n / rate))
    ):
        seconds = round(count / rate, 6)
        if (
            0.05 <= seconds < 60
            and len(str(seconds)) <= 8
            and count / seconds == rate
            and count * channels < 3e6
        ):
            onsets = np.arange(samples // count + 1) * seconds  # as edfio will write them
            if (onsets == onsets.round(6)).all():
                return count, seconds
    ratio = Fraction(rate).limit_denominator(1000)
    if not math.isclose(ratio, rate, rel_tol=1e-6):
        raise InputError(f"EDF cannot state a rate of {rate} Hz. Write .hea or .csv instead.")
    return ratio.numerator, ratio.denominator


def _physical_range(low: float, high: float) -> tuple[float, float]:
    """A range around the values that the header's eight characters state exactly."""
    scale = 10 ** min(max(6 - len(str(int(max(-low, high)) + 1)), 0), 3)
    bottom = math.floor(low * scale)
    return bottom / scale, max(math.ceil(high * scale), bottom + 1) / scale


def _write(spool: Spool, path: Path) -> None:
    import edfio

    bdf = path.suffix.lower() == ".bdf"
    first, top = spool.first, 2 ** (23 if bdf else 15)
    per_record, seconds = _record_length(spool.samples, first.rate, len(first.names))
    rate, length = per_record / seconds, -(-spool.samples // per_record) * per_record
    if len(first.names) * length > limits.VALUES:
        raise InputError(
            f"EDF is written from memory, up to {limits.VALUES:,} values. Write .hea or .csv instead."
        )
    ranges = [_physical_range(low, high) for low, high in spool.ranges()]
    low, high = np.array(ranges).T[:, :, None]

    def digitize(values: np.ndarray) -> np.ndarray:
        filled = np.where(np.isnan(values), np.clip(0, low, high), values)
        return np.rint((filled - low) / (high - low) * (2 * top - 1)) - top

    notes = [
        edfio.EdfAnnotation(round(max(a.time - first.start, 0), 7), None, printable(a.label))
        for a in spool.annotations
    ]
    digital, at = np.empty((len(ranges), length), np.int32 if bdf else np.int16), 0
    for block in spool.blocks():
        digital[:, at : at + block.shape[1]] = digitize(block)
        edges = np.argwhere(np.diff(np.isnan(block), prepend=False, append=False)).reshape(-1, 4).tolist()
        for channel, begin, _, end in edges:
            span = round((at + begin) / rate, 7), round((end - begin) / rate, 7)
            notes.append(edfio.EdfAnnotation(*span, f"{_GAP}{channel + 1}"))
        at += block.shape[1]
    if at < length:
        digital[:, at:] = digital[:, at - 1 : at]
        notes.append(edfio.EdfAnnotation(round(at / rate, 7), round((length - at) / rate, 7), _PADDING))

    container, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals: list[Any] = [
        signal.from_digital(
            values,
            rate,
            label=_ascii(name, 16),
            transducer_type="" if _ascii(name, 16) == name else (_FULL_NAME + quote(name, safe=" "))[:80],
            physical_dimension=_ascii(unit, 8),
            physical_range=physical,
        )
        for values, name, unit, physical in zip(digital, first.names, first.units, ranges, strict=True)
    ]
    origin = edfio.Recording(additional=str(Signature.of(first)).split())
    container(signals, recording=origin, data_record_duration=seconds, annotations=notes).write(path)


def _ascii(words: str, length: int) -> str:
    return re.sub(r"[^ -~]", "?", words)[:length]
