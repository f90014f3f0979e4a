"""A sweep's outcomes so far. Workers may be on other machines, so it learns of them from their files."""

import json
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.methods import method_type
from ecg2ecg.study.results import JOBS, OUTCOME, cell, read_results, write_results
from ecg2ecg.study.running.job import Job, Outcome
from ecg2ecg.study.running.plan import Row

Progress = Callable[[str], None]


class Ledger:
    """Keeps results.csv current.

    Attributes:
        folder: Where the table is. While no fit has succeeded, it does not replace one in which some did.
    """

    def __init__(self, out: Path, keep_models: bool, progress: Progress) -> None:
        self.out, self.keep_models, self.progress = out, keep_models, progress
        self.folder = out / JOBS / "unsuccessful" if _has_finished_fits(out) else out
        self.rows: list[Row] = []
        self.outcomes: dict[str, Outcome] = {}
        self.waiting: dict[str, Row] = {}

    def add(self, rows: Sequence[Row]) -> list[Job]:
        """Return the jobs to launch. One that failed before is tried again, since its cause may have gone."""
        self.rows += rows
        grid = [row.configuration.cells for row in self.rows]
        self.varying = [key for key in grid[0] if len({cell(settings[key]) for settings in grid} - {""}) > 1]
        new = {row.job.name: row for row in rows if row.job and row.job.name not in self.outcomes}
        self.waiting |= new
        for name, row in new.items():
            if row.job and self._accept(name) and self.outcomes[name]["status"] == "failed":
                row.job.file(self.out).unlink()
                del self.outcomes[name]
                self.waiting[name] = row
        self.write()
        self.progress(
            f"{len(new)} fits: {len(new) - len(self.waiting)} finished before, {len(self.waiting)} to do."
        )
        return [row.job for row in self.waiting.values() if row.job]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Collect outcomes and rewrite the table in the background, while the block runs the jobs."""
        stop = Event()

        def watch() -> None:
            while not stop.wait(0.5 + len(self.rows) / 200):
                with suppress(InputError, OSError):  # If it lasts, the final writing raises it.
                    if self._collect():
                        self.write()

        thread = Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._collect()
            self.write()

    def wait_for_files(self, names: Collection[str], seconds: float) -> None:
        """Wait while these jobs have no outcome. A shared disk may show a file well after its task."""
        deadline = time.monotonic() + seconds
        while any(name in self.waiting for name in names) and time.monotonic() < deadline:
            time.sleep(0.2)

    def give_up(self, causes: dict[str, str], otherwise: str) -> None:
        """Mark the jobs that are still waiting as failed."""
        self.outcomes |= {
            name: {"status": "failed", "cause": causes.get(name, otherwise)} for name in self.waiting
        }
        self.waiting.clear()
        self.write()

    def write(self) -> None:
        known = ((row, self.outcomes.get(row.job.name) if row.job else row.outcome) for row in self.rows)
        settings = list(self.rows[0].configuration.cells)
        if any(outcome["status"] == "ok" for outcome in self.outcomes.values()):
            self.folder = self.out
        with suppress(OSError):
            (self.folder / "report.html").unlink()  # It would show the earlier rows.
        write_results(self.folder, settings, (self._cells(row, outcome) for row, outcome in known if outcome))

    def _accept(self, name: str) -> bool:
        """Take in the outcome of a waiting job, and return whether it has one."""
        job = self.waiting[name].job
        if outcome := job and job.outcome(self.out):
            self.outcomes[name] = {
                key: outcome[key] for key in (*OUTCOME, "family", "device") if key in outcome
            } | outcome.get("metrics", {})
            del self.waiting[name]
        return bool(outcome)

    def _collect(self) -> bool:
        """Take in and report the outcomes that have arrived, and return whether there were any."""
        before = len(self.waiting)
        for name in [file.stem for file in (self.out / JOBS).glob("*.json") if file.stem in self.waiting]:
            row = self.waiting[name]
            if self._accept(name):
                count = f"{len(self.outcomes)}/{len(self.outcomes) + len(self.waiting)}"
                self.progress(f"[{count}] {self._line(row, self.outcomes[name])}")
        return len(self.waiting) < before

    def _line(self, row: Row, outcome: Outcome) -> str:
        settings = row.configuration.cells
        label = [f"{key}={cell(settings[key])}" for key in self.varying if settings[key] is not None]
        if row.job and row.configuration.electrodes.search == "subsets":
            label += row.job.inputs or []
        if row.job and row.job.fold:
            label.append(f"fold={row.job.fold}")
        result = f"r = {outcome['correlation'] or 0:.2f}" if outcome["status"] == "ok" else outcome["status"]
        return f"{' '.join([row.entry.name, *label])}: {result}"

    def _cells(self, row: Row, outcome: Outcome) -> dict[str, Any]:
        configuration, options = row.configuration, row.configuration.settings.model
        cells = {
            "family": method_type(options.method).family,
            **outcome,
            **configuration.cells,
            "recording": row.entry.name,
            "patient": row.entry.patient,
            "inputs": outcome.get("inputs") or (row.job and row.job.inputs),
            "warnings": " ".join(outcome.get("warnings") or []),
            "method": options.method,
            "route": {True: "indirect", False: "direct", None: None}[getattr(options, "indirect", None)],
            "job": row.job and row.job.name,
            "config": json.dumps(configuration.resolved, ensure_ascii=False),
        }
        if row.job and row.job.fold:
            cells["fold"] = row.job.fold
        if isinstance(configuration.split, Patients):
            cells["tune_s"] = configuration.split.tune_s
        if self.keep_models:
            cells["model_file"] = row.job.model_file if row.job and outcome["status"] == "ok" else None
        return cells | ({"trial": configuration.trial} if configuration.trial else {})


def _has_finished_fits(folder: Path) -> bool:
    with suppress(InputError):
        return bool((read_results(folder).status == "ok").any())
    return False
