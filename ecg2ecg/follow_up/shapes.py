"""The shapes of beat, followed across all episodes in memory that does not grow with their number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase

import numpy as np

from ecg2ecg.beats.grouping import Group
from ecg2ecg.beats.likeness import match, median_window
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.follow_up.calibration import Calibration
from ecg2ecg.model.usual_beat import BEAT_TIMES, cut_beats, median_beat
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

OTHER = "other"  # the name of all the shapes that are too rare to get a letter

_FEW = 3  # Of fewer beats, no median takes the noise out.
_FAMILIAR = 0.75  # a novelty
_USUAL_SHARE = 1 / 3
_MOST_FOLLOWED = 200
_MOST_EXAMPLES = 64


@dataclass(frozen=True)
class Example:
    """One beat of a shape, at `BEAT_TIMES`. Each draws a random `rank`, and the lowest are kept."""

    rank: float
    ecg: np.ndarray
    egm: np.ndarray
    cycle_s: float  # to the next beat; NaN for the last one
    row: Beat


@dataclass(eq=False)
class Shape:
    """Beats whose electrograms are alike.

    Attributes:
        calibrated: Whether the calibration held it.
        usual: Whether it was the calibration's commonest shape, or that of a third of its beats.
        base: If these beats resemble a calibrated shape, but have changed for good, that shape.
        changed: What has changed from it: `ST-T`, or `QRS and ST-T`.
        offset: As in `Calibration.offsets`.
        examples: A random sample of its beats.
    """

    template: np.ndarray
    calibrated: bool = False
    usual: bool = False
    base: "Shape | None" = None
    changed: str = ""
    offset: int = 0
    name: str = OTHER
    count: int = 0
    examples: list[Example] = field(default_factory=list)

    @property
    def has_calibrated_qrs(self) -> bool:
        return self.calibrated or self.changed == "ST-T"

    @property
    def ecg(self) -> np.ndarray:
        """The median synthesized beat."""
        return median_beat(np.array([example.ecg for example in self.examples], dtype=float))

    @property
    def egm(self) -> np.ndarray:
        return median_beat(np.array([example.egm for example in self.examples], dtype=float))

    @property
    def cycle_s(self) -> float:
        cycles = [example.cycle_s for example in self.examples if np.isfinite(example.cycle_s)]
        return float(np.median(cycles)) if cycles else np.nan


class Catalogue:
    """All shapes so far: the calibration's, and those that the episodes have brought.

    Where the electrograms are not legible, there are only two: `usual` and `unrecognized`.
    """

    def __init__(self, calibration: Calibration) -> None:
        usual = calibration.shares >= min(_USUAL_SHARE, calibration.shares.max())
        self._calibrated = [
            Shape(template, calibrated=True, usual=bool(is_usual), offset=offset)
            for template, is_usual, offset in zip(
                calibration.templates, usual, calibration.offsets, strict=True
            )
        ]
        self._changed: dict[Shape, np.ndarray] = {}
        self._new: list[Shape] = []
        self.calibration = calibration
        self.usual, self.unrecognized = self._calibrated[0], Shape(calibration.templates[0])
        self._random = np.random.default_rng(0)

    def identify(
        self, windows: np.ndarray, groups: Sequence[Group], early_or_fast: np.ndarray, novelty: np.ndarray
    ) -> list[Shape]:
        """Return the shape of each of the groups of one stretch."""
        unlikeness = np.array([_unlikeness(windows[group.members], self._calibrated) for group in groups])
        nearest = unlikeness == unlikeness.min(axis=0)
        shapes = []
        for group, own, is_nearest in zip(groups, unlikeness, nearest, strict=True):
            members = group.members
            limits = _limits(is_nearest, early_or_fast[members], np.nan_to_num(novelty[members], nan=1.0))
            fitting = np.where(own <= limits, own, np.inf)
            known = np.isfinite(fitting).any()
            shapes.append(self._calibrated[fitting.argmin()] if known else self._new_shape(windows, group))
        return shapes

    def shape_of_novel(self, windows: np.ndarray) -> Shape:
        """Return the shape of a series of novel beats that passed for usual ones, by a narrow tolerance."""
        if _unlikeness(windows, [self.usual])[0] <= T.if_novel:
            return self.usual
        return self._new_shape(
            windows, Group(np.arange(len(windows)), median_window(windows, self.usual.template))
        )

    def changed(self, base: Shape, segments: str, shifts: np.ndarray) -> Shape:
        """Return the shape of those beats of a calibrated shape whose ST and T have shifted in this way.

        Shifts of another direction or size get another shape, as a median of both would show neither.
        """
        for shape, known in self._changed.items():
            alike = 2 * np.linalg.norm(shifts - known) < max(np.linalg.norm(shifts), np.linalg.norm(known))
            if shape.base is base and shape.changed == segments and alike:
                return shape
        shape = Shape(base.template, base=base, changed=segments)
        self._changed[shape] = shifts
        return shape

    def add_beats(
        self,
        shape: Shape,
        times: np.ndarray,
        cycles_s: np.ndarray,
        rows: Sequence[Beat],
        ecg: Recording,
        egm: Recording,
    ) -> None:
        """Count beats of a shape, and keep some as examples. Those that an end cuts short come last."""
        shape.count += len(times)
        cut_short = (times + BEAT_TIMES[0] < ecg.start) | (times + BEAT_TIMES[-1] > ecg.stop)
        ranks = self._random.random(len(times)) + cut_short
        highest = np.sort([*ranks, *(example.rank for example in shape.examples)])[:_MOST_EXAMPLES][-1]
        if len(kept := np.flatnonzero(ranks <= highest)):
            ecgs, egms = (cut_beats(signal, times[kept]).astype(np.float32) for signal in (ecg, egm))
            shape.examples = [example for example in shape.examples if example.rank <= highest] + [
                Example(ranks[beat], ecgs[index].copy(), egms[index].copy(), cycles_s[beat], rows[beat])
                for index, beat in enumerate(kept.tolist())
            ]

    def name_shapes(self, counts: Mapping[Shape, int]) -> list[Shape]:
        """Give letters to the commonest shapes, and return them: the calibrated ones first.

        `counts` are final, as they leave out the episodes that failed halfway.
        """
        shapes = [*self._calibrated, *self._changed, *self._new, self.unrecognized]
        for shape in shapes:
            shape.count = counts.get(shape, 0)
        shapes = sorted(
            (one for one in shapes if one.count), key=lambda one: (not one.calibrated, -one.count)
        )
        for shape, letter in zip(shapes, ascii_uppercase, strict=False):
            shape.name = letter
        return shapes[: len(ascii_uppercase)]

    def _new_shape(self, windows: np.ndarray, group: Group) -> Shape:
        beats = windows[group.members]
        limits = [T.drifted if min(len(beats), one.count) < _FEW else T.recognized for one in self._new]
        if self._new and (unlikeness := _unlikeness(beats, self._new) / limits).min() < 1:
            shape = self._new[unlikeness.argmin()]
            share = len(beats) / (len(beats) + shape.count)
            shape.template = shape.template + share * (median_window(beats, shape.template) - shape.template)
            return shape
        if len(self._new) == _MOST_FOLLOWED:  # Noise brings ever more shapes, each of a beat or two.
            rarest = min(self._new, key=lambda shape: shape.count or np.inf)
            rarest.examples.clear()
            self._new.remove(rarest)
        self._new.append(Shape(group.template))
        return self._new[-1]


def _limits(nearest: np.ndarray, early_or_fast: np.ndarray, novelty: np.ndarray) -> np.ndarray:
    """Return how unlike each calibrated shape a group may be, and still have that shape.

    The group that is `nearest` to a shape gets a wider tolerance, to allow for drift, and a wider one still
    if the model finds its beats familiar. Early or fast beats get a narrow one, so that a tachycardia does
    not pass for a beat that it resembles.
    """
    if early_or_fast.mean() >= 0.5:
        return np.where(np.median(novelty) > 1, T.if_novel, np.where(nearest, T.repeated, T.alike))
    if np.median(novelty) < _FAMILIAR:
        return np.where(nearest | (len(novelty) >= _FEW), T.drifted_if_familiar, T.drifted)
    return np.where(nearest, T.drifted, T.alike)


def _unlikeness(windows: np.ndarray, shapes: Sequence[Shape]) -> np.ndarray:
    """Return how unlike each shape the median of some beats is. The median has less noise than any one."""
    medians = [median_window(windows, shape.template) for shape in shapes]
    templates = np.array([shape.template for shape in shapes])
    return match(np.array(medians)[:, None], templates).unlikeness.diagonal().copy()
