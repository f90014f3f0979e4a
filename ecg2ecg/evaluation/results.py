"""What `fit`, `evaluate --out` and `demo` leave in their folder, and what a report is drawn from."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.comparison import ComparedBlock, relation
from ecg2ecg.evaluation.exhibits import load_exhibits, save_exhibits
from ecg2ecg.evaluation.scores import Scores
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Source
from ecg2ecg.trust.verdict import VERDICTS, judge

FORMAT_VERSION = 1
METRICS_FILE, _EXHIBITS_FILE = "metrics.json", "exhibits.npz"
_LEAST_COVERAGE, _WRONG, _MOST_WRONG = 0.6, 0.5, 0.1
_ST_ERROR_UV = 100  # 1 mm on ECG paper


def fit_metrics(model: Model, held_out: Scores | None, later: Scores | None = None) -> dict[str, Any]:
    """Return a fit's metrics.json. Its scores are those of the `later` span, or else the held-out ones."""
    assessment, blueprint = model.assessment, model.blueprint
    scores = later or held_out
    kept = ("correlation", "verdict", "start", "stop", "rate", "beats")
    return {
        "format_version": FORMAT_VERSION,
        "command": "fit",
        "correlation": model.correlation,
        "verdict": model.verdict,
        "advice": model.advice,
        "evidence": assessment.evidence,
        "sees": model.sees,
        "model": {"name": model.name, "correlation_range": model.correlation_range}
        | asdict(blueprint)
        | {key: getattr(assessment, key) for key in kept},
        "recordings": [
            {"start": span.start, "stop": span.stop, "correlation": span.correlation}
            for span in assessment.spans
        ],
        "scored_on": "later signal" if later else "held-back blocks",
        "scores": scores.as_dict() if scores else None,
    }


def evaluation_metrics(model: Model, scores: Scores, source: Source) -> dict[str, Any]:
    """Return an evaluation's metrics.json, with the measured correlation and the verdict that it earns."""
    verdict, advice = judge(scores.correlation, len(scores.beats), len(scores.beats), "Score")
    if verdict == "good" and (flaw := _flaw(scores)):
        verdict, advice = "fair", f"The mean correlation is good, but {flaw}. Read the scores per beat."
    scored_on = relation(model, source, scores.start, scores.stop)
    # A score on the training signal cannot raise the fit's verdict.
    if scored_on == "training signal" and VERDICTS.index(model.verdict) > VERDICTS.index(verdict):
        verdict, advice = model.verdict, model.advice
    return fit_metrics(model, None, scores) | {
        "command": "evaluate",
        "correlation": scores.correlation,
        "verdict": verdict,
        "advice": advice,
        "evidence": scores.evidence,
        "scored_on": scored_on,
    }


def _flaw(scores: Scores) -> str:
    """Return what a good mean correlation hides, or nothing."""
    if scores.coverage is not None and scores.coverage < _LEAST_COVERAGE:
        return f"the 90 % band covers only {scores.coverage:.0%} of the samples, so some change is not drawn"
    wrong = sum(beat.correlation is not None and beat.correlation < _WRONG for beat in scores.beats)
    if wrong > max(_MOST_WRONG * len(scores.beats), 1):
        return f"{wrong} of {len(scores.beats)} beats are drawn wrong, at r below {_WRONG}"
    st_errors = {lead: row["error"] for lead, row in scores.clinical["st_level_uv"]["leads"].items()}
    flagged = sum(beat.flagged for beat in scores.beats)
    if flagged > len(scores.beats) / 2 and st_errors and (worst := max(st_errors.values())) > _ST_ERROR_UV:
        return f"{flagged} of {len(scores.beats)} beats are flagged, and ST is up to {worst:.0f} µV off"
    return ""


def save_results(folder: Path, metrics: dict[str, Any], scores: Scores | None) -> None:
    (folder / METRICS_FILE).write_text(json.dumps(metrics, indent=1, allow_nan=False) + "\n")
    save_exhibits(folder / _EXHIBITS_FILE, scores.exhibits if scores else {})


def load_results(folder: Path) -> tuple[dict[str, Any], dict[str, ComparedBlock]]:
    try:
        metrics = json.loads((folder / METRICS_FILE).read_text())
        if metrics["format_version"] <= FORMAT_VERSION:
            return metrics, load_exhibits(folder / _EXHIBITS_FILE)
    except FileNotFoundError as error:
        raise InputError(
            f"{error.filename} is missing. Name a folder that fit, evaluate --out or sweep wrote."
        ) from error
    except (ValueError, LookupError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"The results in {folder} are damaged. Run fit or evaluate again.") from error
    raise InputError(f"The results in {folder} come from a later release. Upgrade ecg2ecg.")
