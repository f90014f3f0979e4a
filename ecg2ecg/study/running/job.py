"""One fit of a sweep: what identifies it, how a worker does it, and the files that it leaves."""

import gc
import hashlib
import json
import shutil
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import torch
from filelock import FileLock

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import InputError, InputWarning, warn
from ecg2ecg.evaluation.beat_scores import BeatScore
from ecg2ecg.evaluation.comparison import Comparison, relation
from ecg2ecg.evaluation.scores import evaluate
from ecg2ecg.evaluation.splits import Folds, LeaveOneOut, Patients
from ecg2ecg.methods.network import NetworkOptions
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.model.model import Model, load
from ecg2ecg.recording import Recording
from ecg2ecg.settings.code_digest import code_digest, forget_edited
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.analysis.fit_details import fit_details, unseen_scores
from ecg2ecg.study.analysis.influence import input_influence
from ecg2ecg.study.electrodes import Lacking, forward_selection, require
from ecg2ecg.study.results import JOBS, NUMBERS, UNSEEN_SCORES
from ecg2ecg.study.running.own_metrics import metric_on, own_metrics, validation_column_of
from ecg2ecg.study.running.staging import staged
from ecg2ecg.training.channels import choose_inputs

Outcome = dict[str, Any]
_SAME_BEAT_S = 0.15  # A label and the detector may place one QRS complex this far apart.


class Spans(NamedTuple):
    """What a job fits and scores, and under `split=unseen` the times of the unusual beats."""

    training: list[Recording]
    test: Recording
    unusual: list[float] | None = None


