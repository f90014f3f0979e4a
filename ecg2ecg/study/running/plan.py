"""The rows of a sweep: each recording with each configuration, and the job that fills the row."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.dsp.channels import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.evaluation.splits import AnySplit, Folds, LeaveOneOut, Patients
from ecg2ecg.model.fingerprint import SeenSignals
from ecg2ecg.reuse import reusing
from ecg2ecg.settings.code_digest import digest_of_names
from ecg2ecg.settings.schema import MIN_GAP_S
from ecg2ecg.study.cohort.entry import CohortEntry
from ecg2ecg.study.electrodes import Electrodes, Lacking, require
from ecg2ecg.study.running.job import Job, recipe_digest
from ecg2ecg.study.running.outcomes import Outcome, captured_outcome
from ecg2ecg.study.running.staging import samples_digest, stage
from ecg2ecg.study.space.configuration import Configuration
from ecg2ecg.training.warm_start import targets_to_keep


class Row(NamedTuple):
    """A row has a job, or else the outcome that says why not. All copies of a recording share `original`."""

    entry: CohortEntry
    configuration: Configuration
    job: Job | None
    outcome: Outcome | None = None
    original: str = ""


class _Read(NamedTuple):
    """If reading a recording went well: its staged name, its channels, and its first copy's digest."""

    outcome: Outcome
    signal: str = ""
    names: Sequence[str] = ()
    original: str = ""


