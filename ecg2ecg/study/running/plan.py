"""The rows of a sweep: each recording with each configuration, and the job that fills the row."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.evaluation.splits import AnySplit, Folds, LeaveOneOut, Patients
from ecg2ecg.methods import method_type
from ecg2ecg.model.fingerprint import SeenSignals
from ecg2ecg.model.model import Model
from ecg2ecg.reuse import reusing
from ecg2ecg.settings.schema import MIN_GAP_S
from ecg2ecg.study.cohort import CohortEntry
from ecg2ecg.study.electrodes import Electrodes, Lacking, absent, require
from ecg2ecg.study.running.job import Job, Outcome, captured_outcome, recipe_digest
from ecg2ecg.study.running.staging import STAGING, stage, stage_model
from ecg2ecg.study.space.grid import Configuration
from ecg2ecg.training.warm_start import targets_to_keep

Row = dict[str, Any]  # The cells of results.csv. It has a `status` once it is finished.


class _Staged(NamedTuple):
    """A recording and, if reading it went well, its staged name, its channels and its first copy's digest."""

    entry: CohortEntry
    outcome: Outcome
    signal: str = ""
    names: Sequence[str] = ()
    original: str = ""


class Planner:
    """Reads each recording once, stages it for the workers, and makes its jobs.

    Args:
        cohorts: The recordings, by the repr of a configuration's `data`.
        configurations: Every row keeps to the longest receptive field and the longest tuning among these,
            so that all the rows of a recording are scored on one span.
        init: The model to go on from. Every recording that has its targets is fitted on those.
        shared: The fields that all the jobs have alike.
    """

    def __init__(
        self,
        cohorts: Mapping[str, Sequence[CohortEntry]],
        configurations: Sequence[Configuration],
        out: Path,
        init: Model | None,
        **shared: Any,
    ) -> None:
        self.cohorts, self.out, self.shared = cohorts, out, shared
        self.gap_s = _longest_receptive_s(configurations)
        self.tune_s = max(getattr(one.split, "tune_s", 0) for one in configurations)
        self.init_names = {init.name: stage_model(init, out / STAGING)} if init else {}
        self.init_targets = init.targets if init else ()
        self._pools: dict[str, dict[str, int]] = {}
        self._seen: dict[float | None, SeenSignals] = defaultdict(SeenSignals)
        self._staged: dict[tuple[str, float | None], list[_Staged]] = defaultdict(list)
        for data, cohort in cohorts.items():
            limits_s = {one.split.limit_s for one in configurations if repr(one.data) == data}
            for entry in cohort:
                self._stage(data, entry, limits_s)

    def rows(self, configurations: Sequence[Configuration]) -> Iterator[tuple[Row, Job | None]]:
        """Yield each row with its job. A row that can have none is finished, and says why."""
        for data, cohort in self.cohorts.items():
            plans = [(one, _cells(one), self._job(one)) for one in configurations if repr(one.data) == data]
            for place in range(len(cohort)):
                with reusing():
                    rows = [row for plan in plans for row in self._rows(data, place, *plan)]
                yield from rows

    def _stage(self, data: str, entry: CohortEntry, limits_s: set[float | None]) -> None:
        """Stage as much of the recording as each `split.limit_s` takes."""
        source = cache(entry.open)
        for limit_s in limits_s:
            with captured_outcome() as outcome:
                recording = entry.take(source(), limit_s)
            for message in outcome["warnings"]:
                warn(f"{entry.name}: {message}")
            staged = _Staged(entry, outcome)
            if outcome["status"] == "ok":
                signal = stage(recording, self.out / STAGING)
                original = self._seen[limit_s].original(signal.split("-")[0], recording, 0, recording.samples)
                staged = _Staged(entry, outcome, signal, recording.names, original)
            self._staged[data, limit_s].append(staged)

    def _job(self, configuration: Configuration) -> Job:
        """Return what the jobs of the configuration have alike on every recording."""
        settings = replace(configuration.settings, split=self._with_common_span(configuration.split))
        init = self.init_names.get(settings.model.name)
        job = Job("", settings, recipe_digest(settings), init=init, out=self.out, **self.shared)
        return replace(job, inputs=configuration.electrodes.names or job.inputs)

    def _with_common_span(self, split: AnySplit) -> AnySplit:
        if isinstance(split, Patients):
            start = self.tune_s and self.tune_s + self.gap_s
            return replace(split, test_from_s=start if split.test_from_s is None else split.test_from_s)
        return split if isinstance(split, LeaveOneOut) else replace(split, gap_s=split.gap_s or self.gap_s)

    def _rows(
        self, data: str, place: int, configuration: Configuration, cells: Row, job: Job
    ) -> Sequence[tuple[Row, Job | None]]:
        """Return the rows of a configuration on the recording at this place in its cohort."""
        cohort = self._staged[data, configuration.split.limit_s]
        entry, outcome, *_, original = cohort[place]
        cells = cells | {"recording": entry.name, "patient": entry.patient}
        if outcome["status"] == "ok":
            with captured_outcome() as outcome:
                jobs = self._jobs(cohort[place], cohort, configuration, job)
                return [(cells | _job_cells(one) | {"signal": original}, one) for one in jobs]
        return [(cells | outcome | {"warnings": " ".join(outcome["warnings"])}, None)]

    def _jobs(self, own: _Staged, cohort: list[_Staged], configuration: Configuration, job: Job) -> list[Job]:
        split, needed = configuration.split, [*(job.inputs or []), *(job.targets or [])]
        require(needed, own.names)
        targets = job.targets or targets_to_keep(self.init_targets, own.names) or None
        job = replace(job, signal=own.signal, targets=targets)
        if isinstance(split, LeaveOneOut):
            if not (others := _recordings_of({own.entry.patient: 0}, cohort, [own], needed)):
                raise Lacking(f"Patient {own.entry.patient} has no other recording to fit on.")
            job = replace(job, others=others)
        if isinstance(split, Patients):
            if not (others := self._pool(own.entry.patient, cohort, split.folds, needed)):
                raise Lacking("No other patient has a recording to fit on.")
            job = replace(job, others=others)
        jobs = [replace(job, fold=n + 1) for n in range(split.folds)] if isinstance(split, Folds) else [job]
        return [one for job in jobs for one in _with_electrodes(job, configuration.electrodes)]

    def _pool(self, patient: str, cohort: list[_Staged], folds: int, needed: list[str]) -> dict[str, int]:
        """Return the recordings of the patients who are in other folds than this one."""
        patients = sorted({one.entry.patient for one in cohort})
        fold = patients.index(patient) % folds
        if (key := repr([id(cohort), fold, folds, needed])) not in self._pools:
            wanted = {name: number for number, name in enumerate(patients) if number % folds != fold}
            scored = [one for one in cohort if one.entry.patient not in wanted]
            self._pools[key] = _recordings_of(wanted, cohort, scored, needed)
        return self._pools[key]


