"""The header and the data records of a file.

edfio works on whole files. So that memory stays bounded, it is handed the header and only those data records
that a span needs.
"""

import re
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError, TruncationWarning, warn
from ecg2ecg.io import limits

BDF = b"\xffBIOSEMI"
# A time-stamped annotation list: onset, duration and texts.
_TAL = re.compile(r"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)\x14\0")
# The width of each field of the header, negative for a number: those of the file, then those of a signal.
_FILE_FIELDS = (8, 80, 80, 8, 8, -8, 44, -8, -8, -4)
_SIGNAL_FIELDS = (16, 80, 8, -8, -8, -8, -8, 80, -8, 32)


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


class Records:
    """The data records of a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = _mended(file.read(256), _FILE_FIELDS)
            count = int(header[252:256])
            limits.check_shape(count, 0)
            widths = [width for width in _SIGNAL_FIELDS for _ in range(count)]
            self.header = header + _mended(file.read(256 * max(count, 0)), widths)
        self.seconds = float(header[244:252])
        self.bdf = header.startswith(BDF)
        sizes = [(2 + self.bdf) * int(self.header[256 + 216 * count + 8 * at :][:8]) for at in range(count)]
        if not int(header[184:192]) == len(self.header) == 256 * (count + 1) or min(sizes) <= 0:
            raise ValueError("inconsistent sizes")
        if not 1e-9 < self.seconds < 1e9:
            raise InputError("Its data records have no duration, so its rate is unknown. Correct the header.")
        self.size = sum(sizes)
        self.count, spare = divmod(path.stat().st_size - len(self.header), self.size)
        stated = int(header[236:244])  # -1 if the recorder never closed the file
        if not self.count:
            raise InputError("It is truncated: it has no whole data record. Copy it again.")
        read = f"it states {stated} data records. The {self.count} present are read."
        if stated > self.count:
            warn(f"{path.name} is truncated: {read}", TruncationWarning)
        elif stated not in (-1, self.count):
            warn(f"{path.name} disagrees with its header: {read}")
        elif spare:
            warn(f"{path.name} ends in a truncated data record, which is left out.", TruncationWarning)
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
        """Return each record's onset, which edfio hides, and each annotation's onset, duration and text."""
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
