"""MATLAB `.mat` and NumPy `.npy` and `.npz`: one matrix, or one vector for each channel."""

import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.time_stamps import steady_rate

ORDER = 2

_SIGNALS = ("signals", "signal", "data", "val")
_NAMES = r"(ch|chan|channel|lead|sig|signal)_?(name|label)s?|names|labels?|channels|leads"
_RATES = r"rate|fs|sfreq|srate|sampl(e|ing)_?(rate|freq|frequency)"
_UNITS = r"units?"
_TIMES = r"t|times?"


def files(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(128)
    archive = start.startswith(b"PK") and b".npy" in start
    matlab = start.startswith(b"MATLAB") and start.endswith((b"IM", b"MI"))
    return [path] if archive or matlab or start.startswith(b"\x93NUMPY") else []


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        start = file.read(10)
        if start.startswith(b"\x93NUMPY"):
            return {"signals": np.load(path, mmap_mode="r")}
        if start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                limits.check_memory(sum(member.file_size for member in archive.infolist()) // 8)
            file.seek(0)
            return dict(np.load(file))
        if start == b"MATLAB 7.3":
            raise InputError("MATLAB's v7.3 format is not read. Save it again with save(..., '-v7').")
        from scipy.io import loadmat, whosmat

        limits.check_memory(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
        variables: dict[str, Any] = {}
        for name, value in loadmat(file, simplify_cells=True).items():
            variables |= value if isinstance(value, dict) else {name: value}
        return {name: value for name, value in variables.items() if not name.startswith("__")}


def read(path: Path, hints: Hints) -> Contents:
    try:
        with warnings.catch_warnings(action="error"):
            variables = {name: np.asarray(value).squeeze() for name, value in _load(path).items()}
    except InputError:
        raise
    except Exception as error:  # Both loaders raise many kinds.
        raise InputError(
            f"It is truncated or damaged, or holds Python objects ({type(error).__name__}). "
            "Save it again with plain arrays of numbers and strings."
        ) from None

    def pop(keys: str) -> list[Any]:
        name = next((name for name in variables if re.fullmatch(keys, name.casefold())), None)
        return [] if name is None else variables.pop(name).ravel().tolist()

    names, units = ([_word(item) for item in pop(keys)] for keys in (_NAMES, _UNITS))
    rates, times = pop(_RATES), pop(_TIMES)
    if len(rates) > 1 or not all(
        isinstance(value, int | float) and abs(value) < 1e20 for value in rates + times
    ):
        raise InputError("Its rate must be one number, and its time a vector of seconds. Save it again.")
    rate = rates[0] if rates else steady_rate(np.array(times, float), hints.rate) if len(times) > 1 else None
    if not rates and rate and rate < 20:
        raise InputError(
            "Its time vector is not in seconds. Save the rate beside it, in a variable named fs."
        )
    signals, names = _signals(variables, names or list(hints.names or ()))
    if len(times) > 1 and len(times) != signals.shape[1]:
        raise InputError(f"{len(times)} times do not fit {signals.shape[1]} samples. Give one for each.")
    if len(units) not in (0, 1, len(names)):
        raise InputError(f"{len(units)} units do not fit {len(names)} channels. Give one, or one for each.")
    return Contents.in_memory(signals, names, units if len(units) > 1 else (units or [""]) * len(names), rate)


def _word(item: object) -> str:
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def _signals(variables: dict[str, np.ndarray], names: list[str]) -> tuple[np.ndarray, list[str]]:
    arrays = {name: a for name, a in variables.items() if a.dtype.kind in "iuf" and a.ndim in (1, 2)}
    if list(arrays) == ["val"] and not names:
        raise InputError(
            "It looks like a WFDB signal file whose .hea is missing. Put that in the same folder."
        )
    chosen = [name for name in arrays if name.casefold() in _SIGNALS]
    chosen = chosen or [name for name, array in arrays.items() if array.ndim == 2]
    if len(chosen) == 1:
        signals = np.atleast_2d(arrays[chosen[0]])
    elif not chosen and len({len(array) for array in arrays.values()}) == 1:
        signals, names = np.array(list(arrays.values())), names or list(arrays)
    else:
        raise InputError(
            "It is not clear which variable holds the signals. Name that matrix 'signals', "
            "or save one vector of the same length for each channel."
        )
    if len(signals) != len(names) and (signals.shape[1] == len(names) or len(signals) > signals.shape[1]):
        signals = signals.T
    limits.check_shape(*signals.shape)
    if names and len(names) != len(signals):
        raise InputError(f"{len(names)} names do not fit {len(signals)} channels. Give one for each.")
    return signals, names or [""] * len(signals)
