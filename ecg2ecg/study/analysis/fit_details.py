"""What the analysis needs to know of a finished fit, beyond its scores. A worker measures it."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from ecg2ecg.errors import warn
from ecg2ecg.evaluation.beat_scores import BeatScore
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.metrics import METRICS, mean
from ecg2ecg.evaluation.scores import Scores
from ecg2ecg.model.model import Model
from ecg2ecg.recording import BEAT_LABELS, Recording
from ecg2ecg.study.results import UNSEEN_SCORES

_SAME_BEAT_S = 0.15  # A label and the detector may place one QRS complex this far apart.
_WAVEFORM_S, _WAVEFORM_LEADS = 2.5, 3


def fit_details(
    model: Model, scores: Scores, training: Sequence[Recording], unusual: list[float] | None = None
) -> dict[str, Any]:
    """Return the scores and the facts of a fit. `unusual` are the times of the beats of `split=unseen`."""
    method, details = model.synthesizer.pipeline.method, scores.as_dict()
    if not model.synthesizer.monitor.has_flags:
        for group in (*details["beats"], *details["beat_types"].values()):
            group["flagged"] = None
    earlier = len(training) == 1 and training[0].stop <= scores.start
    return details | {
        **score_cells(scores),
        **(unseen_scores(_unseen_beats(scores.beats, training)) if unusual is None else _at(unusual, scores)),
        "validation": model.correlation,
        "inputs": model.inputs,
        "electrode_count": len(model.inputs),
        "scored_leads": list(scores.leads),
        "family": method.family,
        "parameters": sum(weights.numel() for weights in method.parameters()),
        "gamma": sum(evidence["gamma"].values()) if (evidence := model.assessment.hyperparameters) else None,
        "past_ms": 1000 * method.past / method.feature_rate,
        "ahead_ms": 1000 * method.ahead / method.feature_rate,
        "trained_until": training[0].stop if earlier else None,
        "test_start": scores.start,
        "test_stop": scores.stop,
        "libraries": _libraries(),
        "waveform": _waveform(scores.exhibits["strip"]),
    }


def score_cells(scores: Scores) -> dict[str, float | None]:
    """Return the scores that are columns of results.csv."""
    clinical = scores.clinical
    return {name: getattr(scores, name) for name in (*METRICS, "coverage")} | {
        "qrs_duration_error_ms": clinical["qrs_duration_ms"]["error"],
        "st_error_uv": clinical["st_level_uv"]["error"],
        "axis_error_deg": clinical["frontal_axis_deg"]["error"],
        "missed_beats": float(clinical["missed_beats"]),
        "invented_beats": float(clinical["invented_beats"]),
    }


@cache
def _libraries() -> str:
    return f"PyTorch {version('torch')} and Lightning {version('lightning')}"


def _waveform(strip: ComparedBlock) -> dict[str, Any]:
    """Return the middle of the strip in a few leads, measured and synthesized, in µV. A gap is zero."""
    measured, leads = strip.measured, len(strip.measured.names)
    rows = np.unique(np.linspace(0, leads - 1, _WAVEFORM_LEADS).round().astype(int))
    length = round(_WAVEFORM_S * measured.rate)
    first = max(measured.samples - length, 0) // 2
    sides = {"measured": measured.signals, "synthesized": strip.synthesized}
    return {
        "rate": measured.rate,
        "start": measured.start + first / measured.rate,
        "leads": [measured.names[row] for row in rows],
    } | {
        name: np.nan_to_num(1000 * signals[rows, first : first + length]).round().astype(int).tolist()
        for name, signals in sides.items()
    }


def _at(times: Sequence[float], scores: Scores) -> dict[str, Any]:
    """Return the cells for the unseen beats at these times."""
    own = [beat for beat in scores.beats if any(abs(beat.time - time) < _SAME_BEAT_S for time in times)]
    if not own:
        warn("The scored span has no unusual beat, so there is no score on unseen beats.")
    return dict.fromkeys(UNSEEN_SCORES) | unseen_scores(own)


def unseen_scores(beats: Sequence[BeatScore]) -> dict[str, Any]:
    """Return the cells for these beats, of a kind that the fit never saw. Without any, there are none."""
    if not (scored := [beat for beat in beats if beat.correlation is not None]):
        return {}
    return {
        "unseen_correlation": mean(np.array([beat.correlation for beat in scored], dtype=float)),
        "unseen_rmse_uv": mean(np.array([beat.rmse_uv for beat in scored], dtype=float)),
        "unseen_beats": len(scored),
    }


def _unseen_beats(beats: Sequence[BeatScore], training: Sequence[Recording]) -> list[BeatScore]:
    """Return the beats whose label no training beat has. An unlabelled recording may hold any kind."""
    labels = [{note.label for note in part.annotations} & BEAT_LABELS for part in training]
    if not all(labels):
        return []
    seen = set().union(*labels)
    return [beat for beat in beats if beat.label and beat.label not in seen]
