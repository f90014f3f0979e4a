"""The one data type: named channels on a common time axis."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.leads import name_key, standard_lead

# Labels of heartbeats: WFDB's beat symbols, and the Leipzig database's X and b.
BEAT_LABELS = frozenset("NLRBAaJSVrFejnE/fQ?Xb")
# A device's markers: atrial or ventricular, sensed or paced.
MARKER_LABELS = ("AS", "VS", "AP", "VP")


class Annotation(NamedTuple):
    """A label at `time` seconds on the recording's time axis: a beat symbol, a marker or a note."""

    time: float
    label: str


class Source(Protocol):
    """Signal that is handed out a span at a time: a `Recording`, or a file too long to hold in memory."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def rate(self) -> float: ...
    @property
    def start(self) -> float: ...
    @property
    def samples(self) -> int: ...
    def take(self, first: int, last: int) -> "Recording":
        """Samples `first` up to, and without, `last`, with the annotations among them."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Simultaneous channels.

    Attributes:
        signals: `(channels, samples)` in mV. NaN marks a gap.
        names: One for each channel. The 12 leads take their standard spelling.
        rate: Samples per second.
        start: The time of the first sample, in seconds. A crop keeps the time axis of its source.
        units: One for each channel: `mV` for every voltage, else the file's own (`mmHg`).
        annotations: Beat labels, markers and notes, in order of time.
        simulated: True if no patient is behind the signal.
        synthesized: True if a model drew the signal, and it was not measured.
    """

    signals: np.ndarray
    names: Sequence[str]
    rate: float
    _: KW_ONLY
    start: float = 0.0
    units: Sequence[str] = ()
    annotations: Sequence[Annotation] = ()
    simulated: bool = False
    synthesized: bool = False

    def __post_init__(self) -> None:
        signals = np.atleast_2d(np.asarray(self.signals, dtype=np.float64))
        names = tuple(standard_lead(name) or name.strip() for name in self.names)
        if signals.ndim != 2 or len(signals) != len(names):
            raise InputError(
                f"{len(names)} names do not fit signals of shape {signals.shape}. "
                "Give an array of (channels, samples) and one name for each channel."
            )
        if self.units and len(self.units) != len(names):
            raise InputError(f"{len(self.units)} units do not fit {len(names)} channels. Give one for each.")
        if not 0 < self.rate < math.inf:
            raise InputError(f"The rate must be a positive number of samples per second, not {self.rate}.")
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Several channels are named {', '.join(repeated)}. Give each its own name.")
        infinite = np.isinf(signals)
        object.__setattr__(
            self, "signals", np.where(infinite, np.nan, signals) if infinite.any() else signals
        )
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "rate", float(self.rate))
        object.__setattr__(self, "units", tuple(self.units) or ("mV",) * len(names))
        object.__setattr__(self, "annotations", tuple(sorted(Annotation(*a) for a in self.annotations)))

    def __repr__(self) -> str:
        return f"Recording({', '.join(self.names)}; {self.rate:g} Hz; {self.start:g} to {self.stop:g} s)"

    def __getitem__(self, name: str) -> np.ndarray:
        return self.signals[find_channel(self.names, name)]

    @property
    def samples(self) -> int:
        return self.signals.shape[1]

    @property
    def duration(self) -> float:
        return self.samples / self.rate

    @property
    def stop(self) -> float:
        return self.start + self.duration

    @property
    def time(self) -> np.ndarray:
        return self.start + np.arange(self.samples) / self.rate

    def select(self, names: Sequence[str]) -> "Recording":
        """The named channels, in that order."""
        rows = [find_channel(self.names, name) for name in ([names] if isinstance(names, str) else names)]
        return replace(
            self,
            signals=self.signals[rows],
            names=[self.names[row] for row in rows],
            units=[self.units[row] for row in rows],
        )

    def crop(self, start: float | None = None, stop: float | None = None) -> "Recording":
        """The span from `start` to `stop` seconds on this recording's time axis."""
        return self.take(*sample_span(self, start, stop))

    def take(self, first: int, last: int) -> "Recording":
        """Samples `first` up to, and without, `last`."""
        begin, end = (self.start + (index - 0.5) / self.rate for index in (first, last))
        return replace(
            self,
            signals=self.signals[:, first:last],
            start=self.start + first / self.rate,
            annotations=[note for note in self.annotations if begin <= note.time < end],
        )


def find_channel(names: Sequence[str], name: str) -> int:
    """The row of a channel: by its exact name, else whatever the case, spacing or lead spelling."""
    if name in names:
        return names.index(name)
    rows = [row for row, other in enumerate(names) if name_key(other) == name_key(name)]
    if len(rows) != 1:
        problem = "matches several channels" if rows else "is not in the recording"
        raise InputError(f"Channel {name!r} {problem}. Its channels are: {', '.join(names)}.")
    return rows[0]


def sample_span(source: Source, start: float | None, stop: float | None) -> tuple[int, int]:
    """The first sample of a span in seconds, and the one after its last. It is cut to what exists."""

    def index(time: float) -> int:
        if math.isnan(time):
            raise InputError("The start and the stop must be numbers of seconds, not NaN.")
        return math.ceil(min(max((time - source.start) * source.rate - 1e-6, 0), source.samples))

    first = 0 if start is None else index(start)
    last = source.samples if stop is None else index(stop)
    if first >= last:
        end = source.start + source.samples / source.rate
        asked = f"{source.start if start is None else start:g} s and {end if stop is None else stop:g} s"
        raise InputError(
            f"There is no signal between {asked}. Choose a start and a later stop "
            f"within the recording, which runs from {source.start:g} to {end:g} s."
        )
    return first, last
