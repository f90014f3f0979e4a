"""What the figures take from the files of single fits. Only the fits that are shown are read."""

from pathlib import Path
from typing import Any

import pandas as pd

from ecg2ecg.study.analysis.means import patient_scores
from ecg2ecg.study.results import read_job
from ecg2ecg.study.summary import Summary

_KEPT = ("leads", "waveform", "influence")
_MOST_CONFIGURATIONS = 8  # of one model, side by side


def leading_configurations(summary: Summary) -> list[str]:
    """Return each model's best configuration on validation, or of a single model its best few."""
    if "model" in summary.settings and summary.settings.model.nunique() > 1:
        return list(summary.settings.model.drop_duplicates().index)
    return list(summary.settings.index[:_MOST_CONFIGURATIONS])


def with_details(rows: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Add the column `details`: what each row's file holds of its leads, waveform and influence, if any."""
    studies = rows.get("study", [""] * len(rows))
    jobs = (read_job(folder / study, job) for study, job in zip(studies, rows.job, strict=True))
    return rows.assign(details=[{key: job[key] for key in _KEPT if job.get(key)} for job in jobs])


def lead_scores(leading: pd.DataFrame, score: str) -> pd.DataFrame:
    """Return a row for each lead of each fit, with that `score`."""
    rows = [
        (row.configuration, row.patient, row.recording, lead, scores.get(score))
        for row in leading.itertuples()
        for lead, scores in row.details.get("leads", {}).items()
    ]
    columns = ["configuration", "patient", "recording", "lead", score]
    return pd.DataFrame(rows, columns=columns).astype({score: float})


def median_fits(summary: Summary, leading: pd.DataFrame) -> pd.DataFrame:
    """Return each model's fit of one recording: that of the best configuration's median patient."""
    rows = leading[["waveform" in details for details in leading.details]]
    if rows.empty:
        return rows
    best = rows[rows.configuration == rows.configuration.iloc[0]]
    scores = patient_scores(best, ["configuration"])[summary.metric.name].droplevel(0).sort_values()
    own = best[best.patient == scores.index[(len(scores) - 1) // 2]].sort_values(summary.metric.name)
    chosen = own.iloc[(len(own) - 1) // 2]
    alike = [name for name in ("recording", "seed", "fold") if name in rows]
    return rows[(rows[alike] == chosen[alike]).all(axis=1)].drop_duplicates("model")


def influences(summary: Summary, leading: pd.DataFrame, folder: Path) -> list[dict[str, Any]]:
    """Return what each recording's best fit of the best model says of its inputs."""
    rows = summary.rows[summary.rows.model == leading.model.iloc[0]]
    favourites = rows.sort_values("validation", ascending=False, kind="stable").drop_duplicates("recording")
    return [own["influence"] for own in with_details(favourites, folder).details if "influence" in own]
