"""Doing one job: fit its model or load the kept one, score it, and leave the outcome."""

import gc
import shutil
import time
from copy import copy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import relation
from ecg2ecg.evaluation.scores import evaluate, score
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.leads import name_key
from ecg2ecg.methods.network import NetworkOptions
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.model.model import Model, load
from ecg2ecg.recording import Recording
from ecg2ecg.settings.code_digest import digest_of_names, forget_edited
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.analysis.fit_details import fit_details, score_cells
from ecg2ecg.study.analysis.influence import input_influence
from ecg2ecg.study.electrodes import Lacking, forward_selection, require
from ecg2ecg.study.running.job import Job, recipe_digest
from ecg2ecg.study.running.outcomes import (
    Outcome,
    captured_outcome,
    noting_warnings,
    read_outcome,
    write_outcome,
)
from ecg2ecg.study.running.own_metrics import metric_on, own_metrics, validation_column_of
from ecg2ecg.study.running.staging import moved_into_place, staged
from ecg2ecg.training import fitting
from ecg2ecg.training.assessment import AssessedFit, assess
from ecg2ecg.training.channels import choose_inputs
from ecg2ecg.training.devices import on_the_cpu
from ecg2ecg.training.pending import PendingFit
from ecg2ecg.training.warm_start import targets_to_keep


