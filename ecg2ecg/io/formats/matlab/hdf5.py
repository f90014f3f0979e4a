"""MATLAB's v7.3, which is HDF5: arrays are transposed, text is UTF-16, and a cell holds references."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits
from ecg2ecg.io.parts.libraries import require

_DEEPEST = 8
_LINKED = "It links to data elsewhere, which is not followed. Save the arrays themselves."


def load(path: Path) -> dict[str, Any]:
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
            rows = [
                row.tobytes().decode("utf-16-le", "replace")
                for row in np.atleast_2d(node[()].T).astype("<u2")
            ]
            return rows[0] if len(rows) == 1 else np.array(rows)
        return node[()].T.squeeze()

    with h5py.File(path, "r", locking=False) as file:
        return {name: value for name, value in convert(file, 0).items() if value is not None}
