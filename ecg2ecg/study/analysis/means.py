"""Means over patients, and choices made on validation scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecg2ecg.study.analysis.fits import REPEATS
from ecg2ecg.study.analysis.metric import CORRELATION, Metric
from ecg2ecg.study.analysis.statistics import estimate_mean
from ecg2ecg.study.results import setting_columns

_RANKING_PATTERNS = 1999  # A ranking may have thousands of intervals, and no claim rests on them.


def varying(rows: pd.DataFrame) -> list[str]:
    """Return the settings that have several values, other than those that count repeats."""
    keys = [name for name in setting_columns(rows) if name not in REPEATS]
    return [name for name in keys if len({*rows[name].unique()} - {""}) > 1]


def subset_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of which a configuration has several for one recording and repeat."""
    return rows[rows.duplicated(["configuration", "recording", *rows.filter(REPEATS)], keep=False)]


def best_on_validation(rows: pd.DataFrame, by: Sequence[str], metric: Metric = CORRELATION) -> pd.DataFrame:
    """Return the row with the best validation score for each recording, repeat and value of `by`."""
    return metric.best_first(rows).drop_duplicates(["recording", *rows.filter(REPEATS), *by]).sort_index()


def patient_scores(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return each patient's scores for each value of `by`: the mean over repeats, then over recordings."""
    scores = [name for name in rows.select_dtypes(float) if name not in by]
    recordings = rows.groupby([*by, "patient", "recording"], sort=False)[scores].mean()
    return recordings.groupby([*by, "patient"], sort=False).mean()


def patient_means(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the scores for each value of `by`, as means in which each patient counts once."""
    return patient_scores(rows, by).groupby(list(by), sort=False).mean()


def means_with_spread(rows: pd.DataFrame, by: str, score: str = "correlation") -> pd.DataFrame:
    """Return `patient_means`, and how one of the scores spreads over the patients.

    That adds the count of `patients`, `patient_sd`, the 95 % interval from `low` to `high`, and the range
    from `lowest` to `highest`.
    """
    scores = patient_scores(rows, [by])
    patients = scores.groupby(by, sort=False)
    means, values = patients.mean(), patients[score]
    bound = 1 if score.endswith("correlation") else np.inf
    table = scores[score].unstack().reindex(means.index).to_numpy()
    estimates = [estimate_mean(own[~np.isnan(own)], bound, _RANKING_PATTERNS) for own in table]
    return means.assign(
        patients=values.count(),
        patient_sd=values.std(),
        low=[estimate.low for estimate in estimates],
        high=[estimate.high for estimate in estimates],
        lowest=values.min(),
        highest=values.max(),
    )