@dataclass(frozen=True)
class Job:
    """One fit and its scoring. Its repr holds everything that the result depends on.

    Attributes:
        signal: What `stage` named the recording that is scored.
        code: The `code_digest` of the settings and the metrics.
        others: The staged recordings that are fitted, if they are other ones; `patients` says whose they are.
        fold: The block that is scored, under `split=folds`.
        init: What `stage` named the model to go on from.
        objective: The one of the `metrics` that is also taken on the held-back signal, for a search.
        greedy: How many of the inputs to keep by forward selection, if not all.
        keep: Whether to save the model.
    """

    signal: str
    settings: FitSettings
    code: str
    inputs: list[str] | None
    targets: list[str] | None
    others: tuple[str, ...] = ()
    patients: tuple[int, ...] = ()
    fold: int | None = None
    init: str | None = None
    metrics: tuple[str, ...] = ()
    objective: str | None = None
    greedy: int | None = None
    keep: bool = field(default=False, repr=False)

    @cached_property
    def name(self) -> str:
        """A digest of the job. Neither the order of the keys nor the choice of a card matters."""
        trainer = {key: value for key, value in self.settings.trainer.items() if key != "devices"}
        settings = json.dumps(replace(self.settings, trainer=trainer).to_dict(), sort_keys=True, default=repr)
        return hashlib.sha256(repr(replace(self, settings=settings)).encode()).hexdigest()[:20]  # type: ignore[arg-type]

    @property
    def model_file(self) -> str:
        return f"models/{self.name}.safetensors"

    def file(self, out: Path) -> Path:
        return out / JOBS / f"{self.name}.json"

    def outcome(self, out: Path) -> Outcome | None:
        """Return what a worker left in `out`, if it is there and whole."""
        try:
            outcome = _read(self.file(out))
            if outcome["status"] == "ok":
                whole = all(isinstance(outcome[name], int | float | None) for name in NUMBERS)
                whole &= not self.keep or (out / self.model_file).is_file()
            else:
                whole = outcome["status"] in ("failed", "skipped") and isinstance(outcome["cause"], str)
        except (LookupError, TypeError):
            return None
        return outcome if whole else None

    def spans(self, staging: Path) -> Spans:
        recording, split = staged(staging, self.signal), self.settings.split
        if isinstance(split, Patients):
            return Spans(*split.apply(recording))
        if split is None or isinstance(split, LeaveOneOut):
            return Spans([staged(staging, name) for name in self.others], recording)
        receptive_s = self.settings.receptive_s()
        if isinstance(split, Folds):
            return Spans(*split.apply(recording, self.fold or 1, receptive_s))
        leads = self.targets or default_targets(recording, self.inputs or [])
        training, test, *unusual = split.apply(recording, leads, receptive_s)
        return Spans([training], test, *unusual)

    def run(self, staging: Path, out: Path, card: int | None) -> None:
        """Leave the outcome in `out`. `card` is the GPU that this worker was given."""
        (staging / self.signal).stat()  # If the sweep has ended and taken it away, the task ends too.
        with captured_outcome() as outcome, _one_thread():
            forget_edited()
            if code_digest(self.settings, self.metrics) != self.code:
                raise InputError(
                    "The code has changed since the sweep began, or differs on this node. Run it again."
                )
            self._fit_and_score(staging, out, card, outcome)
        _write(self.file(out), outcome)

    def _fit_and_score(self, staging: Path, out: Path, card: int | None, outcome: Outcome) -> None:
        training, test, unusual = self.spans(staging)
        fitter = _Fitter(out / "logs" / self.name, card, outcome)
        init = load(staging / self.init, trust=self._trusted) if self.init else None
        if isinstance(split := self.settings.split, Patients):
            model = self._pooled_model(staging, out, init, fitter)
            if training:
                model = self._tuned(model, training[0], split.tune_steps, fitter)
        else:
            if self.inputs:
                usable = [name for part in training for name in choose_inputs(part, self.inputs)]
                require(self.inputs, usable, "It has no usable signal in {}.")
            numbers = count(1)

            def fit(inputs: list[str] | None) -> Model:
                folder = str(next(numbers)) if self.greedy else ""
                return fitter(training, self.settings, folder, inputs=inputs, targets=self.targets, init=init)

            model = (
                forward_selection(self.inputs, self.greedy, fit)
                if self.inputs and self.greedy
                else fit(self.inputs)
            )
        require(model.inputs, test.names, "It lacks {}.")
        if init and relation(model, test, test.start, test.stop) == "training signal":
            raise Lacking("The model of --init has learned the span that would be scored.")
        scores = evaluate(model, test)
        metrics = own_metrics(self.metrics, model, test)
        if self.objective and (held_back := fitter.held_back.get(model)):
            metrics[validation_column_of(self.objective)] = metric_on(self.objective, [held_back], ())
        outcome |= scores.as_dict() | {
            **fit_details(model, scores, training),
            **({} if unusual is None else _unseen_cells(scores.beats, unusual)),
            "metrics": metrics,
            "started_from": self._started_from(calibrated=bool(training)),
            "influence": input_influence(model, test),
            "validation": model.correlation,
            "inputs": model.inputs,
            "electrode_count": len(model.inputs),
            "family": model.synthesizer.pipeline.method.family,
            "trained_until": training[0].stop
            if len(training) == 1 and training[0].stop <= test.start
            else None,
        }
        if self.keep:
            model.save(out / self.model_file)

    def _started_from(self, *, calibrated: bool) -> str:
        """Return what the model had learned before this recording. A closed form cannot go on from a pool."""
        anew = calibrated and self.settings.model.solver == "closed_form"
        pooled = isinstance(self.settings.split, Patients) and not anew
        return " and ".join(name for name, used in (("init", self.init), ("pool", pooled)) if used)

    @property
    def _trusted(self) -> list[str]:
        return [self.settings.model.network] if isinstance(self.settings.model, NetworkOptions) else []

    def _pooled_model(self, staging: Path, out: Path, init: Model | None, fitter: "_Fitter") -> Model:
        """Return the model of the other patients. The first job that needs it fits it; others wait."""
        settings = replace(self.settings, split=None)
        pool = replace(self, signal="", settings=settings, metrics=(), objective=None)
        # A failure is remembered for this command only, beside the staged signals.
        done, failed = (out / pool.model_file).with_suffix(".json"), staging / f"{pool.name}.json"
        with FileLock(staging / f"{pool.name}.lock"):
            outcome = (_read(done) if (out / pool.model_file).is_file() else None) or _read(failed)
            if outcome is None:
                with captured_outcome() as outcome:
                    recordings = [staged(staging, name) for name in self.others]
                    fit = _Fitter(out / "logs" / pool.name, fitter.card, outcome)
                    chosen: dict[str, Any] = {"inputs": self.inputs, "targets": self.targets, "init": init}
                    fit(recordings, settings, patients=self.patients, **chosen).save(out / pool.model_file)
                gc.collect()  # A module and its data refer to each other, and a pool takes gigabytes.
                _write(done if outcome["status"] == "ok" else failed, outcome)
        if outcome["status"] != "ok":
            raise InputError(f"The model of the other patients could not be fitted. {outcome['cause']}")
        for message in outcome["warnings"]:
            warn(message)
        fitter.outcome |= {key: outcome[key] for key in ("fit_s", "device", "logged")}
        fitter.outcome["pooled_model"] = pool.model_file
        return load(out / pool.model_file, trust=self._trusted)

    def _tuned(self, pooled: Model, span: Recording, steps: int, fitter: "_Fitter") -> Model:
        """Fine-tune the pooled model. A closed form cannot be, so it is solved on this span alone."""
        require([*pooled.inputs, *pooled.targets], span.names, "It lacks {}.")
        options, init = self.settings.model, None if self.settings.model.solver == "closed_form" else pooled
        if isinstance(options, GradientOptions):
            options = copy(options)
            options.steps = steps
        channels: dict[str, Any] = {"inputs": pooled.inputs, "targets": pooled.targets}
        bandwidth_hz = pooled.synthesizer.pipeline.blueprint.bandwidth_hz  # The pool's rate may have cut it.
        frontend = replace(self.settings.frontend, bandwidth_hz=bandwidth_hz)
        return fitter([span], replace(self.settings, model=options, frontend=frontend), init=init, **channels)


