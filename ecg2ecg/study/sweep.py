"""A whole sweep: check the settings, plan the rows, launch what is missing, and keep results.csv current."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from ecg2ecg.atomic import staged_folder
from ecg2ecg.errors import InputError
from ecg2ecg.methods import method_type
from ecg2ecg.study.board import write_board
from ecg2ecg.study.grid import Configuration, configurations
from ecg2ecg.study.job import Outcome
from ecg2ecg.study.launch import launch, launch_config, steers_sweep
from ecg2ecg.study.plan import Planner, Row
from ecg2ecg.study.results import OUTCOME, cell, read_results, write_results

Progress = Callable[[str], None]


def run_sweep(
    paths: Sequence[Path],
    out: Path,
    overrides: Sequence[str],
    *,
    inputs: list[str] | None = None,
    targets: list[str] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    progress: Progress = lambda line: None,
) -> pd.DataFrame:
    """Do the fits that `out` does not hold yet, and return the table of all rows."""
    staging, folder = out.resolve() / ".staging", out.resolve() / "jobs"
    config = launch_config([item for item in overrides if steers_sweep(item)], staging)
    preset = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
    grid = configurations([*preset, *(item for item in overrides if not steers_sweep(item))])
    by_data: dict[str, list[Configuration]] = {}
    for configuration in grid:
        by_data.setdefault(repr(configuration.data), []).append(configuration)
    cohort = [(one, group) for group in by_data.values() for one in group[0].data.members(paths, rate, unit)]

    with _claimed(out):
        planner = Planner(inputs, targets, staging, folder)
        rows = [row for member, group in cohort for row in planner.rows(member, group)]
        ledger = _Ledger(rows, out, folder, progress)
        try:
            if ledger.waiting:
                jobs = [row.job for row in ledger.waiting.values() if row.job]
                with ledger.watching():
                    launch(jobs, config, staging, folder)
        except Exception as error:  # Workers that are still queued need the staging folder, so it stays.
            ledger.give_up(f"The launcher stopped: {type(error).__name__}: {str(error).strip()[:300]}")
        else:
            shutil.rmtree(staging, ignore_errors=True)
        table = read_results(out)
        write_board(table, out / "tensorboard" / "sweep")
    return table


@contextmanager
def _claimed(out: Path) -> Iterator[None]:
    with staged_folder(out):  # This makes the folder, or says why it cannot.
        lock = FileLock(out / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another sweep is writing into {out}. Wait for it, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


class _Ledger:
    """The outcomes so far. Workers may be on other machines, so it learns of them from their files."""

    def __init__(self, rows: list[Row], out: Path, folder: Path, progress: Progress) -> None:
        self.rows, self.out, self.folder, self.progress = rows, out, folder, progress
        grid = [row.configuration.settings for row in rows]
        self.varying = [key for key in grid[0] if len({cell(settings[key]) for settings in grid} - {""}) > 1]
        self.outcomes: dict[str, Outcome] = {}
        self.waiting = {row.job.name: row for row in rows if row.job}
        self.total = len(self.waiting)
        for name, row in list(self.waiting.items()):
            if row.job and row.job.finished(folder):
                self._accept(name)
            else:
                (folder / f"{name}.json").unlink(missing_ok=True)
        (out / "report.html").unlink(missing_ok=True)
        self._write()
        progress(f"{self.total} fits: {len(self.outcomes)} finished before, {len(self.waiting)} to do.")

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = Event()

        def watch() -> None:
            while not stop.wait(0.5 + len(self.rows) / 200):
                self._collect()

        thread = Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._collect()
        if self.waiting:
            raise FileNotFoundError(f"A worker's result is not in {self.folder}. All nodes must share it.")

    def give_up(self, cause: str) -> None:
        self.outcomes |= {name: {"status": "failed", "cause": cause} for name in self.waiting}
        self._write()

    def _accept(self, name: str) -> bool:
        job = self.waiting[name].job
        if outcome := job and job.outcome(self.folder):
            self.outcomes[name] = {key: outcome.get(key) for key in OUTCOME}
            del self.waiting[name]
        return bool(outcome)

    def _collect(self) -> None:
        arrived = [file.stem for file in self.folder.glob("*.json") if file.stem in self.waiting]
        for name in arrived:
            row = self.waiting[name]
            if self._accept(name):
                self.progress(f"[{len(self.outcomes)}/{self.total}] {self._line(row, self.outcomes[name])}")
        if arrived:
            self._write()

    def _line(self, row: Row, outcome: Outcome) -> str:
        settings = row.configuration.settings
        label = [f"{key}={cell(settings[key])}" for key in self.varying if settings[key] is not None]
        label += row.job.inputs or [] if row.job and row.configuration.electrodes.search == "subsets" else []
        result = f"r = {outcome['correlation']:.2f}" if outcome["status"] == "ok" else outcome["status"]
        return f"{' '.join([row.member.name, *label])}: {result}"

    def _write(self) -> None:
        known = ((row, self.outcomes.get(row.job.name) if row.job else row.outcome) for row in self.rows)
        settings = list(self.rows[0].configuration.settings)
        write_results(self.out, settings, (_cells(row, outcome) for row, outcome in known if outcome))


def _cells(row: Row, outcome: Outcome) -> dict[str, Any]:
    options = row.configuration.recipe.model
    return {
        **outcome,
        **row.configuration.settings,
        "recording": row.member.name,
        "patient": row.member.patient,
        "inputs": outcome.get("inputs") or (row.job and row.job.inputs),
        "warnings": " ".join(outcome.get("warnings") or []),
        "method": options.method,
        "family": method_type(options.method).family,
        "route": {True: "indirect", False: "direct", None: None}[getattr(options, "indirect", None)],
        "job": row.job and row.job.name,
        "config": json.dumps(row.configuration.resolved(), ensure_ascii=False),
    }
