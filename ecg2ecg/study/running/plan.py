"""The rows of a sweep: each recording with each configuration, and the job that fills the row."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.dsp.quality import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.evaluation.splits import LeaveOneOut
from ecg2ecg.settings.code_digest import code_digest
from ecg2ecg.study.cohort.entry import CohortEntry
from ecg2ecg.study.electrodes import Lacking, require
from ecg2ecg.study.running.job import Job, Outcome, noted, stage
from ecg2ecg.study.space.configuration import Configuration


class Row(NamedTuple):
    """A row has a job, or else the outcome that says why not."""

    member: CohortEntry
    configuration: Configuration
    job: Job | None
    outcome: Outcome | None = None


class _Read(NamedTuple):
    """A recording's fingerprint and channels, if the outcome of reading it is good."""

    outcome: Outcome
    signal: str = ""
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Planner:
    """Reads each recording once, and stages it for the workers."""

    inputs: list[str] | None
    targets: list[str] | None
    keep_models: bool
    staging: Path
    _read: dict[tuple[int, float | None], _Read] = field(default_factory=dict)

    def rows(self, cohort: Sequence[CohortEntry], configurations: Sequence[Configuration]) -> Iterator[Row]:
        for member in cohort:
            self._stage(member, {configuration.split.limit_s for configuration in configurations})
        for member in cohort:
            for configuration in configurations:
                outcome = self._read[id(member), configuration.split.limit_s].outcome
                if outcome["status"] == "ok":
                    with noted() as outcome:
                        jobs = self._jobs(member, configuration, cohort)
                if outcome["status"] == "ok":
                    yield from (Row(member, configuration, job) for job in jobs)
                else:
                    yield Row(member, configuration, None, outcome)

    def _stage(self, member: CohortEntry, limits_s: set[float | None]) -> None:
        if not (new := [limit_s for limit_s in limits_s if (id(member), limit_s) not in self._read]):
            return
        with noted() as opened:
            source = member.open()
        for limit_s in new:
            taken = opened
            if opened["status"] == "ok":
                with noted() as taken:
                    recording = member.take(source, limit_s)
            for message in dict.fromkeys(opened["warnings"] + taken["warnings"]):
                warn(f"{member.name}: {message}")
            staged = (stage(recording, self.staging), recording.names) if taken["status"] == "ok" else ()
            self._read[id(member), limit_s] = _Read(taken, *staged)

    def _jobs(
        self, member: CohortEntry, configuration: Configuration, cohort: Sequence[CohortEntry]
    ) -> list[Job]:
        settings, split = configuration.settings, configuration.split
        electrodes = replace(configuration.electrodes, names=configuration.electrodes.names or self.inputs)
        read, needed = (
            self._read[id(member), split.limit_s],
            [*(electrodes.names or []), *(self.targets or [])],
        )
        require(needed, read.names, "It lacks {}.")
        others = self._others(member, cohort, split.limit_s, needed) if isinstance(split, LeaveOneOut) else ()
        job = Job(read.signal, others, settings, code_digest(settings), electrodes.names, self.targets)
        job = replace(job, keep=self.keep_models)
        if electrodes.search is None:
            return [job]
        training, _ = job.spans(self.staging)
        candidates = electrodes.candidates(training)
        # Where surface leads are candidates, every choice among them is scored on the same other leads.
        job = replace(
            job, targets=self.targets or (electrodes.names and default_targets(training[0], candidates))
        )
        if electrodes.search == "greedy":
            return [replace(job, inputs=candidates, greedy=electrodes.size)]
        return [replace(job, inputs=subset) for subset in electrodes.subsets(candidates)]

    def _others(
        self, member: CohortEntry, cohort: Sequence[CohortEntry], limit_s: float | None, needed: Sequence[str]
    ) -> tuple[str, ...]:
        """The patient's readable recordings that have the channels, and share no signal with this one."""
        signals = []
        for other in cohort:
            read = self._read[id(other), limit_s]
            if other.patient == member.patient and read.signal and not other.overlaps(member):
                with suppress(Lacking):
                    require(needed, read.names, "")
                    signals.append(read.signal)
        own = self._read[id(member), limit_s].signal
        if not (others := tuple(signal for signal in dict.fromkeys(signals) if signal != own)):
            raise Lacking(f"Patient {member.patient} has no other recording to fit on.")
        return others
