"""The variables of a MATLAB file: arrays without their dimensions of 1, texts, and a dict for a struct."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits
from ecg2ecg.io.formats.matlab import hdf5, level5
from ecg2ecg.io.parts.libraries import guarded


def version(path: Path) -> str | None:
    """`4`, `5` (which v6 and v7 write too), `7.3`, or None for another format."""
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        return "7.3" if start[124:] in (b"\0\2IM", b"\2\0MI") or start.startswith(b"MATLAB 7.3") else "5"
    # Level 4 has no mark, but begins with a variable: type, rows, columns, whether complex, and its name.
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", start[:20].ljust(20, b"\0"))
        plausible = (
            0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1) and length > 1
        )
        if plausible and re.fullmatch(rb"[A-Za-z]\w*\0+", start[20 : 20 + length]):
            return "4"
    return None


def load_variables(path: Path) -> dict[str, Any]:
    with guarded("a MATLAB file"):
        if (level := version(path)) == "7.3":
            return hdf5.load(path)
        from scipy.io import loadmat, whosmat

        with path.open("rb") as file:
            if level == "5":
                level5.check(file)
            else:
                limits.check_memory(values := sum(math.prod(shape) for _, shape, _ in whosmat(file)))
                if values > path.stat().st_size:
                    raise InputError("It is truncated: it states more values than it holds. Copy it again.")
            variables = loadmat(file, simplify_cells=True, mat_dtype=level == "5")
        return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(field) for name, field in value.items()}
    return np.fromiter(value, object) if isinstance(value, list) else value
