"""The rows of a sweep: each recording with each configuration, and the job that fills the row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.dsp.quality import default_targets
from ecg2ecg.errors import warn
from ecg2ecg.recording import Recording
from ecg2ecg.study.electrodes import require
from ecg2ecg.study.grid import Configuration
from ecg2ecg.study.job import Job, Outcome, fingerprint, noted, stage
from ecg2ecg.study.member import Member


class Row(NamedTuple):
    """A row has a job, or else the outcome that says why not."""

    member: Member
    configuration: Configuration
    job: Job | None
    outcome: Outcome | None = None


@dataclass(frozen=True)
class Planner:
    """Reads each recording once, and stages it if it has a job that is not finished in `folder`."""

    inputs: list[str] | None
    targets: list[str] | None
    staging: Path
    folder: Path

    def rows(self, member: Member, configurations: Sequence[Configuration]) -> Iterator[Row]:
        with noted() as opened:
            source = member.open()
        for limit_s, group in groupby(configurations, lambda configuration: configuration.split.limit_s):
            taken = opened
            if opened["status"] == "ok":
                with noted() as taken:
                    recording = member.take(source, limit_s)
            for message in dict.fromkeys(opened["warnings"] + taken["warnings"]):
                warn(f"{member.name}: {message}")
            if taken["status"] == "ok":
                yield from self._rows_of(member, recording, list(group))
            else:
                yield from (Row(member, configuration, None, taken) for configuration in group)

    def _rows_of(self, member: Member, recording: Recording, group: list[Configuration]) -> list[Row]:
        signal, rows = fingerprint(recording), []
        for configuration in group:
            with noted() as planned:
                rows += [
                    Row(member, configuration, job) for job in self._jobs(recording, signal, configuration)
                ]
            if planned["status"] != "ok":
                rows.append(Row(member, configuration, None, planned))
        if any(row.job and not row.job.finished(self.folder) for row in rows):
            stage(recording, signal, self.staging)
        return rows

    def _jobs(self, recording: Recording, signal: str, configuration: Configuration) -> list[Job]:
        electrodes = replace(configuration.electrodes, names=configuration.electrodes.names or self.inputs)
        require([*(electrodes.names or []), *(self.targets or [])], recording.names, "It lacks {}.")
        job = Job(signal, configuration.recipe, configuration.split, electrodes.names, self.targets)
        if electrodes.search is None:
            return [job]
        leads = self.targets or default_targets(recording, electrodes.names or [])
        training, _ = job.split.apply(recording, leads, job.recipe.receptive_s())
        candidates = electrodes.candidates(training)
        # Where surface leads are candidates, every choice among them is scored on the same other leads.
        job = replace(
            job, targets=self.targets or (electrodes.names and default_targets(training, candidates))
        )
        if electrodes.search == "greedy":
            return [replace(job, inputs=candidates, greedy=electrodes.size)]
        return [replace(job, inputs=subset) for subset in electrodes.subsets(candidates)]
