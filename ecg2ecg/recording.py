"""The one data type: named channels on a common time axis."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ecg2ecg.errors import InputError, check_number
from ecg2ecg.leads import name_key, standard_lead

# Labels of heartbeats: WFDB's beat symbols, and the Leipzig database's X and b.
BEAT_LABELS = frozenset("NLRBAaJSVrFejnE/fQ?Xb")
# A device's markers: atrial or ventricular, sensed or paced.
MARKER_LABELS = ("AS", "VS", "AP", "VP")


class Annotation(NamedTuple):
    """A label at `time` seconds on the recording's time axis: a beat symbol, a marker or a note."""

    time: float
    label: str


class TimeAxis(Protocol):
    @property
    def rate(self) -> float: ...
    @property
    def start(self) -> float: ...
    @property
    def samples(self) -> int: ...


class Source(TimeAxis, Protocol):
    """Signal that is handed out a span at a time: a `Recording`, or a file too long to hold in memory."""

    @property
    def names(self) -> Sequence[str]: ...
    def take(self, first: int, last: int) -> "Recording":
        """Return samples `first` up to, and without, `last`, with the annotations among them."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Simultaneous channels.

    Attributes:
        signals: `(channels, samples)` in mV. NaN marks a gap, as does the mask of a masked array.
        names: One for each channel. The 12 leads take their standard spelling.
        rate: Samples per second.
        start: The time of the first sample, in seconds. A crop keeps the time axis of its source.
        units: One for each channel, or one for all: `mV` for every voltage, else the file's own (`mmHg`).
        annotations: Beat labels, markers and notes, in order of time.
        simulated: True if no patient is behind the signal.
        synthesized: True if a model drew the signal, and it was not measured.
        surface: The channels that are known to lie on the body's surface, whatever their names suggest.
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
    surface: Sequence[str] = ()

    def __post_init__(self) -> None:
        signals = _as_signals(self.signals)
        given = [self.names] if isinstance(self.names, str) and len(signals) == 1 else self.names
        names = tuple(map(_standard_name, _texts(given, "names")))
        units = (self.units,) * len(names) if isinstance(self.units, str) and self.units else self.units
        units = _texts(units, "units")
        surface = {*map(_standard_name, listed_names(self.surface, "surface"))}
        check_rate(self.rate)
        check_number(self.start, "The start")
        if not math.isfinite(self.start):
            raise InputError(f"The start must be a number of seconds, not {self.start}.")
        if signals.ndim != 2 or len(signals) != len(names):
            raise InputError(
                f"{len(names)} names do not fit signals of shape {signals.shape}. "
                "Give an array of (channels, samples) and one name for each channel."
            )
        if units and len(units) != len(names):
            raise InputError(f"{len(units)} units do not fit {len(names)} channels. Give one for each.")
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"Several channels are named {', '.join(repeated)}. Give each its own name.")
        object.__setattr__(self, "signals", signals)
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "rate", float(self.rate))
        object.__setattr__(self, "units", units or ("mV",) * len(names))
        object.__setattr__(self, "annotations", _as_annotations(self.annotations))
        object.__setattr__(self, "surface", tuple(name for name in names if name in surface))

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
        """Return the named channels, in that order."""
        rows = [find_channel(self.names, name) for name in listed_names(names, "The channels")]
        return replace(
            self,
            signals=self.signals[rows],
            names=[self.names[row] for row in rows],
            units=[self.units[row] for row in rows],
        )

    def crop(self, start: float | None = None, stop: float | None = None) -> "Recording":
        """Return the span from `start` to `stop` seconds on this recording's time axis."""
        return self.take(*sample_span(self, start, stop))

    def take(self, first: int, last: int) -> "Recording":
        """Return samples `first` up to, and without, `last`. They count as in a slice, so -1 is the last."""
        try:
            first, last, _ = slice(first, last).indices(self.samples)
        except TypeError:
            raise InputError("take counts whole samples. For a span in seconds, use crop.") from None
        begin, end = (self.start + (index - 0.5) / self.rate for index in (first, last))
        return replace(
            self,
            signals=self.signals[:, first:last],
            start=self.start + first / self.rate,
            annotations=[note for note in self.annotations if begin <= note.time < end],
        )


def check_rate(rate: float) -> None:
    check_number(rate, "The rate")
    if not 0 < rate < math.inf:
        raise InputError(f"The rate must be a positive number of samples per second, not {rate}.")


def _as_signals(values: object) -> np.ndarray:
    """Return floats in which whatever is masked or infinite is NaN."""
    try:
        if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack(values)
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        signals = np.atleast_2d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"The signals must be real numbers in rows of one length, and this {type(values).__name__} is "
            "not. Give an array of (channels, samples), or open a file with ecg2ecg.read(path)."
        ) from None
    infinite = np.isinf(signals)
    return np.where(infinite, np.nan, signals) if infinite.any() else signals


def _as_annotations(pairs: Iterable[tuple[float, str]]) -> tuple[Annotation, ...]:
    try:
        return tuple(sorted(Annotation(float(time), label) for time, label in pairs))
    except (TypeError, ValueError):
        raise InputError('Annotations are pairs of a time and a label, such as [(1.25, "VP")].') from None


def _texts(values: object, what: str) -> tuple[str, ...]:
    if isinstance(values, Iterable):
        texts = tuple(values)
        if all(isinstance(text, str) for text in texts):
            return texts
    raise InputError(f"{what} must be given as a list of texts, not as {values!r:.60}.")


def listed_names(names: object, what: str) -> tuple[str, ...]:
    """Return one name, or a list of them, as a tuple."""
    return (names,) if isinstance(names, str) else _texts(names, what)


def joined_names(names: Sequence[str]) -> str:
    """Return names as a command's flag takes them: one with a comma goes in quotes."""
    row = io.StringIO()
    csv.writer(row, lineterminator="").writerow(names)
    return row.getvalue()


def _standard_name(name: str) -> str:
    return standard_lead(name) or name.strip()


def find_channel(names: Sequence[str], name: str) -> int:
    """Return a channel's row: by its exact name, else whatever the case, spacing or lead spelling."""
    if not isinstance(name, str):
        raise InputError(
            f"A channel is chosen by its name, not by {name!r:.60}. Use one of: {', '.join(names)}."
        )
    if name in names:
        return names.index(name)
    rows = [row for row, other in enumerate(names) if name_key(other) == name_key(name)]
    if len(rows) != 1:
        problem = "matches several channels" if rows else "is not in the recording"
        raise InputError(f"Channel {name!r} {problem}. Its channels are: {', '.join(names)}.")
    return rows[0]


def sample_span(source: Source, start: float | None, stop: float | None) -> tuple[int, int]:
    """Return the first sample of a span in seconds, and the one after its last, cut to what exists."""

    def index(time: float) -> int:
        check_number(time, "A start or a stop")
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
