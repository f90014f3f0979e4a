"""What an electrophysiologist reads from a median beat, and when that must be withheld."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.correction.sight import FOLLOWED
from ecg2ecg.dsp.gaps import runs
from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.follow_up.qt import t_wave_end
from ecg2ecg.follow_up.shapes import Shape
from ecg2ecg.leads import LEADS
from ecg2ecg.model.model import Model
from ecg2ecg.model.usual_beat import BEAT_RATE, BEAT_TIMES, unit_qrs

_CHEST = LEADS[6:]
_SMALLEST_WAVE_MV, _SMALLEST_WAVE = 0.04, 0.08  # and the share of the lead's tallest
_CAPITAL = 0.5  # A wave that has this share of the tallest gets a capital letter.
_FAULTY = ("gap", "flat", "saturated")


class Measurement(NamedTuple):
    """A value; or None, and the reason why it is withheld."""

    value: float | str | None
    withheld: str = ""


class CalibrationBeat(NamedTuple):
    """A beat that shapes are compared with, at `BEAT_TIMES`. `values` are its measurements."""

    ecg: np.ndarray
    egm: np.ndarray
    cycle_s: float
    values: dict[str, float | str | None]


class MeasuredShape(NamedTuple):
    """A shape with its measurements.

    Attributes:
        doubt: Why its synthesized beat cannot be believed. Empty if it can.
        calibration: The calibration's beat of this shape, or else its usual one. None if there is neither.
    """

    shape: Shape
    measurements: dict[str, Measurement]
    doubt: str
    calibration: CalibrationBeat | None

    @property
    def withheld(self) -> str:
        """Each reason why measurements are withheld, after their names."""
        names: dict[str, list[str]] = {}
        for name, (_, reason) in self.measurements.items():
            names.setdefault(reason, []).append("st" if name.startswith("st_") else name)
        return "; ".join(
            f"{', '.join(dict.fromkeys(names[reason])) if len(names) > 1 else 'all'}: {reason}"
            for reason in filter(None, names)
        )


def measure_shapes(shapes: Sequence[Shape], model: Model, *, legible: bool) -> list[MeasuredShape]:
    """Measure each shape's median beat, and withhold what cannot be believed or the inputs do not see."""
    doubts = {shape: _doubt(shape, model) for shape in shapes}
    references = _calibration_beats(model, [shape for shape in shapes if not doubts[shape]])
    if legible and references:
        # The stored kinds were told apart by the ECG, in which a faint normal beat may fall into several
        # small ones. If one is far narrower in the electrograms, the first is a premature beat.
        steepness = np.square(np.diff(unit_qrs(np.array([one.egm for one in references])))).sum(axis=1)
        steepness[0] *= 2
        references.insert(0, references.pop(steepness.argmax()))
    measured = []
    for shape, doubt in doubts.items():
        measurements = measure_beat(shape.ecg, model.targets, shape.cycle_s)
        for name in measurements:
            if reason := doubt or (name.startswith(("qt_", "st_")) and _unseen("ST-T", model.sees)):
                measurements[name] = Measurement(None, reason)
        measured.append(MeasuredShape(shape, measurements, doubt, _reference(shape, references)))
    return measured


def measure_beat(beat: np.ndarray, leads: Sequence[str], cycle_s: float) -> dict[str, Measurement]:
    """Measure `(leads, BEAT_TIMES)` in mV. The keys are columns of shapes.csv."""
    found = measure(beat, leads, BEAT_RATE, np.flatnonzero(BEAT_TIMES == 0))
    if np.isnan(found.qrs_ms[0]):
        return dict.fromkeys(measurement_names(leads), Measurement(None, "no QRS complex is drawn"))
    onset_s, offset_s = found.onset_ms[0] / 1000, (found.onset_ms[0] + found.qrs_ms[0]) / 1000
    level = beat[:, np.abs(BEAT_TIMES - onset_s + 0.01) <= 0.01].mean(axis=1, keepdims=True)
    qrs = dict(zip(leads, (beat - level)[:, (onset_s <= BEAT_TIMES) & (offset_s >= BEAT_TIMES)], strict=True))
    qt_s = t_wave_end(beat, onset_s, offset_s, cycle_s) - onset_s
    values = [
        Measurement(round(found.qrs_ms[0])),
        _rounded(found.axis_deg[0], "it takes two limb leads"),
        Measurement(qrs_pattern(qrs["V1"])) if "V1" in qrs else Measurement(None, "V1 is not drawn"),
        _transition(qrs),
        _rounded(1000 * qt_s, "the T wave is flat, or runs into the next beat"),
        *(_st_level(st_mv, cycle_s) for st_mv in found.st_mv[:, 0].tolist()),
    ]
    return dict(zip(measurement_names(leads), values, strict=True))


