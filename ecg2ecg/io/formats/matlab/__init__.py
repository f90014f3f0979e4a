"""MATLAB files of any version: the exports of Spike2, LabChart and AcqKnowledge, or plain arrays."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats import labchart
from ecg2ecg.io.formats.arrays import from_variables, scalar, words
from ecg2ecg.io.formats.matlab import level5, spike2
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.libraries import guarded, require
from ecg2ecg.io.parts.time_stamps import rate_of

ORDER = 3
_DEEPEST = 8
_LINKED = "It links to data elsewhere, which is not followed. Save the arrays themselves."


def files(path: Path) -> list[Path]:
    return [path] if _version(path) else []


def read(path: Path, hints: Hints) -> Contents:
    variables = load_variables(path)
    if waveforms := list(filter(spike2.is_waveform, variables.values())):
        return spike2.read(waveforms)
    variables = _flattened(variables)
    if {"datastart", "dataend", "titles"} <= variables.keys():
        return labchart.from_variables(variables)
    return from_variables(_with_rate(variables), hints)


def _flattened(variables: dict[str, Any]) -> dict[str, Any]:
    """Return the variables, among them the fields of each struct but those that list beats."""
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, dict) and (name.casefold().startswith("ann") or "anntyp" in value):
            continue
        for key, field in value.items() if isinstance(value, dict) else [(name, value)]:
            if key in flat and getattr(field, "size", 1) > 1:
                raise InputError(
                    "Several of its structs have an array of one name, a layout that is not read. "
                    "Save one matrix named 'signals', with 'names' and 'fs'."
                )
            flat[key] = field
    return flat


def _with_rate(variables: dict[str, Any]) -> dict[str, Any]:
    """Add a `rate` to the variables of AcqKnowledge, which saves the interval `isi` in its place."""
    if not {"data", "isi", "isi_units"} <= variables.keys():
        return variables
    if not (unit := seconds("".join(words(variables["isi_units"])))):
        raise InputError("Its horizontal axis is not time. Export the graph of the recording itself.")
    return variables | {"rate": rate_of(scalar(variables["isi"], "isi") * unit)}


def _version(path: Path) -> str | None:
    """Return `4`, `5` (which v6 and v7 write too), `7.3`, or None for another format."""
    start = text.first_bytes(path, 128)
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        return "7.3" if start[124:] in (b"\0\2IM", b"\2\0MI") or start.startswith(b"MATLAB 7.3") else "5"
    # Level 4 has no mark, but begins with a variable: type, rows, columns, whether complex, and its name.
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", start[:20].ljust(20, b"\0"))
        plausible = 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if plausible and length > 1 and re.fullmatch(rb"[A-Za-z]\w*\0+", start[20 : 20 + length]):
            return "4"
    return None


def load_variables(path: Path) -> dict[str, Any]:
    """Return arrays without their dimensions of 1, texts, and a dict for each struct."""
    with guarded("a MATLAB file"):
        if (level := _version(path)) == "7.3":
            return _load_hdf5(path)
        from scipy.io import loadmat, whosmat

        with path.open("rb") as file:
            if level == "5":
                level5.check(file)
            else:
                limits.check_memory(values := sum(math.prod(shape) for _, shape, _ in whosmat(file)))
                if values > path.stat().st_size:
                    raise DamagedFile("It is truncated: it states more values than it holds.")
            variables = loadmat(file, simplify_cells=True, mat_dtype=level == "5")
        return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(field) for name, field in value.items()}
    return np.fromiter(value, object) if isinstance(value, list) else value


def _load_hdf5(path: Path) -> dict[str, Any]:
    """Load v7.3, which is HDF5: arrays are transposed, text is UTF-16, and a cell holds references."""
    h5py = require("h5py", "matlab")
    unpacked = values = parts = 0

    def convert(node: Any, depth: int) -> Any:
        nonlocal unpacked, values, parts
        limits.check_parts(parts := parts + 10)  # Each takes as long as ten of another format.
        if depth > _DEEPEST:
            return None
        if isinstance(node, h5py.Group):
            names = [name for name in node if not name.startswith("#")]
            if not all(isinstance(node.get(name, getlink=True), h5py.HardLink) for name in names):
                raise InputError(_LINKED)
            return {name: convert(node[name], depth + 1) for name in names}
        if node.external or node.is_virtual:
            raise InputError(_LINKED)
        size = max(node.size, math.prod(node.chunks or ()))
        limits.check_memory(values := values + size)
        limits.check_unpacked(unpacked := unpacked + size * node.dtype.itemsize, path.stat().st_size)
        kind = np.bytes_(node.attrs.get("MATLAB_class", b""))
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == b"char" else np.empty(0)
        if h5py.check_ref_dtype(node.dtype):
            limits.check_parts(parts + 10 * size)
            cells = np.fromiter((convert(file[cell], depth + 1) for cell in node[()].ravel()), object)
            return cells[0] if len(cells) == 1 else cells
        if node.dtype.kind not in "iuf" or "MATLAB_object_decode" in node.attrs or kind == b"logical":
            return None
        if kind == b"char":
            characters = np.atleast_2d(node[()].T).astype("<u2")
            rows = [row.tobytes().decode("utf-16-le", "replace") for row in characters]
            return rows[0] if len(rows) == 1 else np.array(rows)
        return node[()].T.squeeze()

    with h5py.File(path, "r", locking=False) as file:
        return {name: value for name, value in convert(file, 0).items() if value is not None}