class _Fitter:
    """Does a job's fits on its card, and notes their time, their device and what they logged."""

    def __init__(self, logs: Path, card: int | None, outcome: Outcome) -> None:
        self.logs, self.card, self.outcome = logs, card, outcome
        self.held_back: dict[Model, Comparison | None] = {}
        shutil.rmtree(logs, ignore_errors=True)

    def __call__(
        self, spans: list[Recording], settings: FitSettings, folder: str = "", **arguments: Any
    ) -> Model:
        from ecg2ecg.training.fitting import fit_model  # Only workers pay for importing Lightning.

        if self.card is not None and settings.trainer["accelerator"] != "cpu":
            settings = replace(settings, trainer=settings.trainer | {"devices": [self.card]})
        began, logged = time.perf_counter(), self.outcome.setdefault("logged", {})
        recording = spans if len(spans) > 1 else spans[0]
        fit = fit_model(recording, settings, folder=self.logs / folder, logged=logged, **arguments)
        fit_s = self.outcome.get("fit_s", 0) + time.perf_counter() - began
        self.outcome |= {"device": fit.device, "fit_s": round(fit_s, 4)}
        self.held_back[fit.model] = fit.held_back
        return fit.model


def _unseen_cells(beats: Sequence[BeatScore], unusual: Sequence[float]) -> dict[str, Any]:
    own = [beat for beat in beats if any(abs(beat.time - time) < _SAME_BEAT_S for time in unusual)]
    if not own:
        warn("The scored span has no unusual beat, so there is no score on unseen beats.")
    return dict.fromkeys(UNSEEN_SCORES) | unseen_scores(own)


def _read(path: Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def _write(path: Path, outcome: Outcome) -> None:
    with staged_file(path) as file:
        file.write_text(json.dumps(outcome), encoding="utf-8")


@contextmanager
def captured_outcome() -> Iterator[Outcome]:
    """Yield an outcome that takes the block's warnings, and its error instead of raising it."""
    outcome: Outcome = {"status": "ok", "version": __version__}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield outcome
        except InputError as error:
            outcome |= {"status": "skipped" if isinstance(error, Lacking) else "failed", "cause": str(error)}
        except (Exception, SystemExit) as error:
            # Signal handlers end a task by raising in the middle of a fit, which is not that fit's failure.
            if type(error).__module__.startswith("submitit") or (
                isinstance(error, SystemExit) and error.code
            ):
                raise
            cause = f"{type(error).__name__}: {error}"
            outcome |= {"status": "failed", "cause": cause, "traceback": traceback.format_exc()}
    outcome["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread, so that workers do not compete, and every launcher takes sums in the same order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
