"""The tests, intervals and effect sizes of a summary. docs/comparisons.md gives the reasons for each."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

ALPHA = 0.05
POWER = 0.8
EXACT_UP_TO = 13  # patients. For more, the patterns of signs are drawn at random.
RANDOM_PATTERNS = 99_999
FOR_AN_INTERVAL = 6  # patients, which is `fewest_patients(ALPHA)`
_LEVELS = 4  # A searched key with more numbers than this is cut into thirds.


class Estimate(NamedTuple):
    """A mean over patients with its 95 % interval, and how many of the patients lie above zero."""

    mean: float
    low: float
    high: float
    patients: int
    above_zero: int


def estimate_mean(values: ArrayLike, bound: float, patterns: int = RANDOM_PATTERNS) -> Estimate:
    """Return the mean, and the interval of all the means that `sign_flip_test` would not reject.

    The ends are order statistics of the means of the patients' subsets, so they lie between the lowest and
    the highest patient. With two to five patients the test rejects nothing, and the interval is all that
    is possible: from `-bound` to `bound`. For one patient it is NaN.
    """
    values = np.asarray(values, dtype=float)
    count = len(values)
    low, high = (-bound, bound) if count > 1 else (math.nan, math.nan)
    if count >= FOR_AN_INTERVAL:
        subsets, sizes = _subsets(count, patterns)
        means = np.einsum("sp,p->s", subsets, values) / sizes
        rank = math.floor(ALPHA / 2 * (len(means) + 1))
        low, high = np.partition(means, (rank - 1, -rank))[[rank - 1, -rank]].tolist()
    return Estimate(float(values.mean()), low, high, count, int((values > 0).sum()))


def sign_flip_test(differences: ArrayLike) -> float:
    """Return the two-sided p of the paired permutation test that the mean difference is zero."""
    differences = np.asarray(differences, dtype=float)
    if (count := len(differences)) < 2:
        return 1.0
    # Each subset of the patients has its signs flipped. The added 1 is the pattern that was observed.
    subsets, total = _subsets(count, RANDOM_PATTERNS)[0], differences.sum()
    flipped = total - 2 * np.einsum("sp,p->s", subsets, differences)
    rounding = 1e-12 * np.abs(differences).sum()
    p = float((1 + (np.abs(flipped) >= abs(total) - rounding).sum()) / (1 + len(subsets)))
    return min(p, _tail_bound(differences)) if count > EXACT_UP_TO and total else p


def _tail_bound(differences: np.ndarray) -> float:
    """Return Chernoff's upper bound on the exact p, which can go below that of random patterns."""
    scaled = np.geomspace(0.01, 100, 200)[:, None] * differences / np.abs(differences).mean()
    exponents = (np.logaddexp(scaled, -scaled) - math.log(2)).sum(axis=1) - np.abs(scaled.sum(axis=1))
    return 2 * math.exp(exponents.min())


def holm(p_values: ArrayLike) -> np.ndarray:
    """Return the p values after Holm's step-down correction, in the order given."""
    p_values = np.asarray(p_values, dtype=float)
    order = p_values.argsort()
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)[order.argsort()]


def fewest_patients(level: float) -> int:
    """Return how many patients must all agree for the test to reach this level: p is then 2 / 2**count."""
    return math.ceil(math.log2(2 / level))


def patients_needed(differences: ArrayLike, level: float) -> float:
    """Estimate how many patients give an 80 % chance of reaching `level`, at the observed mean and spread.

    It is the sample size of the paired t test, in the normal approximation with a term for small samples,
    and at least `fewest_patients`. It is NaN for one patient, or for a mean of zero.
    """
    differences = np.asarray(differences, dtype=float)
    if len(differences) < 2 or differences.mean() == 0:
        return math.nan
    z_level, z_power = map(NormalDist().inv_cdf, (1 - level / 2, POWER))
    size = ((z_level + z_power) * differences.std(ddof=1) / differences.mean()) ** 2 + z_level**2 / 2
    return max(math.ceil(size), fewest_patients(level))


def importance(trials: pd.DataFrame) -> pd.Series:
    """Return the share of the variance in validation rank that each key of a search explains beyond chance.

    That is the η² of the Kruskal-Wallis test, for one key alone, over the rows of `Summary.trials`
    to which it applies. It is NaN where they are too few.
    """
    shares = {}
    for key in trials.columns[2:]:
        own = trials[trials[key] != ""]
        numbers = pd.to_numeric(own[key], errors="coerce")
        levels = own[key]
        if numbers.notna().all() and numbers.nunique() > _LEVELS:
            levels = pd.qcut(numbers.rank(method="dense"), 3, labels=False, duplicates="drop")
        ranks, count = own.validation.rank(), levels.nunique()
        if count < 2 or len(own) < 2 * count or ranks.nunique() < 2:
            shares[key] = float("nan")
        else:
            statistic = (len(own) - 1) * ranks.groupby(levels).transform("mean").var() / ranks.var()
            shares[key] = max((statistic - count + 1) / (len(own) - count), 0)
    return pd.Series(shares, dtype=float).sort_values(ascending=False)


@lru_cache(maxsize=4)
def _subsets(count: int, patterns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return subsets of the patients as rows of 0 and 1, and their sizes. None is empty."""
    if count <= EXACT_UP_TO:
        subsets = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        subsets = np.random.default_rng(0).integers(2, size=(patterns, count), dtype=np.int8)
    sizes = subsets.sum(axis=1)
    return subsets[sizes > 0], sizes[sizes > 0]
