"""Scoring a job's model: the built-in scores, the user's own metrics, and what a report needs of the fit."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.beat_scores import BeatScore
from ecg2ecg.evaluation.comparison import ComparedBlock, compare, relation
from ecg2ecg.evaluation.metrics import METRICS, mean
from ecg2ecg.evaluation.scores import Scores, evaluate, score
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.leads import name_key
from ecg2ecg.model.model import Model, connect, for_scoring
from ecg2ecg.recording import BEAT_LABELS, Annotation, Recording
from ecg2ecg.study.electrodes import Lacking, require
from ecg2ecg.study.results import UNSEEN_SCORES
from ecg2ecg.study.running.job import Job, Outcome
from ecg2ecg.user_code import find

_SAME_BEAT_S = 0.15  # A label and the detector may place one QRS complex this far apart.
_WAVEFORM_S, _WAVEFORM_LEADS = 2.5, 3
_LIBRARIES = f"PyTorch {version('torch')} and Lightning {version('lightning')}"


def score_job(job: Job, model: Model, held_back: ComparedBlock | None) -> Outcome:
    """Score the model on the job's test span. A search's objective is also measured on `held_back`."""
    training, test, unusual = job.spans()
    require(model.inputs, test.names)
    if not {*map(name_key, model.targets)} & {*map(name_key, test.names)}:
        raise Lacking(f"It has none of the model's leads ({', '.join(model.targets)}).")
    if job.init and relation(model, test, test.start, test.stop) == "training signal":
        raise Lacking("The model of --init has learned the span that would be scored.")
    details = fit_details(model, evaluate(model, test), training, unusual)
    metrics: dict[str, float | None] = {}
    if job.metrics:  # They get the very signals that the built-in scores get.
        source = for_scoring(model, connect(model, test))
        blocks = list(compare(model, source, 0, source.samples))
        for column, name in job.metrics.items():
            metrics[column] = _own_metric(name, blocks, test.annotations)
    if job.objective and held_back:
        metrics[f"{job.objective}_validation"] = (
            _own_metric(job.metrics[job.objective], [held_back], ())
            if job.objective in job.metrics
            else _score_cells(score([held_back]))[job.objective]
        )
    is_solved_anew = training and job.settings.model.solver == "closed_form"  # It cannot go on from a pool.
    origins = {"init": job.init, "pool": isinstance(job.settings.split, Patients) and not is_solved_anew}
    started_from = " and ".join(name for name, is_used in origins.items() if is_used)
    return details | {"metrics": metrics, "given_targets": job.targets, "started_from": started_from}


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
        **_score_cells(scores),
        **_unseen_cells(scores.beats, training, unusual),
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
        "libraries": _LIBRARIES,
        "waveform": _waveform(scores.exhibits["strip"]),
    }


def _score_cells(scores: Scores) -> dict[str, float | None]:
    """Return the scores that are columns of results.csv."""
    clinical = scores.clinical
    return {name: getattr(scores, name) for name in (*METRICS, "coverage")} | {
        "qrs_duration_error_ms": clinical["qrs_duration_ms"]["error"],
        "st_error_uv": clinical["st_level_uv"]["error"],
        "axis_error_deg": clinical["frontal_axis_deg"]["error"],
        "missed_beats": float(clinical["missed_beats"]),
        "invented_beats": float(clinical["invented_beats"]),
    }


def _unseen_cells(
    beats: Sequence[BeatScore], training: Sequence[Recording], unusual: list[float] | None
) -> dict[str, Any]:
    """Return the scores of the `unusual` beats, or else of those whose label no training beat has."""
    if unusual is None:
        labels = [{note.label for note in part.annotations} & BEAT_LABELS for part in training]
        seen = set().union(*labels)  # An unlabelled recording may hold any kind.
        beats = [beat for beat in beats if all(labels) and beat.label and beat.label not in seen]
    elif not (beats := [one for one in beats if any(abs(one.time - at) < _SAME_BEAT_S for at in unusual)]):
        warn("The scored span has no unusual beat, so there is no score on unseen beats.")
    if not (scored := [beat for beat in beats if beat.correlation is not None]):
        return {} if unusual is None else dict.fromkeys(UNSEEN_SCORES)
    return {
        "unseen_correlation": mean(np.array([beat.correlation for beat in scored], dtype=float)),
        "unseen_rmse_uv": mean(np.array([beat.rmse_uv for beat in scored], dtype=float)),
        "unseen_beats": len(scored),
    }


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


def _own_metric(name: str, blocks: Sequence[ComparedBlock], annotations: Sequence[Annotation]) -> float:
    """Return the value of the user's function on consecutive blocks."""
    time = np.hstack([block.measured.time for block in blocks])
    inside = np.hstack([(one.measured.time >= one.start) & (one.measured.time < one.stop) for one in blocks])
    like = replace(blocks[0].measured, start=float(time[inside][0]), annotations=annotations)
    sides = [block.synthesized for block in blocks], [block.measured.signals for block in blocks]
    value = find(name)(*(replace(like, signals=np.hstack(side)[:, inside]) for side in sides))
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} returned a {type(value).__name__}. It must return one number.") from None
