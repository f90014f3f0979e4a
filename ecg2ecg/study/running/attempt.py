"""Doing one job: fit its model or load the kept one, score it, and leave the outcome."""

import gc
import shutil
import time
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

from filelock import FileLock

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.methods.network import NetworkOptions
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.model.model import Model, load
from ecg2ecg.recording import Recording
from ecg2ecg.settings.code_digest import digest_of_names, forget_edited
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.electrodes import forward_selection, require
from ecg2ecg.study.results import read_json
from ecg2ecg.study.running.influence import input_influence
from ecg2ecg.study.running.job import Job, Outcome, captured_outcome, noting_warnings, recipe_digest
from ecg2ecg.study.running.scoring import score_job
from ecg2ecg.study.running.staging import moved_into_place, staged, write_json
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

    def __init__(self, job: Job, card: int | None = None, *, taken: bool = False) -> None:
        self.job, self.card, self.taken = job, card, taken
        self.settings = on_the_cpu(job.settings) if taken else job.settings
        self.record: Outcome = {"fit_s": 0.0, "logged": {}, "warnings": []}
        self.trained: PendingFit | None = None
        self._held_back: dict[Model, ComparedBlock | None] = {}
        self._model_file = job.out / job.model_file
        self._trusted = [job.settings.model.network] if isinstance(job.settings.model, NetworkOptions) else []

    def begin(self) -> PendingFit | None:
        """Return the fit for a batch to train. It is None if it is kept, or fails: `finish` then says why."""
        if self._kept_record():
            return None
        began = time.perf_counter()
        with captured_outcome(), noting_warnings(self.record):
            signal = fitting.training_signal(self._training(), self.job.inputs, self.job.targets)
            pending = PendingFit(signal, self.settings, self._init)
            self.record["fit_s"] = time.perf_counter() - began
            return pending
        return None

    def finish(self, best: dict[str, float]) -> None:
        """Leave the job's outcome in the sweep's folder.

        `best` holds each model's highest validation score so far on this recording. A report may show a fit
        that raises it, so only such a fit has the influence of its inputs measured.
        """
        job = self.job
        (job.staging / job.signal).stat()  # If the sweep has ended and taken it away, the task ends too.
        with captured_outcome() as outcome:
            forget_edited()
            code = recipe_digest(job.settings), digest_of_names(job.metrics.values())
            if code != (job.recipe, job.metrics_code):
                raise InputError(
                    "The code has changed since the sweep began, or differs on this node. Run it again."
                )
            model = self._kept_or_fitted()
            outcome |= self.record | score_job(job, model, self._held_back.get(model))
            if (model.correlation or 0) >= best.get(model.name, -1):
                best[model.name] = model.correlation or 0
                outcome["influence"] = input_influence(model, job.spans().test)
        outcome["warnings"] = list(dict.fromkeys([*self.record["warnings"], *outcome["warnings"]]))
        write_json(job.file, outcome, job.staging)

    def _kept_record(self) -> Outcome:
        """Return the record of the kept model. That lacks the held-back signal, which an objective needs."""
        is_usable = self._model_file.is_file() and not self.job.objective
        return read_json(self._model_file.with_suffix(".json")) if is_usable else {}

    def _kept_or_fitted(self) -> Model:
        if record := self._kept_record():
            self.record = record
            return load(self._model_file, trust=self._trusted)
        shutil.rmtree(self.job.out / "logs" / self.job.name, ignore_errors=True)
        with noting_warnings(self.record):
            model = self._fitted()
        if self.job.keep:
            with moved_into_place(self._model_file, self.job.staging) as file:
                model.save(file)
            write_json(self._model_file.with_suffix(".json"), self.record, self.job.staging)
        return model

    def _fitted(self) -> Model:
        job, split, began = self.job, self.settings.split, time.perf_counter()
        if self.trained:
            return self._noted(assess(self.trained, with_flags=job.keep), began)
        if not job.signal:  # It is the pool of other patients.
            pool = [staged(job.staging, name) for name in job.others]
            model = self._fit(pool, self.settings, patients=[*job.others.values()])
            gc.collect()  # A module and its data refer to each other, and a pool takes gigabytes.
            return model
        if isinstance(split, Patients):
            model, tuning = self._pooled_model(), job.spans().training
            return self._tuned(model, tuning[0], split.tune_steps) if tuning else model
        training, numbers = self._training(), count(1)
        if job.inputs and job.greedy:
            return forward_selection(
                job.inputs,
                job.greedy,
                lambda inputs: self._fit(training, self.settings, str(next(numbers)), inputs=inputs),
            )
        return self._fit(training, self.settings)

    def _training(self) -> list[Recording]:
        training = self.job.spans().training
        if inputs := self.job.inputs:
            usable = [name for part in training for name in choose_inputs(part, inputs)]
            require(inputs, usable, "It has no usable signal in {}.")
        return training

    @cached_property
    def _init(self) -> Model | None:
        return load(self.job.staging / self.job.init, trust=self._trusted) if self.job.init else None

    def _fit(self, spans: list[Recording], settings: FitSettings, log_folder: str = "", **own: Any) -> Model:
        """Fit the spans. The `own` arguments of `fit_model` replace those of the job."""
        given = {"inputs": self.job.inputs, "targets": self.job.targets, "init": self._init} | own
        given |= {"card": self.card, "with_flags": self.job.keep}
        began, logs = time.perf_counter(), self.job.out / "logs" / self.job.name / log_folder
        signal = spans if len(spans) > 1 else spans[0]
        fit = fitting.fit_model(signal, settings, folder=logs, **given)
        return self._noted(fit, began)

    def _noted(self, fit: AssessedFit, began: float) -> Model:
        """Add the fit to the record, and return its model."""
        fit_s = round(self.record["fit_s"] + time.perf_counter() - began, 4)
        self.record |= {"fit_s": fit_s, "device": fit.device, "logged": self.record["logged"] | fit.logged}
        if self.job.objective:
            self._held_back[fit.model] = fit.held_back
        return fit.model

    def _pooled_model(self) -> Model:
        """Return the model of the other patients. The first job that needs it fits it; others wait."""
        settings = replace(self.job.settings, split=None)
        unscored: dict[str, Any] = {"signal": "", "metrics": {}, "metrics_code": "", "objective": None}
        job = replace(self.job, settings=settings, recipe=recipe_digest(settings), keep=True, **unscored)
        pool = Attempt(job, self.card, taken=self.taken)
        failed = job.staging / f"{job.name}.json"  # A failure is remembered for this command only.
        with FileLock(failed.with_suffix(".lock")):
            if not (outcome := read_json(failed)):
                with captured_outcome() as outcome:
                    model = pool._kept_or_fitted()
            if outcome["status"] != "ok":
                write_json(failed, outcome, job.staging)
                raise InputError(f"The model of the other patients could not be fitted. {outcome['cause']}")
        for message in pool.record.pop("warnings"):
            warn(message)
        self.record |= pool.record | {"pooled_model": job.model_file}
        return model

    def _tuned(self, pooled: Model, span: Recording, steps: int) -> Model:
        """Fine-tune the pooled model. A closed form cannot be, so it is solved on this span alone."""
        require(pooled.inputs, span.names)
        options, init = self.settings.model, None if self.settings.model.solver == "closed_form" else pooled
        if isinstance(options, GradientOptions):
            options = copy(options)
            options.steps = steps
        bandwidth_hz = pooled.blueprint.bandwidth_hz  # The pool's rate may have cut it.
        frontend = replace(self.settings.frontend, bandwidth_hz=bandwidth_hz)
        settings = replace(self.settings, model=options, frontend=frontend)
        targets = targets_to_keep(pooled.targets, span.names)
        return self._fit([span], settings, inputs=pooled.inputs, targets=targets, init=init)