def _recordings_of(
    wanted: Mapping[str, int], cohort: Sequence[_Staged], scored: Sequence[_Staged], needed: Sequence[str]
) -> dict[str, int]:
    """Return the staged names of the wanted patients' recordings, each with its patient's number.

    They have the needed channels, and share no signal with each other or with any of the `scored`.
    """
    taken, others = {one.original for one in scored} | {""}, {}
    for entry, _, signal, names, original in cohort:
        is_usable = entry.patient in wanted and original not in taken and not absent(needed, names)
        if is_usable and not any(entry.overlaps(one.entry) for one in scored):
            others[signal] = wanted[entry.patient]
            taken.add(original)
    return others


def _with_electrodes(job: Job, electrodes: Electrodes) -> list[Job]:
    """Return the job, or the jobs that search among its inputs."""
    if electrodes.search is None:
        return [job]
    training = job.spans().training
    candidates = electrodes.candidates(job.inputs, training)
    # Where surface leads are candidates, every choice among them is scored on the same other leads.
    job = replace(job, targets=job.targets or (job.inputs and default_targets(training[0], candidates)))
    if electrodes.search == "greedy":
        return [replace(job, inputs=candidates, greedy=electrodes.size)]
    return [replace(job, inputs=subset) for subset in electrodes.subsets(candidates)]


def _cells(configuration: Configuration) -> Row:
    options, split = configuration.settings.model, configuration.split
    return configuration.cells | {
        "method": options.method,
        "family": method_type(options.method).family,
        "route": {True: "indirect", False: "direct", None: None}[getattr(options, "indirect", None)],
        "config": json.dumps(configuration.resolved, ensure_ascii=False),
        **({"tune_s": split.tune_s} if isinstance(split, Patients) else {}),
        **({"trial": configuration.trial} if configuration.trial else {}),
    }


def _job_cells(job: Job) -> Row:
    return {"job": job.name, "inputs": job.inputs} | ({"fold": job.fold} if job.fold else {})


def _longest_receptive_s(configurations: Sequence[Configuration]) -> float:
    models = {
        repr([one.resolved.get(key) for key in ("model", "frontend", "band")]): one.settings
        for one in configurations
    }
    gaps = [MIN_GAP_S]
    for settings in models.values():
        with captured_outcome():  # If the model cannot be built, its own rows will say so.
            gaps.append(settings.receptive_s())
    return max(gaps)
