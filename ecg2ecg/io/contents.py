"""What passes between a format's module and the rest of the package."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

import numpy as np

from ecg2ecg.recording import Annotation, Recording


class Hints(NamedTuple):
    """What the user says about a file that does not say it itself."""

    rate: float | None = None
    unit: str | Mapping[str, str] | None = None
    names: Sequence[str] | None = None


@dataclass(frozen=True)
class Contents:
    """A file as it describes itself. A rate that it does not state is None, and such a unit is empty.

    `load(first, last)` returns that span as `(channels, samples)`, in the file's own units. `surface` has
    the labels that the format knows to be of surface leads.
    """

    labels: Sequence[str]
    units: Sequence[str]
    rate: float | None
    samples: int
    load: Callable[[int, int], np.ndarray]
    _: KW_ONLY
    start: float = 0.0
    annotations: Sequence[Annotation] = ()
    simulated: bool = False
    synthesized: bool = False
    surface: Sequence[str] = ()

    @classmethod
    def of_channel(cls, label: str, unit: str, rate: float, values: np.ndarray, start: float = 0.0) -> Self:
        return cls([label], [unit], rate, len(values), lambda a, b: values[None, a:b], start=start)


class Signature(NamedTuple):
    """The words that we leave in a header, for what WFDB, EDF and DICOM have no field for."""

    start: float = 0.0
    simulated: bool = False
    synthesized: bool = False

    @classmethod
    def of(cls, recording: Recording) -> Self:
        return cls(float(recording.start), recording.simulated, recording.synthesized)

    @classmethod
    def find(cls, text: str) -> Self | None:
        match = re.search(r"ecg2ecg start=(-?\d+\.\d+)( simulated)?( synthesized)?", text)
        return cls(float(match[1]), bool(match[2]), bool(match[3])) if match else None

    def __str__(self) -> str:
        marks = " simulated" * self.simulated + " synthesized" * self.synthesized
        return f"ecg2ecg start={self.start:.9f}{marks}"


def stretch(channel: np.ndarray, samples: int) -> np.ndarray:
    """Bring a slower channel to `samples` over the same span, by linear interpolation."""
    if len(channel) == samples:
        return channel
    return np.interp(np.arange(samples) * len(channel) / samples, np.arange(len(channel)), channel)
