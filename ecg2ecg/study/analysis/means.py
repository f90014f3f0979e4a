"""Means over patients, and choices made on validation scores."""

from collections.abc import Sequence

import pandas as pd

from ecg2ecg.study.analysis.statistics import estimate_mean
from ecg2ecg.study.results import NUMBERS, UNSEEN_SCORES, metric_columns, setting_columns

REPEATS = ("seed", "fold")  # Rows that differ only in these repeat one measurement of a recording.


def varying(rows: pd.DataFrame) -> list[str]:
    """Return the settings that have several values, other than those that count repeats."""
    return [name for name in setting_columns(rows) if name not in REPEATS and len({*rows[name]} - {""}) > 1]


def repeat_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in REPEATS if name in rows]


def best_on_validation(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the row with the best validation score for each recording, repeat and value of `by`."""
    ordered = rows.sort_values("validation", ascending=False, kind="stable")
    return ordered.drop_duplicates(["recording", *repeat_columns(rows), *by]).sort_index()


def patient_scores(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return each patient's scores for each value of `by`: the mean over repeats, then over recordings."""
    scores = [name for name in (*NUMBERS, *UNSEEN_SCORES, *metric_columns(rows)) if name in rows]
    scores = [name for name in scores if name not in by]
    recordings = rows.groupby([*by, "patient", "recording"], sort=False)[scores].mean()
    return recordings.groupby([*by, "patient"], sort=False).mean()


def patient_means(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the scores for each value of `by`, as means in which each patient counts once."""
    return patient_scores(rows, by).groupby(list(by), sort=False).mean()


def means_with_spread(rows: pd.DataFrame, by: str, score: str = "correlation") -> pd.DataFrame:
    """Return `patient_means`, and how one of the correlations spreads over the patients.

    That adds the count of `patients`, `patient_sd`, the 95 % interval from `low` to `high`, and the range
    from `lowest` to `highest`.
    """
    patients = patient_scores(rows, [by]).groupby(by, sort=False)
    values = patients[score]
    estimates = [estimate_mean(own, bound=1) for _, own in values]
    return patients.mean().assign(
        patients=values.count(),
        patient_sd=values.std(),
        low=[estimate.low for estimate in estimates],
        high=[estimate.high for estimate in estimates],
        lowest=values.min(),
        highest=values.max(),
    )
