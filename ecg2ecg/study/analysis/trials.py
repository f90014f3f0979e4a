"""What a search's rows say about its course, and about the keys that it varied."""

import pandas as pd
from scipy import stats

from ecg2ecg.study.analysis.means import patient_means, varying

_LEVELS = 4  # A key with more numbers than this is cut into thirds.


def trial_table(ranked: pd.DataFrame) -> pd.DataFrame:
    """Return each trial's validation and test scores, then its searched keys. A grid has no trials."""
    if "trial" not in ranked:
        return pd.DataFrame()
    rows = ranked.astype({"trial": int})
    trials = rows.groupby("trial")
    keys = [key for key in varying(rows) if trials[key].nunique().max() == 1]
    scores = patient_means(rows, ["trial"])[["validation", "correlation"]]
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
        groups = [scores for _, scores in own.validation.groupby(levels)]
        if len(groups) < 2 or len(own) < 2 * len(groups) or own.validation.nunique() < 2:
            shares[key] = float("nan")
        else:
            excess = stats.kruskal(*groups).statistic - len(groups) + 1
            shares[key] = max(excess / (len(own) - len(groups)), 0)
    return pd.Series(shares, dtype=float).sort_values(ascending=False)
