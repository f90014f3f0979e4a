"""EDF, EDF+ and BDF.

edfio works on whole files. So that memory stays bounded, it is handed the header and only those data records
that a span needs; and when writing, it makes the header, after which the records are appended one by one.
"""

import math
import re
from collections import defaultdict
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
            if self.header[256 + 16 * at :][:16].rstrip()
            == (b"BDF" if self.bdf else b"EDF") + b" Annotations"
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
    """Samples and seconds of a data record: near 1 s, and dividing the signal if the header can say so."""
    small = [count for count in range(1, math.isqrt(samples) + 1) if samples % count == 0]
    divisors = {*small, *(samples // count for count in small)}
    for count in sorted(divisors, key=lambda count: abs(math.log(count / rate))):
        seconds = round(count / rate, 6)
        few = seconds >= 0.05 or (seconds >= 0.001 and samples <= 20_000 * count)
        fits = seconds < 60 and len(str(seconds)) <= 8 and count * channels < 3e6
        if few and fits and count / seconds == rate:
            return count, seconds
    ratio = Fraction(rate).limit_denominator(1000)
    if not math.isclose(ratio, rate, rel_tol=1e-6) or ratio.numerator * channels > limits.VALUES / 10:
        raise InputError(f"EDF cannot state a rate of {rate} Hz. Write .hea or .csv instead.")
    return ratio.numerator, ratio.denominator


def _physical_range(low: float, high: float) -> tuple[float, float]:
    """A range around the values that the header's eight characters state exactly."""
    scale = 10 ** min(max(6 - len(str(int(max(-low, high)) + 1)), 0), 3)
    bottom = math.floor(low * scale)
    return bottom / scale, max(math.ceil(high * scale), bottom + 1) / scale


def _write(spool: Spool, path: Path) -> None:
    bdf = path.suffix.lower() == ".bdf"
    per_record, seconds = _record_length(spool.samples, spool.first.rate, len(spool.first.names))
    count = -(-spool.samples // per_record)
    notes = _record_notes(_notes(spool, per_record / seconds, count * per_record), seconds, count)
    room = len(_tal(count * seconds, 0, "")) + len(".000000") + max(map(len, notes.values()), default=0)
    ranges = [_physical_range(low, high) for low, high in spool.ranges()]
    header, size = _header(spool.first, ranges, per_record, seconds, room, bdf)
    low, high = np.array(ranges).T[:, :, None]
    width, top = (3, 2**23) if bdf else (2, 2**15)

    def records() -> Iterator[bytes]:
        for block in _whole_records(spool, per_record):
            filled = np.where(np.isnan(block), np.clip(0, low, high), block)
            digital = (np.rint((filled - low) * ((2 * top - 1) / (high - low))) - top).astype("<i4")
            for record in np.split(digital, block.shape[1] // per_record, axis=1):
                yield np.ndarray(record.size, f"V{width}", record.copy().data, strides=(4,)).tobytes()

    with path.open("wb") as file:
        file.write(header[:236] + b"%-8d" % count + header[244:])
        for at, record in enumerate(records()):
            file.write((record + _tal(at * seconds, 0, "") + notes.get(at, b"")).ljust(size, b"\0"))


def _header(
    first: Recording, ranges: list[tuple[float, float]], per_record: int, seconds: float, room: int, bdf: bool
) -> tuple[bytes, int]:
    """The header and the record size of a file of one record, with `room` bytes for annotations."""
    import edfio

    container, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals: list[Any] = [
        signal.from_digital(
            np.zeros(per_record, np.int32 if bdf else np.int16),
            per_record / seconds,
            label=_ascii(name, 16),
            transducer_type="" if _ascii(name, 16) == name else (_FULL_NAME + quote(name, safe=" "))[:80],
            physical_dimension=_ascii(unit, 8),
            physical_range=physical,
        )
        for name, unit, physical in zip(first.names, first.units, ranges, strict=True)
    ]
    raw = container(
        signals,
        recording=edfio.Recording(additional=str(Signature.of(first)).split()),
        data_record_duration=seconds,
        annotations=[edfio.EdfAnnotation(0, None, "x" * room)],
    ).to_bytes()
    end = int(raw[184:192])
    return raw[:end], len(raw) - end


def _whole_records(spool: Spool, per_record: int) -> Iterator[np.ndarray]:
    """The signal in blocks of whole data records. The last record is filled up with the last sample."""
    rest = np.empty((len(spool.first.names), 0), np.float32)
    for block in spool.blocks():
        rest = np.hstack([rest, block])
        if whole := rest.shape[1] // per_record * per_record:
            yield rest[:, :whole]
            rest = rest[:, whole:]
    if rest.size:
        yield np.pad(rest, [(0, 0), (0, per_record - rest.shape[1])], "edge")


def _notes(spool: Spool, rate: float, length: int) -> list[tuple[float, float, str]]:
    """The onset, duration and text of each annotation and gap, and of the padding up to `length` samples."""
    notes = [(max(time - spool.first.start, 0), 0.0, printable(label)) for time, label in spool.annotations]
    at = 0
    for block in spool.blocks():
        if (missing := np.isnan(block)).any():
            edges = np.argwhere(np.diff(missing, prepend=False, append=False)).reshape(-1, 4).tolist()
            notes += [((at + a) / rate, (b - a) / rate, f"{_GAP}{row + 1}") for row, a, _, b in edges]
        at += block.shape[1]
    return sorted(notes + [(at / rate, (length - at) / rate, _PADDING)] * (at < length))


def _record_notes(notes: list[tuple[float, float, str]], seconds: float, count: int) -> dict[int, bytes]:
    """Each note in the record of its onset. A burst spills over, since it would widen every record."""
    most, slot, records = max(-(-len(notes) // count), 16), -1, defaultdict[int, bytes](bytes)
    for left, note in zip(range(len(notes), 0, -1), notes, strict=True):
        slot = min(max(slot + 1, int(note[0] / seconds) * most), count * most - left)
        records[slot // most] += _tal(*note)
    return records


def _tal(onset: float, duration: float, text: str) -> bytes:
    begin, length = (f"{value:.7f}".rstrip("0").rstrip(".") for value in (onset, duration))
    timing = f"+{begin}\x15{length}" if duration else f"+{begin}"
    return f"{timing}\x14{text}\x14\0".encode()


def _ascii(words: str, length: int) -> str:
    """What fits a header field. The label of the annotations is reserved."""
    return re.sub(r"[^ -~]|(?<=^[EB]DF) (?=Annotations)", "?", words)[:length]
