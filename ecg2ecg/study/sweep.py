"""A whole sweep: check the settings, plan the rows, launch what is missing, and write the results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from ecg2ecg.atomic import staged_folder
from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import check_output_folder
from ecg2ecg.io.contents import Hints
from ecg2ecg.model.model import Model
from ecg2ecg.settings.code_digest import digest_of_names
from ecg2ecg.study.analysis.labels import counted
from ecg2ecg.study.analysis.metric import CORRELATION
from ecg2ecg.study.objective import checked_metrics, checked_objective, trial_scores
from ecg2ecg.study.results import FILE, current_file, read_results, remember_fits
from ecg2ecg.study.running.launch import Launcher
from ecg2ecg.study.running.ledger import Ledger
from ecg2ecg.study.running.plan import Planner
from ecg2ecg.study.running.progress import Progress
from ecg2ecg.study.running.staging import STAGING, clear
from ecg2ecg.study.space.grid import Configuration, Grid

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
    metrics = checked_metrics(grid.metrics)
    objective = checked_objective(grid.objective, metrics, configurations)
    if init and all(one.settings.model.name != init.name for one in configurations):
        raise InputError(f"--init is a model={init.name}, which this sweep does not fit. Leave out either.")
    launcher = Launcher(grid.config, out)
    data = {repr(configuration.data): configuration.data for configuration in configurations}
    cohorts = {name: group.members(files, Hints(rate, unit, names)) for name, group in data.items()}

    def judge(proposed: list[Configuration]) -> dict[int, float] | None:
        """Fit a batch of a search, and return the score of each trial so far, or None if it cannot go on."""
        ledger.complete(planner.rows(proposed))
        table = read_results(ledger.folder)
        if ledger.lost or not (table.job != "").any():
            return None
        scores, name = trial_scores(table, objective), "r" if objective == CORRELATION else objective.name
        best = objective.sign * max(scores.values())
        progress(f"After {len(scores)} trials, the best validation {name} is {best:.3f}.")
        return scores

    check_output_folder(out, "sweep", reading=files)
    with _locked(out):
        recordings = counted(sum(map(len, cohorts.values())), "recording")
        progress(f"Planning {counted(search or len(configurations), 'configuration')} on {recordings}.")
        remember_fits(out)
        ledger = Ledger(out, [*configurations[0].cells], launcher, Progress(progress, bar=bar))
        try:
            planner = Planner(
                cohorts,
                configurations,
                out,
                init,
                inputs=inputs or ([*init.inputs] if init else None),
                targets=targets,
                metrics=metrics,
                metrics_code=digest_of_names(metrics.values()),
                objective=None if objective == CORRELATION else objective.name,
                keep=keep_models,
            )
            if searching:
                searching.run(judge)
            else:
                ledger.complete(planner.rows(configurations))
        except (KeyboardInterrupt, SystemExit):
            progress("The finished fits are kept. Run the same command again to go on.")
            raise
        finally:
            clear(out / STAGING, keep_logs=ledger.lost)
            try:
                ledger.log()
            except OSError as error:
                warn(f"Some rows did not reach TensorBoard: {error}")
        if ledger.folder != out:
            warn(f"No fit succeeded, so the earlier results in {out} are left as they were.")
        elif (written := current_file(out)).name != FILE:
            warn(f"{out / FILE} is open in another program, so the rows are in {written.name}.")
        return read_results(ledger.folder)


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """Make the folder, and keep other sweeps out of it."""
    with staged_folder(out):  # This makes the folder, or says why it cannot.
        lock = FileLock(out / ".lock", timeout=0)
    try:
        held = lock.acquire()
    except Timeout:
        raise InputError(
            f"Another sweep is writing into {out}. Wait for it, or choose another --out."
        ) from None
    with held:
        yield
        if not (out / ".lock").exists():
            raise InputError(
                f"{out} was moved or emptied during the sweep, so it lacks results. Run this again."
            )
