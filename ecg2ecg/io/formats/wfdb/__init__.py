"""WFDB, PhysioNet's format: a `.hea` header, signal files and `.atr` annotations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints, Signature, stretch
from ecg2ecg.io.formats.wfdb.annotations import read_annotations
from ecg2ecg.io.formats.wfdb.header import Header, checked_frames, read_header
from ecg2ecg.io.formats.wfdb.samples import Segment
from ecg2ecg.io.labels import millivolts
from ecg2ecg.recording import Annotation

ORDER = 1


def files(path: Path) -> list[Path]:
    if path.suffix == ".hea":
        return _record_files(path)
    own = path.with_suffix(".hea")
    for header in [own, *(sorted(path.parent.glob("*.hea")) if path.suffix == ".dat" else ())]:
        if header.is_file() and path in (members := _record_files(header)):
            return members
    annotations = own.is_file() and path.suffix not in (".mat", ".npy", ".npz") and not text.opening(path)
    return _record_files(own) if annotations else []


def _record_files(path: Path, *, nested: bool = False) -> list[Path]:
    try:
        header = read_header(path)
    except InputError:  # Reading it will say what is wrong.
        return [path, path.with_suffix(".dat")]
    members = [path, *(path.with_name(signal.file) for signal in header.signals), path.with_suffix(".atr")]
    for name, _ in [] if nested else header.segments:
        members += _record_files(path.with_name(f"{name}.hea"), nested=True)
    return list(dict.fromkeys(members))


def _segments(header: Header) -> Iterator[Segment]:
    """Yield each segment that has a header. A plain record is its own one segment."""
    if not header.segments:
        yield Segment(header, 0, checked_frames(header))
    end = 0
    for number, (name, frames) in enumerate(header.segments, start=1):
        end += frames
        if name != "~":
            try:
                part = read_header(header.path.with_name(f"{name}.hea"))
                held = frames and (checked_frames(part, segment=True), part.rate)
                if part.segments or held not in (0, (frames, header.rate)):
                    raise DamagedFile("It disagrees with the header on length or rate.")
            except InputError as error:  # Its name may be the patient's.
                raise InputError(f"Segment {number}: {error}") from None
            yield Segment(part, end - frames, frames)


def read(path: Path, hints: Hints) -> Contents:
    header = read_header(path)
    segments = list(_segments(header))
    frames = sum(length for _, length in header.segments) if header.segments else segments[0].frames
    if header.frames not in (None, frames):
        raise DamagedFile(f"It states {header.frames} samples, but its segments have {frames}.")
    units: dict[str, str] = {}
    for segment in segments:
        for name, signal in segment.signals.items():
            units.setdefault(name, signal.unit)
    per_frame = max((signal.per_frame for one in segments for signal in one.signals.values()), default=1)
    rows = {name: row for row, name in enumerate(units)}

    def load(first: int, last: int) -> np.ndarray:
        # One frame more than is needed lets slower channels be interpolated up to the end.
        begin, end = first // per_frame, min(-(-last // per_frame) + (per_frame > 1), frames)
        limits.check_memory(len(rows) * (end - begin) * per_frame)
        signals = np.full((len(rows), (end - begin) * per_frame), np.nan)
        for segment in segments:
            low, high = max(begin, segment.offset), min(end, segment.offset + segment.frames)
            if segment.signals and low < high:
                span = slice((low - begin) * per_frame, (high - begin) * per_frame)
                for name, channel in segment.physical(low - segment.offset, high - segment.offset):
                    channel *= (millivolts(segment.signals[name].unit) or 1) / (millivolts(units[name]) or 1)
                    signals[rows[name], span] = stretch(channel, span.stop - span.start)
        return signals[:, first - begin * per_frame : last - begin * per_frame]

    marks, notes = header.signature or Signature(), list[Annotation]()
    if (file := path.with_suffix(".atr")).is_file() and (frame_rate := header.rate or hints.rate):
        notes += read_annotations(file, frame_rate, marks.start, ours=header.signature is not None)
    rate, samples = header.rate and header.rate * per_frame, frames * per_frame
    return Contents([*units], [*units.values()], rate, samples, load, annotations=notes, **marks._asdict())
