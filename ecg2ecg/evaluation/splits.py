"""Splitting a recording by time into a span to fit and a later one to score."""

from dataclasses import dataclass

from ecg2ecg.dsp.beats import beat_edges, find_beats
from ecg2ecg.errors import InputError
from ecg2ecg.recording import Recording

_UNITS = ("fraction", "seconds", "beats")


@dataclass
class Split:
    """The keys of a YAML file in conf/split.

    Attributes:
        train, test: The two lengths, in `unit`. Without `test`, all the rest is scored.
        gap_s: The time between the two. Without it, the model's receptive field.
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
        if not all(value is None or value > 0 for value in (self.train, self.test, self.gap_s, self.limit_s)):
            raise InputError("The lengths of a split must be above zero.")
        if self.unit == "fraction" and self.train >= 1:
            raise InputError(f"split.train is {self.train:g}. A fraction must be below 1.")

    def apply(
        self, recording: Recording, leads: list[str], receptive_s: float
    ) -> tuple[Recording, Recording]:
        """Each part is cut before any filter runs, so no sample of one reaches the other."""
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
class LeaveOneOut:
    """The keys of conf/split/recordings.yaml."""

    unit: str
    limit_s: float | None

    def __post_init__(self) -> None:
        if self.limit_s is not None and not self.limit_s > 0:
            raise InputError("split.limit_s must be above zero.")


AnySplit = Split | LeaveOneOut
SPLITS: dict[str, type[AnySplit]] = {"recordings": LeaveOneOut}  # by their unit; any other is a `Split`