def measurement_names(leads: Sequence[str]) -> list[str]:
    return ["qrs_ms", "axis_deg", "v1_pattern", "transition", "qt_ms", *(f"st_{lead}_mv" for lead in leads)]


def _calibration_beats(model: Model, believed: Sequence[Shape]) -> list[CalibrationBeat]:
    """Return the beats that the model file keeps. An older file has none, so the usual shapes stand in."""
    kept = model.usual_beat
    stored = zip(kept.ecg.numpy(), kept.egm.numpy(), kept.cycle_s.tolist(), strict=True)
    beats = [(ecg, egm, cycle_s) for ecg, egm, cycle_s in stored if np.isfinite(cycle_s)]
    references = []
    for ecg, egm, cycle_s in beats or [(one.ecg, one.egm, one.cycle_s) for one in believed if one.usual]:
        values = {name: one.value for name, one in measure_beat(ecg, model.targets, cycle_s).items()}
        references.append(CalibrationBeat(ecg, egm, cycle_s, values))
    return references


def _reference(shape: Shape, references: Sequence[CalibrationBeat]) -> CalibrationBeat | None:
    if not references or not (shape.calibrated or shape.base):
        return references[0] if references else None
    beats: list[Shape | CalibrationBeat] = [shape, *references]
    rows = np.hstack(
        [unit_qrs(np.array([one.ecg for one in beats])), unit_qrs(np.array([one.egm for one in beats]))]
    )
    return references[int(np.argmax(rows[1:] @ rows[0]))]


def qrs_pattern(qrs: np.ndarray) -> str:
    """Name the waves of one lead's QRS complex, such as `rS`, `QS` or `rsR′`."""
    tallest = np.abs(qrs).max()
    least = max(_SMALLEST_WAVE_MV, _SMALLEST_WAVE * tallest)
    waves: list[float] = []
    for first, last in sorted([*runs(qrs > least).tolist(), *runs(qrs < -least).tolist()]):
        height = max(qrs[first:last], key=abs)
        if waves and waves[-1] * height > 0:  # a notch that does not cross the baseline
            height = max(waves.pop(), height, key=abs)
        waves.append(height)
    if len(waves) == 1 and waves[0] < 0:
        return "QS"
    pattern = ""
    for height in waves:
        letter = "r" if height > 0 else "s" if pattern else "q"
        primes = "′" * pattern.lower().count(letter)
        pattern += (letter.upper() if abs(height) >= _CAPITAL * tallest else letter) + primes
    return pattern or "flat"


def _transition(qrs: Mapping[str, np.ndarray]) -> Measurement:
    """Return the first chest lead whose R wave is at least as tall as its deepest wave is deep."""
    if not qrs.keys() >= {*_CHEST}:
        return Measurement(None, "it takes V1 to V6")
    return Measurement(next((lead for lead in _CHEST if qrs[lead].max() >= -qrs[lead].min()), "after V6"))


def _st_level(millivolts: float, cycle_s: float) -> Measurement:
    if cycle_s < T.fastest_st_s:
        return Measurement(None, "at this rate there is no baseline")
    return Measurement(round(millivolts, 2) + 0.0)  # The sum turns -0.0 into 0.0.


def _doubt(shape: Shape, model: Model) -> str:
    """Return why the shape's synthesized beat cannot be believed, or nothing."""
    if model.verdict == "poor":
        return "the model's verdict is poor"
    reasons = Counter(example.row.reason for example in shape.examples)
    if 2 * sum(reasons[fault] for fault in _FAULTY) > reasons.total():
        return f"most of these beats are flagged {max(_FAULTY, key=reasons.__getitem__)}"
    # A calibrated QRS complex was learned from the ECG. Any other has to be seen by the inputs.
    if shape.has_calibrated_qrs and 2 * (reasons["uncertain"] + reasons["undrawn"]) <= reasons.total():
        return ""
    if shape.has_calibrated_qrs:
        return "the model is uncertain of most of these beats"
    return _unseen("QRS", model.sees)


def _unseen(segment: str, sees: Mapping[str, float] | None) -> str:
    if sees is None:
        return f"this model does not say whether its inputs see a change in {segment}: fit it again"
    if sees[segment] < FOLLOWED:
        return f"the inputs show only {sees[segment]:.0%} of a change in {segment}"
    return ""


def _rounded(value: float, reason: str) -> Measurement:
    return Measurement(round(value)) if np.isfinite(value) else Measurement(None, reason)
