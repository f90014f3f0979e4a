"""One study from the commands of one sweep's folder, or from several folders."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.io import check_output_folder
from ecg2ecg.study.results import COHORT_KEYS, JOBS, joined, read_job, read_results, write_table
from ecg2ecg.study.summary import Summary


def check_merged_folder(out: Path, folders: Sequence[Path]) -> None:
    """Refuse a folder whose files a merged study would replace, unless it holds an earlier such study."""
    if (out / JOBS).exists() or out.resolve() in [folder.resolve() for folder in folders]:
        raise InputError(f"{out} holds a sweep, whose results.csv would be replaced. Choose another --out.")
    check_output_folder(out, "sweep")


def merged_rows(folders: Sequence[Path], out: Path | None, *, every: bool) -> pd.DataFrame:
    """Return the rows of the folders, each fit once. The column `study` leads from `out` to their own."""
    tables = [read_results(folder, every=every) for folder in folders]
    for folder, table in zip(folders, tables, strict=True) if out else ():
        studies = table.get("study", pd.Series("", table.index))
        table["study"] = studies.map({own: _way(out, folder / own) for own in studies.unique()})
    if len(tables) == 1 and not every:
        return tables[0]
    rows = joined(tables)
    # More recordings make a study larger, and no other. Only a pooled model depends on who else is in it.
    return rows if "tune_s" in rows else rows.drop(columns=[*COHORT_KEYS], errors="ignore")


def write_merged(out: Path, rows: pd.DataFrame, summaries: Sequence[Summary]) -> None:
    """Write results.csv, and each summary's best configuration with the flags that its own sweep had."""
    from ecg2ecg.settings.run_file import Choices, read_run  # Unlike the report, these import torch.
    from ecg2ecg.study.best import write_best

    write_table(out, rows)
    for number, summary in enumerate(summaries, start=1):
        best, flags = summary.rows_of(summary.best).iloc[0], Choices()
        with suppress(InputError):
            flags = read_run(out / best.study / "best.yaml")[1]
        # The best fit's command may not have been the folder's latest.
        flags.targets = read_job(out / best.study, best.job).get("given_targets", flags.targets)
        flags.init = "init" in best.get("started_from", "")
        if '"electrodes"' in best.config:  # A table that was made by hand may not hold the settings.
            write_best(summary, out, number, flags)


def _way(start: Path | None, folder: Path) -> str:
    with suppress(ValueError):  # On Windows, no relative path leads to another drive.
        return Path(os.path.relpath(folder.resolve(), start and start.resolve())).as_posix()
    return folder.resolve().as_posix()
