"""Scores beat by beat, and what a cardiologist would check."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.metrics import METRICS, mean, metrics, moments, moments_between
from ecg2ecg.quality import find_faults
from ecg2ecg.recording import BEAT_LABELS
from ecg2ecg.reuse import reused
from ecg2ecg.trust.beat import Beat

_MATCH_S = 0.15
_COVER_S = 0.5  # A measured beat with no drawn one takes the flag of a row this near.
_measure_reference = reused(measure)


@dataclass(frozen=True)
class BeatScore:
    """A measured beat. Each score is the mean over the leads; `label` is the recording's own, if any.

    `flagged` and `expected_r` are what the model said of that moment, without seeing the ECG.
    """

    time: float
    label: str | None
    correlation: float | None
    rmse_uv: float | None
    amplitude_ratio: float | None
    missed: bool
    flagged: bool
    expected_r: float | None = None


class BeatTally:
    """Collects the beats of one block after another."""

    def __init__(self) -> None:
        self.beats: list[BeatScore] = []
        self.invented = 0
        self._leads: Sequence[str] = ()
        self._measurements: list[np.ndarray] = []  # of each block

    def add(self, block: ComparedBlock) -> list[BeatScore]:
        measured, self._leads = block.measured, block.measured.names
        beats, edges = block.measured_beats()
        times = measured.start + beats / measured.rate
        labels = [note for note in measured.annotations if note.label in BEAT_LABELS]
        found = [beat for beat in block.found if _is_heartbeat(block, beat)]
        flags, scores = [beat for beat in block.found if beat.flagged], []
        values = metrics(moments_between(measured.signals, block.synthesized, edges))
        for time, of_beat, label, match, flag, row in zip(
            times.tolist(),
            values.transpose(2, 0, 1),
            *(_nearest(times, events) for events in (labels, found, flags)),
            _nearest(times, list(block.found), _COVER_S),
            strict=True,
        ):
            r, rmse, ratio = map(mean, of_beat)
            said = bool(flag or (row and row.flagged)), row and row.expected_r
            scores.append(BeatScore(time, label and label.label, r, rmse, ratio, match is None, *said))
        self.beats += scores

        # A beat at the very edge of a block may have its partner in the next.
        inner = [b.time for b in found if block.start + _MATCH_S <= b.time < block.stop - _MATCH_S]
        inner = [time for time in inner if _has_signal(block, time)]
        self.invented += _nearest(np.array(inner), scores).count(None)
        self._measurements.append(_measurements(block, beats))
        return scores

    def by_type(self) -> dict[str, dict[str, Any]]:
        """Return the mean scores and the clinical errors of the beats of each label."""
        types, measurements = {}, np.concatenate(self._measurements, axis=-1)
        for label in sorted({beat.label for beat in self.beats if beat.label}):
            chosen = [beat.label == label for beat in self.beats]
            group = list(compress(self.beats, chosen))
            types[label] = (
                {"beats": len(group), "flagged": sum(beat.flagged for beat in group)}
                | {name: mean(np.array([getattr(b, name) for b in group], dtype=float)) for name in METRICS}
                | {"clinical": _clinical_errors(measurements[..., chosen], self._leads)}
            )
        return types

    def clinical(self) -> dict[str, Any]:
        """Return the clinical errors of all beats, and how many beats were missed and invented."""
        _, amplitudes, _, _ = measurements = np.concatenate(self._measurements, axis=-1)
        return _clinical_errors(measurements, self._leads) | {
            "missed_beats": sum(beat.missed for beat in self.beats),
            "invented_beats": self.invented,
            "amplitude_slope": _slope(*amplitudes.astype(float) / 1000),
        }


def _measurements(block: ComparedBlock, beats: np.ndarray) -> np.ndarray:
    """Return `(4, 2, leads, beats)`: QRS duration and amplitude, ST and axis, as measured and as drawn."""
    where = block.measured.names, block.measured.rate, beats
    sides = _measure_reference(block.measured.signals, *where), measure(block.synthesized, *where)
    values = [(side.qrs_ms, 1000 * side.amplitude_mv, 1000 * side.st_mv, side.axis_deg) for side in sides]
    return np.stack([np.broadcast_arrays(*four) for four in values], axis=1, dtype=np.float32)


def _clinical_errors(measurements: np.ndarray, leads: Sequence[str]) -> dict[str, Any]:
    """Return each of the `_measurements`' mean on both sides, its bias and its unsigned error.

    Elevation in one lead and depression in another cancel in a mean, so the ST level also comes by lead.
    """
    duration, amplitude, st, (measured, synthesized) = measurements
    by_lead = {lead: _errors(*st[:, row]) for row, lead in enumerate(leads)}
    known = {lead: errors for lead, errors in by_lead.items() if errors["error"] is not None}
    turn = (synthesized - measured + 180) % 360 - 180
    angles = {"measured": _mean_angle(measured), "synthesized": _mean_angle(synthesized)}
    return {
        "qrs_duration_ms": _errors(*duration),
        "qrs_amplitude_uv": _errors(*amplitude),
        "st_level_uv": _errors(*st) | {"leads": known},
        "frontal_axis_deg": _errors(0 * turn, turn) | angles,
    }


def _is_heartbeat(block: ComparedBlock, beat: Beat) -> bool:
    """Return whether a row is a beat, and not just the mark of a place where beats may be missing."""
    if beat.reason in ("undrawn", "silent"):
        return False
    if beat.reason == "flat":
        return not find_faults(block.egm, np.array([beat.time]))["flat"].all()
    return beat.reason != "gap" or _has_signal(block, beat.time)


def _has_signal(block: ComparedBlock, time: float) -> bool:
    sample = min(round((time - block.measured.start) * block.measured.rate), block.measured.samples - 1)
    return bool(np.isfinite(block.measured.signals[:, sample] + block.synthesized[:, sample]).any())


def _nearest(times: np.ndarray, events: list[Any], reach_s: float = _MATCH_S) -> list[Any]:
    """Return for each time the nearest of the events, or None if it is too far."""
    if not events:
        return [None] * len(times)
    distances = np.abs(times[:, None] - np.array([event.time for event in events]))
    return [events[row.argmin()] if row.min() <= reach_s else None for row in distances]


def _errors(measured: np.ndarray, synthesized: np.ndarray) -> dict[str, Any]:
    error = synthesized - measured
    values = {"measured": measured, "synthesized": synthesized, "bias": error, "error": np.abs(error)}
    return {name: mean(column) for name, column in values.items()}


def _mean_angle(degrees: np.ndarray) -> float | None:
    known = degrees[np.isfinite(degrees)]
    return float(np.angle(np.exp(1j * np.radians(known)).sum(), deg=True)) if known.size else None


def _slope(measured: np.ndarray, synthesized: np.ndarray) -> float | None:
    """Return how much of a beat's departure from its lead's mean amplitude is drawn: 1 is all, 0 is none."""
    count, x, y, xx, _, xy = moments(measured, synthesized)
    variance, covariance = (xx - x * x / count.clip(1)).sum(), (xy - x * y / count.clip(1)).sum()
    return float(covariance / variance) if count.max() > 2 and variance > 1e-9 else None
