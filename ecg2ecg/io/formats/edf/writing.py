"""Writing EDF+ and BDF+. edfio makes the header, after which the records are appended one by one."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Signature
from ecg2ecg.io.labels import printable
from ecg2ecg.io.parts.columns import Spool, Writer, spooled
from ecg2ecg.recording import Recording

# EDF has no missing value, no partial last record and no long or non-ASCII label. Our files mark all three.
GAP = "no signal in channel "
PADDING = "padding"
FULL_NAME = "name="


def writer(path: Path) -> Writer:
    return spooled(path, _write)


def _record_length(samples: int, rate: float, channels: int) -> tuple[int, float]:
    """Return a data record's samples and seconds: near 1 s, and dividing the signal if that can be stated."""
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
    """Return a range around the values that the header's eight characters state exactly."""
    scale = 10 ** min(max(6 - len(str(int(max(-low, high)) + 1)), 0), 3)
    bottom = math.floor(low * scale)
    return bottom / scale, max(math.ceil(high * scale), bottom + 1) / scale


def _write(spool: Spool, path: Path) -> None:
    bdf = path.suffix.lower() == ".bdf"
    per_record, seconds = _record_length(spool.length, spool.first.rate, len(spool.first.names))
    count = -(-spool.length // per_record)
    notes = _record_notes(_notes(spool, per_record / seconds, count * per_record), seconds, count)
    room = len(_tal(count * seconds, 0, "")) + len(".000000") + max(map(len, notes.values()), default=0)
    ranges = [_physical_range(low, high) for low, high in spool.ranges()]
    header, size = _header(spool.first, ranges, per_record, seconds, room, bdf)
    low, high = np.array(ranges).T[:, :, None]
    width, top = (3, 2**23) if bdf else (2, 2**15)

    def records() -> Iterator[bytes]:
        for _, block in spool.blocks(multiple=per_record):
            block = np.pad(block, [(0, 0), (0, -block.shape[1] % per_record)], "edge")  # in the last record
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
    """Return the header and the record size of a file of one record, with `room` bytes for annotations."""
    import edfio

    container, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals: list[Any] = [
        signal.from_digital(
            np.zeros(per_record, np.int32 if bdf else np.int16),
            per_record / seconds,
            label=_ascii(name, 16),
            transducer_type="" if _ascii(name, 16) == name else (FULL_NAME + quote(name, safe=" "))[:80],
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


def _notes(spool: Spool, rate: float, length: int) -> list[tuple[float, float, str]]:
    """Return the onset, duration and text of each annotation and gap, and of the padding up to `length`."""
    notes = [(max(time - spool.first.start, 0), 0.0, printable(label)) for time, label in spool.annotations]
    for at, block in spool.blocks():
        if (missing := np.isnan(block)).any():
            edges = np.argwhere(np.diff(missing, prepend=False, append=False)).reshape(-1, 4).tolist()
            notes += [((at + a) / rate, (b - a) / rate, f"{GAP}{row + 1}") for row, a, _, b in edges]
    if spool.length < length:
        notes.append((spool.length / rate, (length - spool.length) / rate, PADDING))
    return sorted(notes)


def _record_notes(notes: list[tuple[float, float, str]], seconds: float, count: int) -> dict[int, bytes]:
    """Put each note in the record of its onset. A burst spills over, since it would widen every record."""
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
    """Return the text as it fits a header field, and never the reserved label of the annotations."""
    return re.sub(r"[^ -~]|(?<=^[EB]DF) (?=Annotations)", "?", words)[:length]