@dataclass(frozen=True)
class Planner:
    """Reads each recording once, stages it for the workers, and makes its jobs.

    Attributes:
        gap_s, tune_s: The longest receptive field and the longest tuning in the sweep. Every row keeps to
            these, so that all the rows of a recording are scored on one span.
        init: The staged model to go on from, by the name of its model.
        init_targets: Its targets, which every recording that has them is fitted on.
    """

    inputs: list[str] | None
    targets: list[str] | None
    keep_models: bool
    staging: Path
    gap_s: float
    tune_s: float
    init: Mapping[str, str]
    metrics: tuple[str, ...]
    objective: str | None = None
    init_targets: Sequence[str] = ()
    _seen: dict[float | None, SeenSignals] = field(default_factory=dict)
    _read: dict[tuple[int, float | None], _Read] = field(default_factory=dict)
    _pools: dict[str, dict[str, int]] = field(default_factory=dict)

    def rows(self, cohort: Sequence[CohortEntry], configurations: Sequence[Configuration]) -> Iterator[Row]:
        recipes = [(one, self._job_without_signal(one)) for one in configurations]
        limits_s = {configuration.split.limit_s for configuration in configurations}
        for entry in cohort:
            self._stage(entry, limits_s)
        for entry in cohort:
            with reusing():
                rows = [row for each in recipes for row in self._rows(entry, *each, cohort)]
            yield from rows

    def _rows(
        self, entry: CohortEntry, configuration: Configuration, job: Job, cohort: Sequence[CohortEntry]
    ) -> list[Row]:
        read = self._read[id(entry), configuration.split.limit_s]
        outcome = read.outcome
        if outcome["status"] == "ok":
            with captured_outcome() as outcome:
                jobs = self._jobs(entry, configuration, job, cohort)
                return [Row(entry, configuration, own, original=read.original) for own in jobs]
        return [Row(entry, configuration, None, outcome)]

    def _job_without_signal(self, configuration: Configuration) -> Job:
        settings = replace(configuration.settings, split=self._with_common_span(configuration.split))
        return Job(
            "",
            settings,
            recipe_digest(settings),
            configuration.electrodes.names or self.inputs,
            self.targets,
            init=self.init.get(settings.model.name),
            metrics=self.metrics,
            metrics_code=digest_of_names(self.metrics),
            objective=self.objective,
            keep=self.keep_models,
        )

    def _stage(self, entry: CohortEntry, limits_s: set[float | None]) -> None:
        if not (new := [limit_s for limit_s in limits_s if (id(entry), limit_s) not in self._read]):
            return
        with captured_outcome() as opened:
            source = entry.open()
        for limit_s in new:
            taken = opened
            if opened["status"] == "ok":
                with captured_outcome() as taken:
                    recording = entry.take(source, limit_s)
            for message in dict.fromkeys(opened["warnings"] + taken["warnings"]):
                warn(f"{entry.name}: {message}")
            self._read[id(entry), limit_s] = _Read(taken)
            if taken["status"] == "ok":
                signal = stage(recording, self.staging)
                seen = self._seen.setdefault(limit_s, SeenSignals())
                original = seen.original(samples_digest(signal), recording, 0, recording.samples)
                self._read[id(entry), limit_s] = _Read(taken, signal, recording.names, original)

    def _jobs(
        self, entry: CohortEntry, configuration: Configuration, job: Job, cohort: Sequence[CohortEntry]
    ) -> list[Job]:
        split, electrodes = configuration.split, replace(configuration.electrodes, names=job.inputs)
        read = self._read[id(entry), split.limit_s]
        needed = [*(electrodes.names or []), *(self.targets or [])]
        require(needed, read.names, "It lacks {}.")
        job = replace(
            job,
            signal=read.signal,
            targets=job.targets or targets_to_keep(self.init_targets, read.names) or None,
        )
        if isinstance(split, LeaveOneOut | Patients):
            if not (others := self._others(entry, cohort, split, needed)):
                own = f"Patient {entry.patient} has no other recording to fit on."
                raise Lacking(
                    "No other patient has a recording to fit on." if isinstance(split, Patients) else own
                )
            job = replace(job, others=tuple(others), patients=tuple(others.values()))
        jobs = (
            [replace(job, fold=fold + 1) for fold in range(split.folds)]
            if isinstance(split, Folds)
            else [job]
        )
        return [own for job in jobs for own in self._with_electrodes(job, electrodes)]

    def _with_common_span(self, split: AnySplit) -> AnySplit:
        if isinstance(split, Patients):
            start = self.tune_s and self.tune_s + self.gap_s
            return replace(split, test_from_s=start if split.test_from_s is None else split.test_from_s)
        return split if isinstance(split, LeaveOneOut) else replace(split, gap_s=split.gap_s or self.gap_s)

    def _with_electrodes(self, job: Job, electrodes: Electrodes) -> list[Job]:
        if electrodes.search is None:
            return [job]
        training = job.spans(self.staging).training
        candidates = electrodes.candidates(training)
        # Where surface leads are candidates, every choice among them is scored on the same other leads.
        job = replace(
            job, targets=job.targets or (electrodes.names and default_targets(training[0], candidates))
        )
        if electrodes.search == "greedy":
            return [replace(job, inputs=candidates, greedy=electrodes.size)]
        return [replace(job, inputs=subset) for subset in electrodes.subsets(candidates)]

    def _others(
        self,
        entry: CohortEntry,
        cohort: Sequence[CohortEntry],
        split: LeaveOneOut | Patients,
        needed: Sequence[str],
    ) -> dict[str, int]:
        """Return the staged recordings that the entry's model learns, each with its patient's number."""
        numbers = {patient: number for number, patient in enumerate(sorted({one.patient for one in cohort}))}
        if isinstance(split, LeaveOneOut):
            return self._recordings_of({entry.patient: 0}, cohort, [entry], split.limit_s, needed)
        fold = numbers[entry.patient] % split.folds
        key = repr([id(cohort), fold, split.folds, split.limit_s, needed])
        if key not in self._pools:
            wanted = {patient: number for patient, number in numbers.items() if number % split.folds != fold}
            scored = [one for one in cohort if one.patient not in wanted]
            self._pools[key] = self._recordings_of(wanted, cohort, scored, split.limit_s, needed)
        return self._pools[key]

    def _recordings_of(
        self,
        wanted: Mapping[str, int],
        cohort: Sequence[CohortEntry],
        scored: Sequence[CohortEntry],
        limit_s: float | None,
        needed: Sequence[str],
    ) -> dict[str, int]:
        """Return those that have the needed channels, and share no signal with any of the `scored`."""
        taken = {self._read[id(one), limit_s].original for one in scored} | {""}
        others = {}
        for other in cohort:
            read = self._read[id(other), limit_s]
            if (
                other.patient in wanted
                and read.original not in taken
                and not any(map(other.overlaps, scored))
            ):
                with suppress(Lacking):
                    require(needed, read.names, "")
                    others[read.signal] = wanted[other.patient]
                    taken.add(read.original)
        return others


def longest_spans(configurations: Sequence[Configuration]) -> tuple[float, float]:
    """Return the longest receptive field and the longest tuning among the configurations, in seconds."""
    models = {
        repr([one.resolved.get(key) for key in ("model", "frontend", "band")]): one.settings
        for one in configurations
    }
    gaps = [MIN_GAP_S]
    for settings in models.values():
        with captured_outcome():  # If the model cannot be built, its own rows will say so.
            gaps.append(settings.receptive_s())
    return max(gaps), max(getattr(one.split, "tune_s", 0) for one in configurations)
