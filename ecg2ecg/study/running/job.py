"""One fit of a sweep and its scoring: what identifies it, and which signal it learns and is scored on."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.evaluation.splits import Folds, LeaveOneOut, Patients
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused
from ecg2ecg.settings.code_digest import code_digest
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.results import JOBS, NUMBERS
from ecg2ecg.study.running.outcomes import Outcome, read_outcome
from ecg2ecg.study.running.staging import staged

_shared_recording = reused(staged)


class Spans(NamedTuple):
    """What a job fits and scores, and under `split=unseen` the times of the unusual beats."""

    training: list[Recording]
    test: Recording
    unusual: list[float] | None = None


@dataclass(frozen=True)
class Job:
    """One fit and its scoring. Its repr holds everything that the fitted model depends on.

    Attributes:
        signal: What `stage` named the recording that is scored.
        recipe: The `recipe_digest` of the settings.
        others: The staged recordings that are fitted, if they are other ones; `patients` says whose they are.
        fold: The block that is scored, under `split=folds`.
        init: What `stage` named the model to go on from.
        greedy: How many of the inputs to keep by forward selection, if not all.
        metrics, metrics_code: The user's own metrics, and a digest of their code.
        objective: The score or metric that is also taken on the held-back signal, for a search.
        keep: Whether to save the model.
    """

    signal: str
    settings: FitSettings = field(repr=False)
    recipe: str
    inputs: list[str] | None
    targets: list[str] | None
    others: tuple[str, ...] = ()
    patients: tuple[int, ...] = ()
    fold: int | None = None
    init: str | None = None
    greedy: int | None = None
    metrics: tuple[str, ...] = field(default=(), repr=False)
    metrics_code: str = field(default="", repr=False)
    objective: str | None = field(default=None, repr=False)
    keep: bool = field(default=False, repr=False)

    @cached_property
    def name(self) -> str:
        """A digest of the fit and of how it is scored."""
        return _digest(self, self.metrics, self.metrics_code, self.objective)

    @property
    def model_file(self) -> str:
        """Jobs that differ only in their metrics share this file."""
        return f"models/{_digest(self)}.safetensors"

    def file(self, out: Path) -> Path:
        return out / JOBS / f"{self.name}.json"

    def outcome(self, out: Path) -> Outcome | None:
        """Return what a worker left in `out`, if it is there and whole."""
        try:
            outcome = read_outcome(self.file(out))
            if outcome["status"] == "ok":
                whole = all(isinstance(outcome[name], int | float | None) for name in NUMBERS)
                whole &= not self.keep or (out / self.model_file).is_file()
            else:
                whole = outcome["status"] in ("failed", "skipped") and isinstance(outcome["cause"], str)
        except (LookupError, TypeError):
            return None
        return outcome if whole else None

    def spans(self, staging: Path) -> Spans:
        recording, split = _shared_recording(staging, self.signal), self.settings.split
        if isinstance(split, Patients):
            return Spans(*_applied(split, recording))
        if split is None or isinstance(split, LeaveOneOut):
            return Spans([_shared_recording(staging, name) for name in self.others], recording)
        if isinstance(split, Folds):
            return Spans(*_applied(split, recording, self.fold or 1, split.gap_s))
        leads = self.targets or default_targets(recording, self.inputs or [])
        training, test, *unusual = _applied(split, recording, leads, split.gap_s)
        return Spans([training], test, *unusual)


def recipe_digest(settings: FitSettings) -> str:
    """Return a digest of the settings and the code that they run, whatever the card or the order of keys."""
    trainer = {key: value for key, value in settings.trainer.items() if key != "devices"}
    text = json.dumps(replace(settings, trainer=trainer).to_dict(), sort_keys=True, default=repr)
    return _digest(text, code_digest(settings))


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


@reused
def _applied(split: Any, *arguments: Any) -> Any:
    return split.apply(*arguments)
