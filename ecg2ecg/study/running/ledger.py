"""A sweep's outcomes so far. Workers may be on other machines, so it learns of them from their files."""

import json
import os
import time
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.methods import method_type
from ecg2ecg.study.analysis.labels import counted
from ecg2ecg.study.hparams_log import HparamsLog
from ecg2ecg.study.results import JOBS, OUTCOME, cell, read_results, write_results
from ecg2ecg.study.running.job import Job
from ecg2ecg.study.running.outcomes import Outcome
from ecg2ecg.study.running.plan import Row
from ecg2ecg.study.running.progress import Progress

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 60.0


class Ledger:
    """Keeps results.csv and TensorBoard current.

    Attributes:
        folder: Where the table is. While no fit has succeeded, it does not replace one in which some did.
    """

    def __init__(self, out: Path, keep_models: bool, progress: Progress) -> None:
        self.out, self.keep_models, self.progress = out, keep_models, progress
        self.folder = out / JOBS / "unsuccessful" if _has_finished_fits(out) else out
        self.rows: list[Row] = []
        self.outcomes: dict[str, Outcome] = {}
        self.waiting: dict[str, list[Row]] = {}  # Copies of a recording share a job.
        self._values: dict[str, set[str]] = defaultdict(set)  # of each swept key
        self._configs: dict[int, str] = {}  # the column `config`, by the id of the configuration
        self._unlogged: deque[Row] = deque()
        self._board = HparamsLog(out / "tensorboard" / "sweep")

    def add(self, rows: Sequence[Row]) -> list[Job]:
        """Return the jobs to launch. One that failed before is tried again, since its cause may have gone."""
        self.rows += rows
        for configuration in {id(row.configuration): row.configuration for row in rows}.values():
            self._configs[id(configuration)] = json.dumps(configuration.resolved, ensure_ascii=False)
            for key, value in configuration.cells.items():
                self._values[key] |= {cell(value)} - {""}
        for row in rows:
            if row.job and row.job.name not in self.outcomes:
                self.waiting.setdefault(row.job.name, []).append(row)
        new = len(self.waiting)
        for name in self._arrived():
            self._accept(name, is_earlier=True)
        left = len(self.waiting)
        self.progress.say(f"{counted(new, 'fit')}: {new - left} finished before, {left} to do.")
        self.write()
        return [first.job for first, *_ in self.waiting.values() if first.job]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Collect outcomes and rewrite the table in the background, while the block runs the jobs."""
        stop = Event()

        def watch() -> None:
            pause_s = _SHORTEST_PAUSE_S
            while not stop.wait(pause_s):
                with suppress(InputError, OSError):  # If it lasts, the final writing raises it.
                    began = time.monotonic()
                    if self._collect():
                        self.write()
                    # That takes longer in a larger sweep, and may have a tenth of the time.
                    pause_s = min(max(10 * (time.monotonic() - began), _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
                    self.log()

        self.progress.start(len(self.waiting))
        thread = Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._collect()
            self.progress.stop()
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

    def log(self) -> None:
        """Give TensorBoard the rows that have succeeded since the last call."""
        while self._unlogged and (row := self._unlogged.popleft()).job:
            self._board.add(self._cells(row, self.outcomes[row.job.name]), [*row.configuration.cells])

    def _arrived(self) -> list[str]:
        """Return the waiting jobs that have a file. One listing is far cheaper than asking for each."""
        with suppress(FileNotFoundError):
            names = (file.removesuffix(".json") for file in os.listdir(self.out / JOBS))  # noqa: PTH208
            return [name for name in names if name in self.waiting]
        return []

    def _accept(self, name: str, *, is_earlier: bool = False) -> Row | None:
        """Take in the outcome of a waiting job, and return its row if it has one.

        An earlier command's outcome is removed if it failed or is not whole, so that the job runs again.
        """
        row = self.waiting[name][0]
        outcome = row.job and row.job.outcome(self.out)
        if row.job and is_earlier and (not outcome or outcome["status"] == "failed"):
            row.job.file(self.out).unlink()
            return None
        if not outcome:
            return None
        columns = {key: outcome[key] for key in (*OUTCOME, "family", "device") if key in outcome}
        self.outcomes[name] = columns | outcome.get("metrics", {})
        rows = self.waiting.pop(name)
        self._unlogged += rows if outcome["status"] == "ok" else ()
        return row

    def _collect(self) -> bool:
        """Take in and report the outcomes that have arrived, and return whether there were any."""
        if taken := [(row, self.outcomes[name]) for name in self._arrived() if (row := self._accept(name))]:
            failed = sum(outcome["status"] == "failed" for _, outcome in taken)
            self.progress.advance(len(taken), failed, self._line(*taken[-1]))
        return bool(taken)

    def _line(self, row: Row, outcome: Outcome) -> str:
        settings = row.configuration.cells
        varying = [key for key, values in self._values.items() if len(values) > 1]
        label = [f"{key}={cell(settings[key])}" for key in varying if settings[key] is not None]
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
            "signal": row.original,
            "config": self._configs[id(configuration)],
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
