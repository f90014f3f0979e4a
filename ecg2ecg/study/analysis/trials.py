"""What a search's rows say about its course, and about the keys that it varied."""

import pandas as pd

from ecg2ecg.study.analysis.means import patient_means, varying
from ecg2ecg.study.analysis.metric import Metric

_LEVELS = 4  # A key with more numbers than this is cut into thirds.


def trial_table(ranked: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    """Return each trial's `validation` and `test` scores, then its searched keys. A grid has no trials."""
    if "trial" not in ranked or (ranked.trial == "").any():
        return pd.DataFrame()
    rows = ranked.astype({"trial": int})
    trials = rows.groupby("trial")
    keys = [key for key in varying(rows) if trials[key].nunique().max() == 1]
    scores = patient_means(rows, ["trial"])[[metric.chooser, metric.name]].set_axis(
        ["validation", "test"], axis=1
    )
    return scores.join(trials[keys].first()).sort_index()


def importance(trials: pd.DataFrame) -> pd.Series:
    """Return the share of the variance in validation rank that each key explains alone, beyond chance.

    That is the η² of the Kruskal-Wallis test, over the trials to which the key applies. It is NaN
    where they are too few.
    """
    shares = {}
    for key in trials.columns[2:]:
        own = trials[trials[key] != ""]
        numbers = pd.to_numeric(own[key], errors="coerce")
        many = numbers.notna().all() and numbers.nunique() > _LEVELS
        levels = (
            pd.qcut(numbers.rank(method="dense"), 3, labels=False, duplicates="drop") if many else own[key]
        )
        ranks, count = own.validation.rank(), levels.nunique()
        if count < 2 or len(own) < 2 * count or ranks.nunique() < 2:
            shares[key] = float("nan")
        else:
            statistic = (len(own) - 1) * ranks.groupby(levels).transform("mean").var() / ranks.var()
            shares[key] = max((statistic - count + 1) / (len(own) - count), 0)
    return pd.Series(shares, dtype=float).sort_values(ascending=False)
