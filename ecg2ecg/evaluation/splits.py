"""The ways to split signal into what is fitted and what is scored: one for each file in conf/split."""

import math
from dataclasses import dataclass

from ecg2ecg.dsp.beats import beat_edges, find_beats
from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.unusual_beats import unusual_beats, without_beats
from ecg2ecg.recording import Recording

_UNITS = ("fraction", "seconds", "beats")
MIN_TRAINING_S = 2.0


@dataclass
class Split:
    """Fits the start of a recording, and scores a later span.

    Attributes:
        train, test: The two lengths, in `unit`. Without `test`, all the rest is scored.
        gap_s: The time between the two. Without it, the model's receptive field; in a sweep, the longest.
        limit_s: Only this much of the recording is used.
    """

    unit: str
    train: float
    test: float | None = None
    gap_s: float | None = None
    limit_s: float | None = None

    def __post_init__(self) -> None:
        if self.unit not in _UNITS:
            raise InputError(f"split.unit is {self.unit!r}. Choose among: {', '.join(_UNITS)}.")
        _check_lengths(self.train, self.test, self.gap_s, self.limit_s)
        if self.unit == "fraction" and self.train >= 1:
            raise InputError(f"split.train is {self.train:g}. A fraction must be below 1.")

    def apply(
        self, recording: Recording, leads: list[str], receptive_s: float
    ) -> tuple[Recording, Recording]:
        """Return the span to fit and the span to score. They are cut before any filter could mix them."""
        recording = recording.crop(stop=self.limit_s and recording.start + self.limit_s)
        gap = round((self.gap_s or receptive_s) * recording.rate)
        if self.unit == "beats":
            end, begin, stop = self._by_beats(recording.select(leads), gap)
        else:
            scale = recording.samples if self.unit == "fraction" else recording.rate
            end = round(self.train * scale)
            begin = end + gap
            stop = recording.samples if self.test is None else begin + round(self.test * scale)
        if min(stop, recording.samples) - begin < recording.rate / 2:
            raise InputError(
                f"The split leaves nothing to score of {recording.duration:.1f} s. "
                "Lower split.train, or use a longer recording."
            )
        return recording.take(0, end), recording.take(begin, stop)

    def _by_beats(self, ecg: Recording, gap: int) -> tuple[int, int, int]:
        edges = beat_edges(find_beats(ecg.signals, ecg.rate), ecg.samples, ecg.rate)
        train, test = max(round(self.train), 1), self.test and max(round(self.test), 1)
        later = edges[edges[:, 0] >= edges[train - 1, 1] + gap] if len(edges) > train else edges[:0]
        if len(later) < (test or 1):
            raise InputError(
                f"The recording has {len(edges)} beats, too few for {train}, a gap and {test or 1} more. "
                "Lower split.train or split.test."
            )
        return edges[train - 1, 1], later[0, 0], later[int(test) - 1, 1] if test else ecg.samples


@dataclass
class Unseen:
    """Fits only the usual beats of the first fraction `train`. Later unusual beats are scored apart."""

    unit: str
    train: float
    gap_s: float | None
    limit_s: float | None

    def __post_init__(self) -> None:
        self._by_time()

    def apply(
        self, recording: Recording, leads: list[str], receptive_s: float
    ) -> tuple[Recording, Recording, list[float]]:
        """Return the span to fit, with gaps for its unusual beats; the span to score; and their times."""
        training, test = self._by_time().apply(recording, leads, receptive_s)
        times = unusual_beats(recording.crop(stop=test.stop).select(leads), training.stop)
        return without_beats(training, times), test, times

    def _by_time(self) -> Split:
        return Split("fraction", self.train, None, self.gap_s, self.limit_s)


@dataclass
class Folds:
    """Cuts a recording into `folds` blocks of time. Each is scored by a model of the signal on both sides."""

    unit: str
    folds: int
    gap_s: float | None
    limit_s: float | None

    def __post_init__(self) -> None:
        _check_folds(self.folds)
        _check_lengths(self.gap_s, self.limit_s)

    def apply(self, recording: Recording, fold: int, receptive_s: float) -> tuple[list[Recording], Recording]:
        """Return the one or two spans to fit, and the block `fold` to score. The folds count from 1."""
        gap = round((self.gap_s or receptive_s) * recording.rate)
        first, last = (recording.samples * edge // self.folds for edge in (fold - 1, fold))
        sides = [(0, first - gap), (last + gap, recording.samples)]
        training = [
            recording.take(*side) for side in sides if side[1] - side[0] >= MIN_TRAINING_S * recording.rate
        ]
        if not training or last - first < recording.rate / 2:
            raise InputError(
                f"{recording.duration:.1f} s cannot be cut into {self.folds} folds and their gaps. "
                "Change split.folds, or use a longer recording."
            )
        return training, recording.take(first, last)


@dataclass
class LeaveOneOut:
    """Scores each recording by a model of the same patient's other recordings."""

    unit: str
    limit_s: float | None

    def __post_init__(self) -> None:
        _check_lengths(self.limit_s)


@dataclass
class Patients:
    """Deals the patients into `folds` groups, and scores each group by a model of the others.

    Attributes:
        tune_s: The model first goes on learning from this much of the scored recording.
        tune_steps: The steps of that, for a model that is trained by gradient.
        test_from_s: Where the scored span begins. Without it, a gap after the sweep's longest `tune_s`.
    """

    unit: str
    folds: int
    tune_s: float
    tune_steps: int
    test_from_s: float | None
    limit_s: float | None

    def __post_init__(self) -> None:
        _check_folds(self.folds)
        _check_lengths(self.tune_steps, self.limit_s)
        if self.tune_s != 0 and not self.tune_s >= MIN_TRAINING_S:
            raise InputError(f"split.tune_s is {self.tune_s:g}. Choose 0, or {MIN_TRAINING_S:g} s or more.")
        if self.test_from_s is not None and not self.test_from_s >= self.tune_s:
            raise InputError(
                "split.test_from_s lies within split.tune_s, which is learned. Choose a later time."
            )

    def apply(self, recording: Recording) -> tuple[list[Recording], Recording]:
        """Return the span to go on learning from, if there is one, and the span to score."""
        recording = recording.crop(stop=self.limit_s and recording.start + self.limit_s)
        begin = math.ceil((self.test_from_s or 0) * recording.rate)
        if recording.samples - begin < recording.rate / 2:
            raise InputError(
                f"The split leaves nothing to score of {recording.duration:.1f} s. Lower split.tune_s."
            )
        tuning = [recording.take(0, math.ceil(self.tune_s * recording.rate))] if self.tune_s else []
        return tuning, recording.take(begin, recording.samples)


AnySplit = Split | Unseen | Folds | LeaveOneOut | Patients
# By their unit. Any other unit is that of a `Split`.
SPLITS: dict[str, type[AnySplit]] = {
    "unseen": Unseen,
    "folds": Folds,
    "recordings": LeaveOneOut,
    "patients": Patients,
}


def _check_lengths(*lengths: float | None) -> None:
    if not all(length is None or length > 0 for length in lengths):
        raise InputError("The lengths of a split must be above zero.")


def _check_folds(folds: int) -> None:
    if not 2 <= folds <= 1000:
        raise InputError(f"split.folds is {folds}. Choose a number from 2 to 1000.")
