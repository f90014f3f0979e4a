"""The ISHNE Holter format (Badilini 1998): a fixed header, then interleaved 16-bit integers."""

import struct
from pathlib import Path

import numpy as np

from ecg2ecg.errors import DamagedFile, warn
from ecg2ecg.io import text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.parts.columns import interleaved
from ecg2ecg.io.parts.rows import check_length
from ecg2ecg.leads import LEADS

MARK = rb"\AISHNE1\.0"

_HEADER = 522
_MOST_LEADS = 12
_LEADS = dict(enumerate(("X", "Y", "Z", *LEADS, "ES", "AS", "AI"), start=2))
_LEAD_FAULT = -32768


def read(path: Path, hints: Hints) -> Contents:
    header = text.first_bytes(path, _HEADER).ljust(_HEADER, b"\0")
    stated, _, offset = struct.unpack_from("<3i", header, 14)
    (count,), (rate,) = (struct.unpack_from("<h", header, at) for at in (156, 272))
    codes, nanovolts = (struct.unpack_from(f"<{_MOST_LEADS}h", header, at)[:count] for at in (158, 206))
    if not 0 < count <= _MOST_LEADS or offset < _HEADER or min(nanovolts) <= 0:
        raise DamagedFile("Its header is truncated, or a size or a resolution in it is invalid.")
    held, frames = interleaved(path, "<i2", count, offset)
    # Writers state the samples of one lead, or of all.
    if stated > held and stated != held * count:
        check_length(path, held, stated)
    if stated not in (0, held, held * count):
        warn(
            f"{path.name} disagrees with its header: it states {stated} samples. The {held} present are read."
        )

    def load(first: int, last: int) -> np.ndarray:
        digital = frames(first, last)
        return np.where(digital == _LEAD_FAULT, np.nan, digital * np.array(nanovolts, float)[:, None])

    labels = [_LEADS.get(code, f"ECG {at}") for at, code in enumerate(codes, start=1)]
    return Contents(labels, ["nV"] * count, rate if rate > 0 else None, held, load)
