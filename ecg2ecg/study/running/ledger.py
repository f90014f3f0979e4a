"""A sweep's rows so far. Workers may be on other machines, so it learns of their outcomes from files."""

import os
import shutil
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

from tensorboard.compat.proto import event_pb2
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from torch.utils.tensorboard.summary import scalar

from ecg2ecg.errors import InputError
from ecg2ecg.study.analysis.labels import counted
from ecg2ecg.study.results import JOBS, NUMBERS, OUTCOME, cell, read_results, write_results
from ecg2ecg.study.running.job import Job, Outcome
from ecg2ecg.study.running.launch import Launcher
from ecg2ecg.study.running.plan import Row
from ecg2ecg.study.running.progress import Progress
from ecg2ecg.training.event_log import EventFile

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 60.0
_MOST_RUNS = 5000  # in TensorBoard. Each takes a folder and a file, which it polls.


class Ledger:
    """Has the jobs done, and keeps results.csv and TensorBoard current.

    Attributes:
        settings: The columns of the swept keys.
        folder: Where the table is. While no fit has succeeded, it does not replace one in which some did.
        lost: Whether some task has ended without doing its jobs.
    """

    def __init__(self, out: Path, settings: list[str], launcher: Launcher, progress: Progress) -> None:
        self.out, self.settings, self.launcher, self.progress = out, settings, launcher, progress
        self.folder, self.lost = out, False
        with suppress(InputError):
            if (read_results(out).status == "ok").any():
                self.folder = out / JOBS / "unsuccessful"
        self._rows: list[Row] = []
        self._waiting: dict[str, Job] = {}
        self._rows_of: dict[str, list[Row]] = defaultdict(list)  # Copies of a recording share a job.
        self._unlogged: deque[Row] = deque()
        self._logged = 0

    def complete(self, planned: Iterable[tuple[Row, Job | None]]) -> None:
        """Add the rows, and do their jobs. One that failed before is tried again: its cause may have gone."""
        for row, job in planned:
            self._rows.append(row)
            if job:
                self._waiting[job.name] = job
                self._rows_of[job.name].append(row)
        total = len(self._waiting)
        for job in self._arrived():
            if (outcome := job.outcome()) and outcome["status"] != "failed":
                self._finish(job, outcome)
            else:
                job.file.unlink()
        left = len(self._waiting)
        self.progress.say(f"{counted(total, 'fit')}: {total - left} finished before, {left} to do.")
        self._write()
        if left:
            self._launch()

    def log(self) -> None:
        """Give TensorBoard a run for each row that has succeeded since the last call."""
        folder = self.out / "tensorboard" / "sweep"
        while self._unlogged and self._logged < _MOST_RUNS:
            if not self._logged:
                shutil.rmtree(folder, ignore_errors=True)  # It holds the runs of an earlier command.
            row = self._unlogged.popleft()
            hparams = {
                name: float(row[name]) if type(row[name]) in (int, float) else cell(row[name])
                for name in ("recording", "patient", "inputs", *self.settings)
                if row[name] is not None
            }
            summary = hparams_pb(hparams, trial_id=str(self._logged))
            for name in NUMBERS:
                summary.MergeFrom(scalar(name, float("nan") if row[name] is None else row[name]))
            file = EventFile(folder / str(self._logged) / "events.out.tfevents.0")
            file.add_event(event_pb2.Event(summary=summary))
            self._logged += 1

    def _launch(self) -> None:
        """Launch the waiting jobs. Those that leave no outcome are marked as failed."""
        causes, otherwise = {}, f"A worker's result is not in {self.out}. All nodes must share it."
        with self._watching():
            try:
                causes = self.launcher.launch([*self._waiting.values()])
                deadline = time.monotonic() + self.launcher.file_delay_s
                while {*self._waiting} - {*causes} and time.monotonic() < deadline:
                    time.sleep(0.2)  # A shared disk may show a file well after its task.
            except Exception as error:
                otherwise = f"The launcher stopped: {type(error).__name__}: {str(error).strip()[:300]}"
        if self._waiting:
            self.lost = True
            for job in [*self._waiting.values()]:
                self._finish(job, {"status": "failed", "cause": causes.get(job.name, otherwise)})
            self._write()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Collect outcomes and rewrite the table in the background, while the block runs the jobs."""
        stop, keys = Event(), (*self.settings, "inputs", "fold")
        varying = [key for key in keys if len({repr(row.get(key)) for row in self._rows} - {"None"}) > 1]

        def watch() -> None:
            pause_s = _SHORTEST_PAUSE_S
            while not stop.wait(pause_s):
                with suppress(InputError, OSError):  # If it lasts, the final writing raises it.
                    began = time.monotonic()
                    if self._collect(varying):
                        self._write()
                    # That takes longer in a larger sweep, and may have a tenth of the time.
                    pause_s = min(max(10 * (time.monotonic() - began), _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
                    self.log()

        self.progress.start(len(self._waiting))
        thread = Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._collect(varying)
            self.progress.stop()
            self._write()

    def _collect(self, varying: list[str]) -> bool:
        """Take in the outcomes that have arrived, if any. The progress names the last by these columns."""
        if rows := [self._finish(job, outcome) for job in self._arrived() if (outcome := job.outcome())]:
            last = rows[-1]
            words = [f"{key}={cell(last[key])}" for key in varying if last.get(key) is not None]
            result = f"r = {last['correlation'] or 0:.2f}" if last["status"] == "ok" else last["status"]
            failed = sum(row["status"] == "failed" for row in rows)
            self.progress.advance(len(rows), failed, f"{' '.join([last['recording'], *words])}: {result}")
        return bool(rows)

    def _arrived(self) -> list[Job]:
        """Return the waiting jobs that have a file. One listing is far cheaper than asking for each."""
        with suppress(FileNotFoundError):
            names = (file.removesuffix(".json") for file in os.listdir(self.out / JOBS))  # noqa: PTH208
            return [self._waiting[name] for name in names if name in self._waiting]
        return []

    def _finish(self, job: Job, outcome: Outcome) -> Row:
        """Fill in the job's rows, and return the first."""
        rows, succeeded = self._rows_of.pop(job.name), outcome["status"] == "ok"
        cells = {key: outcome[key] for key in OUTCOME if key in outcome} | outcome.get("metrics", {})
        cells["warnings"] = " ".join(outcome.get("warnings") or [])
        if job.keep:
            cells["model_file"] = job.model_file if succeeded else None
        for row in rows:
            row |= cells
        if succeeded:
            self.folder = self.out
            self._unlogged += rows
        del self._waiting[job.name]
        return rows[0]

    def _write(self) -> None:
        with suppress(OSError):
            (self.folder / "report.html").unlink()  # It would show the earlier rows.
        write_results(self.folder, self.settings, (row for row in self._rows if "status" in row))
