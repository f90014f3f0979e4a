"""NumPy's `.npy` and `.npz`."""

import zipfile
from pathlib import Path

import numpy as np

from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.parts.libraries import guarded
from ecg2ecg.io.parts.variables import from_variables

ORDER = 3


def files(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(128)
    return [path] if start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start) else []


def read(path: Path, hints: Hints) -> Contents:
    with guarded("an array of Python objects"), path.open("rb") as file:
        if file.read(2) != b"PK":
            variables = {"signals": np.load(path, mmap_mode="r")}
        else:
            with zipfile.ZipFile(file) as archive:
                limits.check_unpacked(
                    sum(member.file_size for member in archive.infolist()), path.stat().st_size
                )
            file.seek(0)
            variables = dict(np.load(file))
    return from_variables(variables, hints)
