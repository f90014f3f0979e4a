"""One fit of a sweep: what identifies it, which signal it learns and is scored on, and its outcome."""

import hashlib
import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ecg2ecg import __version__
from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import InputError, collected_warnings
from ecg2ecg.evaluation.splits import Folds, LeaveOneOut, Patients
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused
from ecg2ecg.settings.code_digest import code_digest
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.electrodes import Lacking
from ecg2ecg.study.results import JOBS, NUMBERS, read_json
from ecg2ecg.study.running.staging import STAGING, staged

Outcome = dict[str, Any]  # a job's `status` and `warnings`, with its scores or the `cause` of its failure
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
        others: The staged recordings that are fitted, if they are other ones, each with its patient's number.
        fold: The block that is scored, under `split=folds`.
        init: What `stage_model` named the model to go on from.
        greedy: How many of the inputs to keep by forward selection, if not all.
        metrics, metrics_code: The user's own metrics by their columns, and a digest of their code.
        objective: The column that is also measured on the held-back signal, for a search.
        keep: Whether to save the model.
        out: The sweep's folder.
    """

    signal: str
    settings: FitSettings = field(repr=False)
    recipe: str
    inputs: list[str] | None
    targets: list[str] | None
    others: dict[str, int] = field(default_factory=dict)
    fold: int | None = None
    init: str | None = None
    greedy: int | None = None
    metrics: dict[str, str] = field(default_factory=dict, repr=False)
    metrics_code: str = field(default="", repr=False)
    objective: str | None = field(default=None, repr=False)
    keep: bool = field(default=False, repr=False)
    out: Path = field(default=Path(), repr=False)

    @cached_property
    def name(self) -> str:
        """A digest of the fit and of how it is scored."""
        return _digest(self, self.metrics, self.metrics_code, self.objective)

    @property
    def model_file(self) -> str:
        """The kept model's path from the sweep's folder. Jobs that differ only in their metrics share it."""
        return f"models/{_digest(self)}.safetensors"

    @property
    def file(self) -> Path:
        return self.out / JOBS / f"{self.name}.json"

    @property
    def staging(self) -> Path:
        return self.out / STAGING

    def outcome(self) -> Outcome | None:
        """Return what a worker left in the job's file, if it is there and whole."""
        outcome = read_json(self.file)
        if outcome.get("status") == "ok":
            whole = all(isinstance(outcome.get(name, ""), int | float | None) for name in NUMBERS)
            whole &= not self.keep or (self.out / self.model_file).is_file()
        else:
            whole = outcome.get("status") in ("failed", "skipped") and isinstance(outcome.get("cause"), str)
        return outcome if whole else None

    def spans(self) -> Spans:
        recording, split = _shared_recording(self.staging, self.signal), self.settings.split
        if isinstance(split, Patients):
            return Spans(*_applied(split, recording))
        if split is None or isinstance(split, LeaveOneOut):
            return Spans([_shared_recording(self.staging, name) for name in self.others], recording)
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


@contextmanager
def captured_outcome() -> Iterator[Outcome]:
    """Yield an outcome that takes the block's warnings, and its error instead of raising it."""
    outcome: Outcome = {"status": "ok", "version": __version__, "warnings": []}
    with noting_warnings(outcome):
        try:
            yield outcome
        except InputError as error:
            outcome |= {"status": "skipped" if isinstance(error, Lacking) else "failed", "cause": str(error)}
        except (Exception, SystemExit) as error:
            # Signal handlers end a task by raising in the middle of a fit, which is not that fit's failure.
            is_exit = isinstance(error, SystemExit) and error.code
            if is_exit or type(error).__module__.startswith("submitit"):
                raise
            cause = f"{type(error).__name__}: {error}"
            outcome |= {"status": "failed", "cause": cause, "traceback": traceback.format_exc()}


@contextmanager
def noting_warnings(outcome: Outcome) -> Iterator[None]:
    """Add the block's warnings to those of the outcome, each once, instead of showing them."""
    try:
        with collected_warnings() as warned:
            yield
    finally:
        outcome["warnings"] = [*dict.fromkeys([*outcome["warnings"], *warned])]


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


@reused
def _applied(split: Any, *arguments: Any) -> Any:
    return split.apply(*arguments)
