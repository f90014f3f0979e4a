"""Plain arrays, as in NumPy's `.npy` and `.npz` or in MATLAB: one matrix, or one vector for each channel."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import identifiers
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.libraries import guarded
from ecg2ecg.io.parts.time_stamps import steady_rate

MARK = rb"(?s)\A(\x93NUMPY|PK.{0,122}\.npy)"
ORDER = 3

_SIGNALS = ("signals", "signal", "data", "val")
_NAMES = r"(ch|chan|channel|lead|sig|signal)_?(name|label)s?|names|labels?|channels|leads|desc"
_RATES = r"rate|fs|s?freq|srate|sampl(e|ing)_?(rate|freq|frequency)"
_UNITS = r"units?"
_TIMES = r"t|tm|times?|time_?stamps?"
_COUNTERS = r"samples?(_?(index|number))?|index|idx"


def read(path: Path, hints: Hints) -> Contents:
    with guarded("an array of Python objects"), path.open("rb") as file:
        if file.read(2) != b"PK":
            variables = {"signals": np.load(path, mmap_mode="r")}
        else:
            members = zipfile.ZipFile(file).infolist()
            limits.check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
            file.seek(0)
            variables = dict(np.load(file))
    return from_variables(variables, hints)


def words(value: object) -> list[str]:
    """Return a text, or each of an array of texts."""
    items = np.asarray(value, object).ravel()
    return [
        (item.decode(errors="replace") if isinstance(item, bytes) else _word(item)).strip(" \0")
        for item in items
    ]


def _word(item: object) -> str:
    return "" if isinstance(item, np.ndarray) and not item.size else str(item)


def numbers(value: object, name: str) -> np.ndarray:
    """Return a variable that must hold numbers, as a vector."""
    if (
        not isinstance(value, np.ndarray | np.number | int | float)
        or np.asarray(value).dtype.kind not in "iuf"
    ):
        raise DamagedFile(f"Its variable {name} is missing or holds no numbers.")
    return np.ravel(value)


def scalar(value: object, name: str) -> float:
    if (values := numbers(value, name)).size != 1:
        raise DamagedFile(f"Its variable {name} must be one number.")
    return float(values[0])


def from_variables(variables: dict[str, Any], hints: Hints) -> Contents:
    arrays = {name: np.asarray(value).squeeze() for name, value in variables.items()}

    def pop(keys: str) -> np.ndarray | None:
        name = next((name for name in arrays if re.fullmatch(keys, name.casefold())), None)
        return None if name is None else arrays.pop(name)

    names, units = ([] if (found := pop(keys)) is None else words(found) for keys in (_NAMES, _UNITS))
    stated, times, gain, zero = pop(_RATES), pop(_TIMES), pop("gains?"), pop("adc_?zero")
    for name in [name for name in arrays if re.fullmatch(_COUNTERS, name.casefold())]:
        if arrays[name].ndim == 1 and arrays[name].dtype.kind in "iuf" and (np.diff(arrays[name]) == 1).all():
            del arrays[name]
    signals, names = _signals(arrays, names or list(hints.names or ()))
    if len(units) not in (0, 1, len(names)):
        raise InputError(f"{len(units)} units do not fit {len(names)} channels. Give one, or one for each.")
    units = units if len(units) > 1 else (units or [""]) * len(names)
    if gain is not None and zero is not None:  # as in WFDB and ecg-kit
        signals = (signals - _each(zero, "adczero", len(names))) / _each(gain, "gain", len(names))
    elif gain is not None and (numbers(gain, "gain") != 1).any():
        warn("Without adczero, its variable gain is not applied. Give the voltage of one count as --unit.")
    if names and re.fullmatch(_TIMES, names[0].casefold()):
        times, signals, names, units = signals[0], signals[1:], names[1:], units[1:]
    rate = None if stated is None else scalar(stated, "for the rate")
    if times is not None and times.size > 1:
        if times.size != signals.shape[1]:
            raise InputError(f"{times.size} times do not fit {signals.shape[1]} samples. Give one for each.")
        rate = _rate(numbers(times, "for the time").astype(float), hints.rate) if rate is None else rate
    if any(names) and (private := [row for row in identifiers(names, units, [signals]) if names[row]]):
        warn("Channels that repeat one number, which may identify the patient, are left out.")
        kept = [row for row in range(len(names)) if row not in private]
        signals, names, units = signals[kept], [names[row] for row in kept], [units[row] for row in kept]
    return Contents(names, units, rate, signals.shape[1], lambda first, last: signals[:, first:last])


def _each(value: np.ndarray, name: str, channels: int) -> np.ndarray:
    """Return a variable that has a number for each channel, or one for all, as a column."""
    if (values := numbers(value, name)).size not in (1, channels):
        raise InputError(f"Its variable {name} does not fit {channels} channels. Give one number for each.")
    return values.astype(float)[:, None]


def _rate(times: np.ndarray, given: float | None) -> float:
    if not (np.abs(times) < 1e20).all() or (rate := steady_rate(Columns([times[None]]), given)) < 20:
        raise InputError(
            "Its time vector is not in seconds. Save the rate beside it, in a variable named fs."
        )
    return rate


def _signals(variables: dict[str, np.ndarray], names: list[str]) -> tuple[np.ndarray, list[str]]:
    arrays = {name: a for name, a in variables.items() if a.dtype.kind in "iuf" and a.ndim in (1, 2)}
    if list(arrays) == ["val"] and not names:
        raise InputError(
            "It looks like a WFDB signal file whose .hea is missing, or its .info. Put that beside it."
        )
    chosen = [name for name in arrays if name.casefold() in _SIGNALS]
    chosen = chosen or [name for name, array in arrays.items() if array.ndim == 2]
    if len(chosen) == 1:
        signals = np.atleast_2d(arrays[chosen[0]])
    elif not chosen and len({len(array) for array in arrays.values()}) == 1:
        signals, names = np.array(list(arrays.values())), names or list(arrays)
    elif not arrays and (most := max((array.ndim for array in variables.values()), default=0)) > 2:
        raise InputError(f"Its array has {most} dimensions. Save each recording as a matrix of its own.")
    else:
        raise InputError(
            "It is not clear which variable holds the signals. Name that matrix 'signals', "
            "or save one vector of the same length for each channel. Tables and objects are not read."
        )
    if len(signals) != len(names) and (signals.shape[1] == len(names) or len(signals) > signals.shape[1]):
        signals = signals.T
    limits.check_shape(*signals.shape)
    if names and len(names) != len(signals):
        raise InputError(f"{len(names)} names do not fit {len(signals)} channels. Give one for each.")
    return signals, names or [""] * len(signals)
