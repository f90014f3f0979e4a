"""A whole sweep: check the settings, plan the rows, launch what is missing, and write the results."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from ecg2ecg.atomic import staged_folder
from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.io import check_output_folder
from ecg2ecg.io.contents import Hints
from ecg2ecg.model.model import Model
from ecg2ecg.study.analysis.labels import counted
from ecg2ecg.study.cohort.entry import CohortEntry
from ecg2ecg.study.objective import Objective
from ecg2ecg.study.results import FILE, current_file, read_results, remember_fits
from ecg2ecg.study.running.launch import STAGING, Launcher
from ecg2ecg.study.running.ledger import Ledger
from ecg2ecg.study.running.own_metrics import checked_metrics
from ecg2ecg.study.running.plan import Planner, Row, longest_spans
from ecg2ecg.study.running.progress import Progress
from ecg2ecg.study.running.staging import stage_model
from ecg2ecg.study.space.configuration import Configuration
from ecg2ecg.study.space.grid import Grid
from ecg2ecg.study.summary import patient_means

Place = str | PathLike[str]


def run_sweep(
    paths: Sequence[Place] | Place,
    out: Place,
    overrides: Sequence[str] = (),
    *,
    inputs: list[str] | None = None,
    targets: list[str] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    names: list[str] | None = None,
    config_dir: Place | None = None,
    search: int | None = None,
    keep_models: bool = False,
    init: Model | None = None,
    progress: Callable[[str], None] = lambda line: None,
    bar: bool = False,
) -> pd.DataFrame:
    """Do the fits that `out` does not hold yet, and return the table of all rows. See docs/sweeps.md.

    `progress` is given a line of text now and then. With `bar`, a progress bar counts the finished fits.
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if isinstance(overrides, str):
        raise InputError(f"Give the overrides as a list, such as {overrides.split()}.")
    out = Path(out).resolve()
    grid = Grid(overrides, None if config_dir is None else Path(config_dir), own_paths=bool(files), init=init)
    if search is None:
        searching, configurations = None, grid.configurations()
    else:
        from ecg2ecg.study.running.search import Search  # Optuna is an extra.

        searching = Search(grid, search)
        configurations = searching.corners
    metrics, objective = checked_metrics(grid.metrics), Objective.of(grid)
    if objective and any(isinstance(one.split, Patients) and not one.split.tune_s for one in configurations):
        raise InputError(
            f"With split.tune_s=0 a row has no held-back signal of its own on which to measure "
            f"{objective.name}. Give it 2 s or more, or let the search follow the correlation."
        )
    if init:
        inputs = inputs or [*init.inputs]
        if all(configuration.settings.model.name != init.name for configuration in configurations):
            raise InputError(
                f"--init is a model={init.name}, which this sweep does not fit. Leave out either."
            )
    launcher = Launcher(grid.config, out)
    data = {repr(configuration.data): configuration.data for configuration in configurations}
    cohorts = {name: group.members(files, Hints(rate, unit, names)) for name, group in data.items()}

    check_output_folder(out, "sweep", reading=files)
    with _locked(out):
        recordings = counted(sum(map(len, cohorts.values())), "recording")
        progress(f"Planning {counted(search or len(configurations), 'configuration')} on {recordings}.")
        remember_fits(out)
        staged = {init.name: stage_model(init, out / STAGING)} if init else {}
        gap_s, tune_s = longest_spans(configurations)
        planner = Planner(
            inputs=inputs,
            targets=targets,
            keep_models=keep_models,
            staging=out / STAGING,
            gap_s=gap_s,
            tune_s=tune_s,
            init=staged,
            init_targets=init.targets if init else (),
            metrics=metrics,
            objective=objective.function if objective else None,
        )
        ledger = Ledger(out, keep_models, Progress(progress, bar=bar))
        study = _Study(cohorts, planner, launcher, ledger, objective)
        try:
            if searching:
                searching.run(study.judge)
            else:
                study.fit(configurations)
        except (KeyboardInterrupt, SystemExit):
            progress("The finished fits are kept. Run the same command again to go on.")
            raise
        finally:
            _clear(out / STAGING, keep_logs=study.lost)
            try:
                ledger.log()
            except OSError as error:
                warn(f"Some rows did not reach TensorBoard: {error}")
        table = read_results(ledger.folder)
        if ledger.folder != out:
            warn(f"No fit succeeded, so the earlier results in {out} are left as they were.")
            return table
        if (written := current_file(out)).name != FILE:
            warn(f"{out / FILE} is open in another program, so the rows are in {written.name}.")
    return table


@dataclass
class _Study:
    """Fits the configurations of a grid all at once, or those of a search batch by batch."""

    cohorts: dict[str, list[CohortEntry]]
    planner: Planner
    launcher: Launcher
    ledger: Ledger
    objective: Objective | None
    lost: bool = False  # whether some task has ended without doing its jobs

    def fit(self, configurations: Sequence[Configuration]) -> None:
        rows: list[Row] = []
        for data, cohort in self.cohorts.items():
            if own := [configuration for configuration in configurations if repr(configuration.data) == data]:
                rows += self.planner.rows(cohort, own)
        causes, otherwise = {}, f"A worker's result is not in {self.ledger.out}. All nodes must share it."
        if jobs := self.ledger.add(rows):
            with self.ledger.watching():
                try:
                    causes = self.launcher.launch(jobs)
                    self.ledger.wait_for_files(
                        {job.name for job in jobs} - {*causes}, self.launcher.file_delay_s
                    )
                except Exception as error:
                    otherwise = f"The launcher stopped: {type(error).__name__}: {str(error).strip()[:300]}"
        if self.ledger.waiting:
            self.lost = True
            self.ledger.give_up(causes, otherwise)

    def judge(self, configurations: list[Configuration]) -> dict[int, float] | None:
        """Return each trial's validation score. A failed fit counts as 0, or as the worst of an objective."""
        self.fit(configurations)
        table = read_results(self.ledger.folder)
        if self.lost or not (table.job != "").any():
            return None
        fitted = table[table.recording.isin(table.recording[table.job != ""])].fillna({"validation": 0})
        name, sign = "r", 1
        if self.objective:
            name, sign = self.objective.name, self.objective.sign
            fitted = self.objective.as_validation(fitted)
        # Of a trial's electrode subsets, the best counts.
        repeats = [name for name in fitted if name.partition(".")[0] in ("seed", "fold", "data", "split")]
        best = fitted.sort_values("validation").drop_duplicates(["trial", "recording", *repeats], keep="last")
        scores = patient_means(best, ["trial"]).validation
        self.ledger.progress.say(
            f"After {len(scores)} trials, the best validation {name} is {sign * scores.max():.3f}."
        )
        return {int(trial): score for trial, score in scores.items()}


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """Make the folder, and keep other sweeps out of it."""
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
        if not (out / ".lock").exists():
            raise InputError(
                f"{out} was moved or emptied during the sweep, so it lacks results. Run this again."
            )
    finally:
        lock.release()


def _clear(staging: Path, *, keep_logs: bool) -> None:
    """Remove the staged signals and models. Unless `keep_logs`, remove the tasks and their logs too."""
    for file in filter(Path.is_file, staging.glob("*")):
        with suppress(OSError):
            file.unlink()
    if not keep_logs:
        shutil.rmtree(staging, ignore_errors=True)
