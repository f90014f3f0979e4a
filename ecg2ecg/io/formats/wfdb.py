"""WFDB, PhysioNet's format: a `.hea` header, signal files and `.atr` annotations.

The wfdb package decodes the samples. Headers are parsed here, because it reads past what it does not
understand: it drops the µ of µV, loses the baseline after a unit such as `a.u.`, and takes a missing rate for
250 Hz.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints, Signature, stretch
from ecg2ecg.io.labels import distinct_names, millivolts, printable
from ecg2ecg.io.spool import Spool, open_spool
from ecg2ecg.io.wfdb_annotations import read_annotations, write_annotations
from ecg2ecg.recording import Recording
from ecg2ecg.units import implied_unit

ORDER = 1
SUFFIXES = (".hea",)
OPTIONAL_SUFFIXES = (".atr",)

_NAME = r"[-A-Za-z0-9_]+"
_RECORD = re.compile(
    r"[^\s/]+(?:/(?P<segments>\d{1,9}))?\s+(?P<count>\d{1,9})"
    r"(?:\s+(?P<rate>\d+\.?\d*)(?:/\S+)?(?:\s+(?P<frames>\d{1,18})(?:\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>[1-9]\d{0,5}))?"
    r"(?::(?P<skew>\d{1,6}))?(?:\+(?P<offset>\d{1,18}))?"
    r"(?:\s+(?P<gain>[-+]?(?:\d{1,30}\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)"
    r"(?:\((?P<baseline>-?\d{1,18})\))?(?:/(?P<unit>\S*))?"
    r"(?:(?P<integers>(?:\s+-?\d{1,18}){1,5})(?:\s+(?P<label>.*))?)?)?"
)
# Bytes for each sample. FLAC has no fixed size.
_SIZES = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}
_FLAC = ("508", "516", "524")
_INVALID = -32768
_DEFAULT_GAIN = 200.0


class _Signal(NamedTuple):
    file: str
    format: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    initial: int
    unit: str
    label: str

    @classmethod
    def parse(cls, line: re.Match[str]) -> Self:
        _, zero, initial, *_ = (line["integers"] or "").split() + [""] * 3
        return cls(
            line["file"],
            line["format"],
            int(line["per_frame"] or 1),
            int(line["skew"] or 0),
            int(line["offset"] or 0),
            float(line["gain"] or 0) or _DEFAULT_GAIN,
            int(line["baseline"] or zero or 0),
            int(initial or zero or 0),
            line["unit"] or "",
            line["label"] or "",
        )


class _Header(NamedTuple):
    path: Path
    rate: float | None
    frames: int | None
    signals: list[_Signal]
    segments: list[tuple[str, int]]
    signature: Signature | None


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
        header = _header(path)
    except InputError:  # Reading it will say what is wrong.
        return [path, path.with_suffix(".dat")]
    members = [path, *(path.with_name(signal.file) for signal in header.signals), path.with_suffix(".atr")]
    for name, _ in [] if nested else header.segments:
        members += _record_files(path.with_name(f"{name}.hea"), nested=True)
    return list(dict.fromkeys(members))


def _header(path: Path) -> _Header:
    if not path.is_file():
        raise InputError(f"Its segment {path.name} is missing. Put it in the same folder.")
    everything = [line.strip() for line in text.read_lines(path, 100_000)]
    first, *lines = [line for line in everything if line and not line.startswith("#")] or [""]
    if not (record := _RECORD.fullmatch(first)):
        raise InputError(
            f"{path.name} does not start with a record's name, channels, rate and length. Correct it."
        )
    limits.check_shape(int(record["count"]), int(record["frames"] or 0))
    if len(lines) != (stated := int(record["segments"] or record["count"])):
        raise InputError(
            f"{path.name} announces {stated} signals or segments but describes {len(lines)}. "
            "It is truncated or was edited: copy it again."
        )
    signals, segments = [], []
    for position, line in enumerate(lines, start=1):
        if not re.fullmatch(rf"~|{_NAME}(\.[A-Za-z0-9_]*)?", line.split()[0]) or len(line.split()[0]) > 200:
            raise InputError(
                f"{path.name} names a file outside its folder, or one that WFDB does not allow. "
                "Keep a record's files together, with names of letters, digits, - and _."
            )
        if record["segments"] and (segment := re.fullmatch(r"(\S+)\s+(\d{1,18})", line)):
            segments.append((segment[1], int(segment[2])))
        elif not record["segments"] and (signal := _SIGNAL.fullmatch(line)):
            signals.append(_Signal.parse(signal))
        else:
            raise InputError(
                f"Signal or segment {position} in {path.name} is not valid WFDB. Correct its line."
            )
    rate = float(record["rate"]) if record["rate"] else None
    frames = int(record["frames"] or 0) or None  # 0 stands for a length that is not stated.
    return _Header(path, rate, frames, signals, segments, Signature.find("\n".join(everything)))


def _checked_frames(header: _Header) -> int:
    """The length of a single-segment record, once its signal files are known to hold that much."""
    frames, per_frame = header.frames, Counter[str]()
    for signal in header.signals:
        per_frame[signal.file] += signal.per_frame
    for name, signal in {signal.file: signal for signal in reversed(header.signals)}.items():
        file = header.path.with_name(name)
        if not file.is_file():
            raise InputError(f"Its signal file {name} is missing. Put it in the same folder.")
        if signal.format in _FLAC:
            continue
        if signal.format not in _SIZES:
            raise InputError(
                f"Signal format {signal.format} is unknown. Use one of {', '.join([*_SIZES, *_FLAC])}."
            )
        held = max(
            int((file.stat().st_size - signal.offset) / _SIZES[signal.format] / per_frame[name] + 1e-6), 0
        )
        frames = held if frames is None else frames
        if held < frames:
            raise InputError(
                f"{name} is truncated: it has {held} samples where {frames} are stated. Copy it again."
            )
        if held > frames + 1:
            warn(
                f"{name} disagrees with its header: of its {held} samples, only the stated {frames} are read."
            )
    return frames or 0


def _segments(header: _Header) -> Iterator[tuple[int, int, _Header]]:
    """The first frame, the frame after the last, and the header of each segment that has one."""
    if not header.segments:
        yield 0, _checked_frames(header), header
    end = 0
    for name, frames in header.segments:
        end += frames
        if name != "~":
            part = _header(header.path.with_name(f"{name}.hea"))
            if part.segments or (frames and (_checked_frames(part), part.rate) != (frames, header.rate)):
                raise InputError(
                    f"Segment {name} disagrees with the header on length or rate. Copy both again."
                )
            yield end - frames, end, part


def read(path: Path, hints: Hints) -> Contents:
    header = _header(path)
    segments = list(_segments(header))
    frames = sum(length for _, length in header.segments) if header.segments else segments[0][1]
    if header.frames not in (None, frames):
        raise InputError(f"It states {header.frames} samples, but its segments have {frames}. Copy it again.")
    units: dict[str, str] = {}
    for *_, part in segments:
        for name, signal in _named(part):
            units.setdefault(name, signal.unit)
    per_frame = max((signal.per_frame for *_, part in segments for signal in part.signals), default=1)
    rows = {name: row for row, name in enumerate(units)}

    def load(first: int, last: int) -> np.ndarray:
        # One frame more than is needed lets slower channels be interpolated up to the end.
        begin, end = first // per_frame, min(-(-last // per_frame) + (per_frame > 1), frames)
        limits.check_memory(len(rows) * (end - begin) * per_frame)
        signals = np.full((len(rows), (end - begin) * per_frame), np.nan)
        for offset, stop, part in segments:
            if part.signals and (low := max(begin, offset)) < (high := min(end, stop)):
                span = slice((low - begin) * per_frame, (high - begin) * per_frame)
                decoded = _decode(part, stop - offset, low - offset, high - offset)
                for (name, signal), channel in zip(_named(part), decoded, strict=True):
                    channel *= (millivolts(signal.unit) or 1) / (millivolts(units[name]) or 1)
                    signals[rows[name], span] = stretch(channel, span.stop - span.start)
        return signals[:, first - begin * per_frame : last - begin * per_frame]

    start, simulated = header.signature or Signature()
    annotations = []
    if (notes := path.with_suffix(".atr")).is_file() and (frame_rate := header.rate or hints.rate):
        annotations = list(read_annotations(notes, frame_rate, start, ours=header.signature is not None))
    return Contents(
        list(units),
        [unit or implied_unit(name) or hints.unit or "mV" for name, unit in units.items()],
        header.rate and header.rate * per_frame,
        frames * per_frame,
        load,
        start=start,
        annotations=annotations,
        simulated=simulated,
    )


def _named(header: _Header) -> Iterator[tuple[str, _Signal]]:
    return zip(distinct_names([signal.label for signal in header.signals]), header.signals, strict=True)


def _decode(header: _Header, frames: int, first: int, last: int) -> list[np.ndarray]:
    # Not rdrecord, which would parse the header again, and reads a record of unstated length only whole.
    from wfdb import Record
    from wfdb.io._signal import _rd_segment

    file, fmt, per_frame, skew, offset, gain, baseline, initial, *_ = map(
        list, zip(*header.signals, strict=True)
    )
    begin = 0 if "8" in fmt else first  # Format 8 stores differences.
    limits.check_memory((last - begin + max(skew)) * sum(per_frame))
    try:
        digital = _rd_segment(
            file_name=file,
            dir_name=str(header.path.parent.absolute()),
            pn_dir=None,
            fmt=fmt,
            n_sig=len(fmt),
            sig_len=frames,
            byte_offset=offset,
            samps_per_frame=per_frame,
            skew=skew,
            init_value=initial,
            sampfrom=begin,
            sampto=last,
            channels=list(range(len(fmt))),
            ignore_skew=False,
        )
        record = Record(e_d_signal=digital, n_sig=len(fmt), fmt=fmt, adc_gain=gain, baseline=baseline)
        physical = record.dac(expanded=True)
    except Exception as error:  # wfdb raises many kinds, down to Exception itself.
        raise InputError(
            f"The signals of {header.path.name} are damaged, or disagree with it ({type(error).__name__}). "
            "Copy the record again."
        ) from None
    return [channel[(first - begin) * count :] for count, channel in zip(per_frame, physical, strict=True)]


@contextmanager
def writer(path: Path) -> Iterator[Callable[[Recording], None]]:
    if not re.fullmatch(rf"{_NAME}\.hea", path.name):
        usable = re.sub(r"[^-A-Za-z0-9_]", "_", path.stem)
        raise InputError(
            f"A WFDB name has only letters, digits, - and _, then .hea. Use {usable}.hea instead."
        )
    with open_spool(path.parent) as spool:
        yield spool.append
        _write(spool, path)


def _scale(low: float, high: float) -> tuple[float, int]:
    """The gain and baseline that fit a range into 16 bits. A round gain keeps whole microvolts exact."""
    centre = 0.0 if low <= 0 <= high else (low + high) / 2
    most = 32760 / max(high - centre, centre - low, abs(centre) / 100, 0.03)
    decade = 10.0 ** math.floor(math.log10(most))
    gain = max((step * decade for step in (2, 4, 5, 8) if step * decade <= most), default=decade)
    return gain, -round(centre * gain)


def _write(spool: Spool, path: Path) -> None:
    first, data = spool.first, path.with_suffix(".dat")
    scales = [_scale(low, high) for low, high in spool.ranges()]
    gains, baselines = np.array(scales, np.float32).T[:, :, None]
    sums, initial = np.zeros(len(scales), np.int16), None
    with data.open("wb") as file:
        for block in spool.blocks():
            digital = np.fmax(np.rint(block * gains) + baselines, _INVALID).astype("<i2")  # fmax replaces NaN
            file.write(digital.T.tobytes())
            sums += digital.sum(axis=1, dtype=np.int16)
            initial = digital[:, 0] if initial is None else initial
    assert initial is not None
    lines = [f"{path.stem} {len(scales)} {np.format_float_positional(first.rate, trim='-')} {spool.samples}"]
    for (gain, baseline), unit, value, total, name in zip(
        scales, first.units, initial, sums, first.names, strict=True
    ):
        unit = re.sub(r"[^-\w^?%/]", "", unit, flags=re.ASCII) or "NU"
        lines.append(
            f"{data.name} 16 {gain:.10g}({baseline})/{unit} 16 0 {value} {total} 0 {printable(name)}"
        )
    path.write_text("\n".join([*lines, f"# {Signature.of(first)}", ""]), encoding="utf-8")
    if spool.annotations:
        write_annotations(path.with_suffix(".atr"), spool.annotations, first.rate, first.start, spool.samples)
