"""What the analysis needs to know of a finished fit, beyond its scores. A worker measures it."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from ecg2ecg.evaluation.beat_scores import BeatScore
from ecg2ecg.evaluation.metrics import mean
from ecg2ecg.evaluation.scores import Scores
from ecg2ecg.model.model import Model
from ecg2ecg.recording import BEAT_LABELS, Recording


def fit_details(model: Model, scores: Scores, training: Sequence[Recording]) -> dict[str, Any]:
    """Return the cells of results.csv for the model's reach, the scored span and the unseen beats."""
    method = model.synthesizer.pipeline.method
    return {
        "past_ms": 1000 * method.past / method.feature_rate,
        "ahead_ms": 1000 * method.ahead / method.feature_rate,
        "test_start": scores.start,
        "test_stop": scores.stop,
        "libraries": f"PyTorch {version('torch')} and Lightning {version('lightning')}",
        **unseen_scores(_unseen_beats(scores.beats, training)),
    }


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
