"""What an electrophysiologist reads from a median beat, and when that must be withheld."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.leads import LEADS
from ecg2ecg.model.model import Model
from ecg2ecg.model.usual_beat import BEAT_RATE, BEAT_TIMES
from ecg2ecg.review.qt import t_wave_end
from ecg2ecg.review.shapes import Shape
from ecg2ecg.trust.verdict import POOR

_CHEST = LEADS[6:]
_SMALLEST_WAVE_MV, _SMALLEST_WAVE = 0.04, 0.08  # and the share of the lead's tallest
_CAPITAL = 0.5  # A wave that has this share of the tallest gets a capital letter.
_SEEN = 0.5  # the least of `model.sees` at which a segment counts as measured


class Measurement(NamedTuple):
    """A value; or None, and the reason why it is withheld."""

    value: float | str | None
    withheld: str = ""


class CalibrationBeat(NamedTuple):
    """The beat that the shapes are compared with, at `BEAT_TIMES`. `source` says where it is from."""

    ecg: np.ndarray
    egm: np.ndarray
    cycle_s: float
    source: str


class ShapeSheet(NamedTuple):
    """The measurements of all shapes, and those of the calibration.

    Attributes:
        doubts: For each shape, why its synthesized beat cannot be believed. Empty if it can.
    """

    shapes: dict[Shape, dict[str, Measurement]]
    doubts: dict[Shape, str]
    calibration: CalibrationBeat | None
    calibration_values: dict[str, float | str | None]

    def withheld(self, shape: Shape) -> list[str]:
        """Return each reason why measurements of a shape are withheld, after their names."""
        names: dict[str, list[str]] = {}
        for name, (_, reason) in self.shapes[shape].items():
            names.setdefault(reason, []).append("st" if name.startswith("st_") else name)
        return [
            f"{', '.join(dict.fromkeys(names[reason])) if len(names) > 1 else 'all'}: {reason}"
            for reason in filter(None, names)
        ]


def measure_shapes(shapes: Sequence[Shape], model: Model) -> ShapeSheet:
    doubts = {shape: _doubt(shape, model) for shape in shapes}
    measured = {shape: _measure_shape(shape, model, doubts[shape]) for shape in shapes}
    values: dict[str, float | str | None] = dict.fromkeys(_measurement_names(model.targets))
    if usual := _calibration_beat(model, [shape for shape in shapes if not doubts[shape]]):
        values = {
            name: one.value for name, one in measure_beat(usual.ecg, model.targets, usual.cycle_s).items()
        }
    return ShapeSheet(measured, doubts, usual, values)


def measure_beat(beat: np.ndarray, leads: Sequence[str], cycle_s: float) -> dict[str, Measurement]:
    """Measure `(leads, BEAT_TIMES)` in mV. The keys are columns of shapes.csv."""
    found = measure(beat, leads, BEAT_RATE, np.flatnonzero(BEAT_TIMES == 0))
    if np.isnan(found.qrs_ms[0]):
        return dict.fromkeys(_measurement_names(leads), Measurement(None, "no QRS complex is drawn"))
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
        *(Measurement(round(float(st_mv), 2) + 0.0) for st_mv in found.st_mv[:, 0]),
    ]
    return dict(zip(_measurement_names(leads), values, strict=True))


def _measurement_names(leads: Sequence[str]) -> list[str]:
    return ["qrs_ms", "axis_deg", "v1_pattern", "transition", "qt_ms", *(f"st_{lead}_mv" for lead in leads)]


def _calibration_beat(model: Model, believed: Sequence[Shape]) -> CalibrationBeat | None:
    """Return the beat that the model file keeps. An older file has none, so a calibrated shape stands in."""
    kept = getattr(model.synthesizer, "usual_beat", None)
    if kept and kept.cycle_s.isfinite():
        return CalibrationBeat(kept.ecg.numpy(), kept.egm.numpy(), float(kept.cycle_s), "as it was measured")
    if shape := next((shape for shape in believed if shape.usual), None):
        source = f"as shape {shape.name} is synthesized, since this model file keeps no measured beat"
        return CalibrationBeat(shape.ecg, shape.egm, shape.cycle_s, source)
    return None


def unseen_segments(model: Model) -> list[str]:
    """Return those of P, QRS and ST-T in which the ECG would not follow a change."""
    return [segment for segment, share in (_sees(model) or {}).items() if share < _SEEN]


def _measure_shape(shape: Shape, model: Model, doubt: str) -> dict[str, Measurement]:
    """Measure a shape's median beat, and withhold what cannot be believed or what the inputs do not see."""
    # The QRS complex of a calibrated shape was learned from the ECG, and need not be seen anew.
    of_qrs = doubt or ("" if shape.calibrated or shape.base else _unseen("QRS", _sees(model)))
    of_st = of_qrs or _unseen("ST-T", _sees(model))
    measured = measure_beat(shape.ecg, model.targets, shape.cycle_s)
    reasons = {name: of_st if name.startswith(("qt_", "st_")) else of_qrs for name in measured}
    return {name: Measurement(None, reasons[name]) if reasons[name] else measured[name] for name in measured}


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


def _doubt(shape: Shape, model: Model) -> str:
    """Return why the shape's synthesized beat cannot be believed, or nothing."""
    if model.verdict == "poor":
        return "the model's verdict is poor"
    rows = [example.row for example in shape.examples]
    sound = ("", "changed", "edge") if shape.calibrated or shape.base else ()
    if np.mean([row.reason in sound for row in rows]) >= 0.5:
        return ""
    expected = [row.expected_r for row in rows if row.expected_r is not None]
    if 2 * len(expected) <= len(rows):
        return "the model cannot tell how well it draws these beats"
    if np.median(expected) < POOR:
        return f"the model expects a correlation of only {np.median(expected):.2f} for these beats"
    return ""


def _unseen(segment: str, sees: Mapping[str, float] | None) -> str:
    if sees is None:
        return f"this model does not say whether its inputs see a change in {segment}: fit it again"
    if sees[segment] < _SEEN:
        return f"the inputs show only {sees[segment]:.0%} of a change in {segment}"
    return ""


def _sees(model: Model) -> Mapping[str, float] | None:
    return getattr(model, "sees", None)


def _rounded(value: float, reason: str) -> Measurement:
    return Measurement(round(value)) if np.isfinite(value) else Measurement(None, reason)
