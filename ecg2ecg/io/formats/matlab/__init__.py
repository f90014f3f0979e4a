"""MATLAB files of any version: the exports of Spike2, LabChart and AcqKnowledge, or plain arrays."""

from pathlib import Path
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats import labchart
from ecg2ecg.io.formats.arrays import from_variables, scalar, words
from ecg2ecg.io.formats.matlab import spike2
from ecg2ecg.io.formats.matlab.loading import load_variables, version
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.time_stamps import rate_of

ORDER = 3


def files(path: Path) -> list[Path]:
    return [path] if version(path) else []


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
