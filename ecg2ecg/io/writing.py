"""From recordings to a file, block by block. The file appears only when it is complete."""

import filecmp
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

import numpy as np

from ecg2ecg.atomic import in_the_way, staged_file
from ecg2ecg.errors import InputError, as_path, check_type
from ecg2ecg.io import limits
from ecg2ecg.recording import Recording

_FORMATS = {".bdf": "edf", ".csv": "table", ".dcm": "dicom", ".edf": "edf", ".hea": "wfdb"}
_PIECE = 2**18  # values that a format is handed at a time: few enough to stay in the processor's cache


def write(recording: Recording, path: str | os.PathLike[str]) -> None:
    """Write a recording in the format of the extension: `.csv`, `.hea` (WFDB), `.edf`, `.bdf` or `.dcm`."""
    check_type(recording, Recording, "ecg2ecg.Recording(signals, names, rate)")
    with open_writer(path) as append:
        append(recording)


@contextmanager
def open_writer(path: str | os.PathLike[str]) -> Iterator[Callable[[Recording], None]]:
    """Yield a function that appends consecutive blocks of the same channels to one file."""
    path = as_path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell a format from {path.name!r}. End it in {', '.join(_FORMATS)}.")
    module = import_module(f"ecg2ecg.io.formats.{_FORMATS[path.suffix.lower()]}.writing")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    optional = [path.with_suffix(suffix) for suffix in getattr(module, "OPTIONAL_SUFFIXES", ())]
    foreign = module.foreign_files(path) if hasattr(module, "foreign_files") else []
    for file in foreign:
        if file not in optional:
            raise in_the_way(file)
    layouts, samples = set(), 0

    def append(block: Recording) -> None:
        nonlocal samples
        samples += block.samples
        layouts.add((block.names, block.units, block.rate))
        if len(layouts) > 1:
            raise InputError("The blocks of one file must have the same channels, units and rate.")
        step = max(_PIECE // len(block.names), 1)
        for first in range(0, max(block.samples, 1), step):
            signals = block.signals[:, first : first + step]
            if (np.abs(signals) > limits.MAGNITUDE).any():
                raise InputError(f"Values beyond ±{limits.MAGNITUDE:,} cannot be written. Check the unit.")
            notes = () if first else block.annotations
            put(replace(block, signals=signals, start=block.start + first / block.rate, annotations=notes))

    with staged_file(path) as staged:
        with module.writer(staged) as put:
            yield append
            if not samples:
                raise InputError(f"There is no signal to write to {path}.")
        stale = [file for file in optional if not staged.with_name(file.name).exists()]
        for file in foreign:
            if file in stale or not filecmp.cmp(file, staged.with_name(file.name), shallow=False):
                raise in_the_way(file)
    for file in stale:
        file.unlink(missing_ok=True)