class Attempt:
    """A worker's attempt at a job.

    Attributes:
        card: The GPU that the worker has for it.
        settings: The job's, but on the CPU if all places on the cards are `taken`.
        record: What the fitting gave besides the model: its time, its device, its warnings, what it logged.
        trained: The job's fit, if a batch has trained it already.
    """

    def __init__(self, job: Job, staging: Path, out: Path, card: int | None, *, taken: bool = False) -> None:
        self.job, self.staging, self.out, self.card, self.taken = job, staging, out, card, taken
        self.settings = on_the_cpu(job.settings) if taken else job.settings
        self.record: Outcome = {"fit_s": 0.0, "logged": {}, "warnings": []}
        self.trained: PendingFit | None = None
        self._fits: dict[Model, AssessedFit] = {}

    def begin(self) -> PendingFit | None:
        """Return the fit for a batch to train. It is None if it is kept, or fails: `finish` then says why."""
        began = time.perf_counter()
        with captured_outcome() as outcome:
            if self._kept_record():
                return None
            signal = fitting.training_signal(self._training(), self.job.inputs, self.job.targets)
            pending = PendingFit(signal, self.settings, self._init())
        if outcome["status"] != "ok":
            return None
        self.record |= {"fit_s": time.perf_counter() - began, "warnings": outcome["warnings"]}
        return pending

    def finish(self, best: dict[str, float]) -> None:
        """Leave the job's outcome in the sweep's folder.

        `best` holds each model's highest validation score so far on this recording. A report may show a fit
        that raises it, so only such a fit has the influence of its inputs measured.
        """
        job = self.job
        (self.staging / job.signal).stat()  # If the sweep has ended and taken it away, the task ends too.
        with captured_outcome() as outcome:
            forget_edited()
            if (recipe_digest(job.settings), digest_of_names(job.metrics)) != (job.recipe, job.metrics_code):
                raise InputError(
                    "The code has changed since the sweep began, or differs on this node. Run it again."
                )
            model = self._kept_or_fitted()
            outcome |= self.record | self._scores(model)
            if (model.correlation or 0) >= best.get(model.name, -1):
                best[model.name] = model.correlation or 0
                outcome["influence"] = input_influence(model, job.spans(self.staging).test)
        outcome["warnings"] = list(dict.fromkeys([*self.record["warnings"], *outcome["warnings"]]))
        write_outcome(job.file(self.out), outcome, self.staging)
        self.trained, self._fits = None, {}

    def _kept_record(self) -> Outcome | None:
        """Return the record of the kept model. That lacks the held-back signal, which an objective needs."""
        file = self.out / self.job.model_file
        return read_outcome(file.with_suffix(".json")) if file.is_file() and not self.job.objective else None

    def _kept_or_fitted(self) -> Model:
        file = self.out / self.job.model_file
        if record := self._kept_record():
            self.record = record
            return load(file, trust=self._trusted)
        shutil.rmtree(self.out / "logs" / self.job.name, ignore_errors=True)
        with noting_warnings(self.record["warnings"]):
            model = self._fitted()
        if self.job.keep:
            with moved_into_place(file, self.staging) as staged_file:
                model.save(staged_file)
            write_outcome(file.with_suffix(".json"), self.record, self.staging)
        return model

    def _fitted(self) -> Model:
        job, split = self.job, self.settings.split
        if self.trained:
            began = time.perf_counter()
            return self._noted(assess(self.trained, with_flags=job.keep), began)
        if not job.signal:  # It is the pool of other patients.
            pool, init = [staged(self.staging, name) for name in job.others], self._init()
            return self._fit(pool, self.settings, job.inputs, job.targets, init, patients=job.patients)
        if isinstance(split, Patients):
            model, tuning = self._pooled_model(), job.spans(self.staging).training
            return self._tuned(model, tuning[0], split.tune_steps) if tuning else model
        training, init, numbers = self._training(), self._init(), count(1)

        def fit(inputs: list[str] | None) -> Model:
            folder = str(next(numbers)) if job.greedy else ""
            return self._fit(training, self.settings, inputs, job.targets, init, folder)

        if job.inputs and job.greedy:
            return forward_selection(job.inputs, job.greedy, fit)
        return fit(job.inputs)

    def _training(self) -> list[Recording]:
        training = self.job.spans(self.staging).training
        if inputs := self.job.inputs:
            usable = [name for part in training for name in choose_inputs(part, inputs)]
            require(inputs, usable, "It has no usable signal in {}.")
        return training

    def _init(self) -> Model | None:
        return load(self.staging / self.job.init, trust=self._trusted) if self.job.init else None

    @property
    def _trusted(self) -> list[str]:
        return [self.settings.model.network] if isinstance(self.settings.model, NetworkOptions) else []

    def _fit(
        self,
        spans: list[Recording],
        settings: FitSettings,
        inputs: Any,
        targets: Any,
        init: Model | None,
        folder: str = "",
        **data: Any,
    ) -> Model:
        began, logs = time.perf_counter(), self.out / "logs" / self.job.name / folder
        data |= {"inputs": inputs, "targets": targets, "init": init, "with_flags": self.job.keep}
        recording = spans if len(spans) > 1 else spans[0]
        fit = fitting.fit_model(recording, settings, folder=logs, card=self.card, **data)
        return self._noted(fit, began)

    def _noted(self, fit: AssessedFit, began: float) -> Model:
        fit_s = round(self.record["fit_s"] + time.perf_counter() - began, 4)
        self.record |= {"fit_s": fit_s, "device": fit.device, "logged": self.record["logged"] | fit.logged}
        self._fits[fit.model] = fit
        return fit.model

    def _pooled_model(self) -> Model:
        """Return the model of the other patients. The first job that needs it fits it; others wait."""
        settings = replace(self.job.settings, split=None)
        unscored: dict[str, Any] = {"signal": "", "metrics": (), "metrics_code": "", "objective": None}
        job = replace(self.job, settings=settings, recipe=recipe_digest(settings), keep=True, **unscored)
        pool = Attempt(job, self.staging, self.out, self.card, taken=self.taken)
        failed = self.staging / f"{job.name}.json"  # A failure is remembered for this command only.
        with FileLock(failed.with_suffix(".lock")):
            if (outcome := read_outcome(failed)) is None:
                with captured_outcome() as outcome:
                    model = pool._kept_or_fitted()
                if outcome["status"] != "ok":
                    write_outcome(failed, outcome, self.staging)
        if outcome["status"] != "ok":
            raise InputError(f"The model of the other patients could not be fitted. {outcome['cause']}")
        if pool._fits:
            pool._fits.clear()
            gc.collect()  # A module and its data refer to each other, and a pool takes gigabytes.
        for message in pool.record.pop("warnings"):
            warn(message)
        self.record |= pool.record | {"pooled_model": job.model_file}
        return model

    def _tuned(self, pooled: Model, span: Recording, steps: int) -> Model:
        """Fine-tune the pooled model. A closed form cannot be, so it is solved on this span alone."""
        require(pooled.inputs, span.names, "It lacks {}.")
        options, init = self.settings.model, None if self.settings.model.solver == "closed_form" else pooled
        if isinstance(options, GradientOptions):
            options = copy(options)
            options.steps = steps
        bandwidth_hz = pooled.blueprint.bandwidth_hz  # The pool's rate may have cut it.
        frontend = replace(self.settings.frontend, bandwidth_hz=bandwidth_hz)
        settings = replace(self.settings, model=options, frontend=frontend)
        return self._fit([span], settings, pooled.inputs, targets_to_keep(pooled.targets, span.names), init)

    def _scores(self, model: Model) -> Outcome:
        job, spans = self.job, self.job.spans(self.staging)
        require(model.inputs, spans.test.names, "It lacks {}.")
        if not {*map(name_key, model.targets)} & {*map(name_key, spans.test.names)}:
            raise Lacking(f"It has none of the model's leads ({', '.join(model.targets)}).")
        if job.init and relation(model, spans.test, spans.test.start, spans.test.stop) == "training signal":
            raise Lacking("The model of --init has learned the span that would be scored.")
        scores = evaluate(model, spans.test)
        metrics: Outcome = own_metrics(job.metrics, model, spans.test)
        if job.objective and (fit := self._fits.get(model)) and fit.held_back:
            metrics[validation_column_of(job.objective)] = (
                metric_on(job.objective, [fit.held_back], ())
                if job.objective in job.metrics
                else score_cells(score([fit.held_back]))[job.objective]
            )
        return fit_details(model, scores, spans.training, spans.unusual) | {
            "metrics": metrics,
            "given_targets": job.targets,
            "started_from": self._started_from(calibrated=bool(spans.training)),
        }

    def _started_from(self, *, calibrated: bool) -> str:
        """Return what the model had learned before this recording. A closed form cannot go on from a pool."""
        anew = calibrated and self.settings.model.solver == "closed_form"
        pooled = isinstance(self.settings.split, Patients) and not anew
        return " and ".join(name for name, used in (("init", self.job.init), ("pool", pooled)) if used)
