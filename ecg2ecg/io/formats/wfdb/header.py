"""WFDB headers.

They are parsed here, because the wfdb package reads past what it does not understand: it drops the µ of µV,
loses the baseline after a unit such as `a.u.`, and takes a missing rate for 250 Hz.
"""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple, Self

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Signature

NAME = r"[-A-Za-z0-9_]+"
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
# The bits of a sample in each format. Those from 508 on are FLAC, which has no fixed size.
BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12, "310": 10, "311": 10}
BITS |= {"508": 8, "516": 16, "524": 24}
_DEFAULT_GAIN = 200.0


class Signal(NamedTuple):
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
    checksum: int

    @classmethod
    def parse(cls, line: re.Match[str]) -> Self:
        _, zero, initial, checksum, *_ = (line["integers"] or "").split() + [""] * 4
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
            int(checksum or 0),
        )


class Header(NamedTuple):
    path: Path
    rate: float | None
    frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]
    signature: Signature | None


def read_header(path: Path) -> Header:
    if not path.is_file():
        raise InputError("Its header is missing. Put it in the same folder.")
    everything = [line.strip() for line in text.read_lines(path, 100_000)]
    first, *lines = [line for line in everything if line and not line.startswith("#")] or [""]
    if not (record := _RECORD.fullmatch(first)):
        raise InputError("It does not start with a record's name, channels, rate and length. Correct it.")
    limits.check_shape(int(record["count"]), int(record["frames"] or 0))
    if len(lines) != (stated := int(record["segments"] or record["count"])):
        raise DamagedFile(f"It announces {stated} signals or segments, but describes {len(lines)}.")
    signals, segments = [], []
    for position, line in enumerate(lines, start=1):
        if not re.fullmatch(rf"~|{NAME}(\.[A-Za-z0-9_]*)?", line.split()[0]) or len(line.split()[0]) > 200:
            raise InputError(
                "It names a file outside its folder, or one that WFDB does not allow. "
                "Keep a record's files together, with names of letters, digits, - and _."
            )
        if record["segments"] and (segment := re.fullmatch(r"(\S+)\s+(\d{1,18})", line)):
            segments.append((segment[1], int(segment[2])))
        elif not record["segments"] and (signal := _SIGNAL.fullmatch(line)):
            signals.append(Signal.parse(signal))
        else:
            raise InputError(f"Signal or segment {position} is not valid WFDB. Correct its line.")
    rate = float(record["rate"]) if record["rate"] else None
    frames = int(record["frames"] or 0) or None  # 0 stands for a length that is not stated.
    return Header(path, rate, frames, signals, segments, Signature.find("\n".join(everything)))


def checked_frames(header: Header, *, segment: bool = False) -> int:
    """Return the length of a single-segment record, once its signal files are known to hold that much."""
    frames, per_frame = header.frames, Counter[str]()
    for signal in header.signals:
        per_frame[signal.file] += signal.per_frame
        if signal.format not in BITS:
            raise InputError(f"Signal format {signal.format} is unknown. Use one of {', '.join(BITS)}.")
    for name, signal in {signal.file: signal for signal in reversed(header.signals)}.items():
        file = header.path.with_name(name)
        # A record that was renamed may still state the patient's name, and messages reach the outputs.
        shown = name if file.stem == header.path.stem and not segment else "The signal file that it names"
        if not file.is_file():
            raise InputError(f"{shown} is missing. Put it in the same folder.")
        if int(signal.format) >= 508:
            continue
        size = 4 / 3 if BITS[signal.format] == 10 else BITS[signal.format] / 8
        held = max(int((file.stat().st_size - signal.offset) / size / per_frame[name] + 1e-6), 0)
        frames = held if frames is None else frames
        if held < frames:
            raise DamagedFile(f"{shown} is truncated: it has {held} samples where {frames} are stated.")
        if held > frames + 1:
            warn(f"{shown} disagrees with its header: of {held} samples, only the stated {frames} are read.")
    return frames or 0
