"""From a path to a recording: recognize the format, then settle the rate, the units and the names."""

import math
import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, as_path, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats import recognize
from ecg2ecg.io.labels import distinct_names
from ecg2ecg.io.scales import given_scales, settle_units
from ecg2ecg.leads import LIMB_ELECTRODES
from ecg2ecg.recording import MARKER_LABELS, Recording, Source, check_rate, listed_names, sample_span


def read(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    unit: str | Mapping[str, str] | None = None,
    start: float | None = None,
    stop: float | None = None,
    names: Sequence[str] | None = None,
) -> Recording:
    """Read a recording in any known format. `path` may be any file of its set.

    `rate` (Hz), `unit` and `names` are for files that do not state them. `start` and `stop` are seconds.
    For ADC counts, `unit` is the voltage of one count: `"0.125mV"`, or `{"Coil": "0.125mV", ...}`.
    """
    source = _File(as_path(path), Hints(rate, unit, names))
    return source.take(*sample_span(source, start, stop))


def open_recording(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    unit: str | Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
) -> Source:
    """Open a recording to take spans from. Of a format that is read by span, no more is in memory."""
    return _File(as_path(path), Hints(rate, unit, names))


def recording_files(path: str | os.PathLike[str]) -> list[Path]:
    """Return all files of the set that `path` belongs to, the main one first."""
    return [file for file in find_format(as_path(path))[1] if file.is_file()]


def find_format(path: Path) -> tuple[ModuleType, list[Path]]:
    """Return the module of a file's format, and the files of its set. A WFDB record needs no suffix."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        path = header
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one file of the recording.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with _naming(path):
        if not path.stat().st_size:
            raise DamagedFile("It is empty.")
        return recognize(path)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{path}: It needs more memory than there is. Take a shorter span.") from None


class _File:
    """A file as a `Source`."""

    def __init__(self, path: Path, hints: Hints) -> None:
        if hints.rate is not None:
            check_rate(hints.rate)
        if hints.names is not None:
            hints = hints._replace(names=listed_names(hints.names, "names"))
        scales = given_scales(hints.unit)
        module, (self._path, *_) = find_format(path)
        with _naming(self._path), np.errstate(all="ignore"):
            contents: Contents = module.read(self._path, hints)
            limits.check_shape(len(contents.labels), contents.samples)
            if not contents.labels or contents.samples <= 0:
                raise DamagedFile("It holds no signal.")
            self.rate = _settle_rate(contents.rate, hints.rate)
        names = distinct_names(contents.labels)
        if hints.names and not {*contents.labels} <= {*hints.names}:
            warn("The file names its channels, so the given names are not used.")
        self.names = Recording(np.empty((len(names), 0)), names, self.rate).names
        self._units, factors = settle_units(contents.units, self.names, scales)
        self._scales = np.array(factors)[:, None]
        limbs = LIMB_ELECTRODES if {*LIMB_ELECTRODES} <= {*contents.labels} else ()
        surface = {*contents.surface, *limbs}
        self._surface = [name for name, label in zip(names, contents.labels, strict=True) if label in surface]
        self._annotations = sorted(contents.annotations)
        self._contents = contents
        self.start, self.samples = contents.start, contents.samples
        stop = self.start + self.samples / self.rate
        times = np.array([time for time, label in self._annotations if label in MARKER_LABELS])
        if outside := np.count_nonzero((times < self.start - 1) | (times > stop + 1)):
            warn(
                f"{outside} of {len(times)} markers lie outside the signal ({self.start:g} to {stop:g} s), "
                "and are left out. Check their times. In a table, put their unit in the heading: 'time (ms)'."
            )

    def take(self, first: int, last: int) -> Recording:
        first, last, _ = slice(first, last).indices(self.samples)
        with _naming(self._path), np.errstate(over="ignore", invalid="ignore"):
            limits.check_memory(len(self.names) * (last - first))
            signals = self._contents.load(first, last) if first < last else np.empty((len(self.names), 0))
            signals = np.multiply(signals, self._scales, order="C")
        begin, end = (
            bisect_left(self._annotations, (self.start + (index - 0.5) / self.rate,))
            for index in (first, last)
        )
        return Recording(
            signals,
            self.names,
            self.rate,
            start=self.start + first / self.rate,
            units=self._units,
            annotations=self._annotations[begin:end],
            simulated=self._contents.simulated,
            synthesized=self._contents.synthesized,
            surface=self._surface,
        )


def _settle_rate(stated: float | None, given: float | None) -> float:
    if stated is None:
        if given is None:
            raise InputError("It does not state its sampling rate. Give it with --rate.")
        return float(given)
    if not 0 < stated < math.inf:
        raise InputError(f"It states a rate of {stated:g} Hz. Correct the header.")
    if given is not None and not math.isclose(stated, given, rel_tol=1e-6):
        warn(f"The file states a rate of {stated:g} Hz, so the given {given:g} Hz is not used.")
    return float(stated)
