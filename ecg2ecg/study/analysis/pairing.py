"""The paired difference between two sets of fits, and what else differs between them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from types import MappingProxyType

import pandas as pd

from ecg2ecg.study.analysis.fits import Fit, finished_fits
from ecg2ecg.study.analysis.means import REPEATS
from ecg2ecg.study.analysis.statistics import Estimate, estimate_mean, sign_flip_test

# These groups of settings pose the task. Choosing among their values on validation would pick the easiest.
TASK_GROUPS = ("data", "band", "electrodes", "split")


class Difference(Estimate):
    """A paired difference in test correlation. It unpacks into the five fields of `Estimate`.

    Attributes:
        p: Of the two-sided permutation test, not corrected for other comparisons.
        differs_in: The conditions, such as `front end` or `reach`, in which the two sides also differ.
        by_patient: Each patient's mean difference.
    """

    p: float = math.nan
    differs_in: tuple[str, ...] = ()
    by_patient: Mapping[str, float] = MappingProxyType({})

    def __repr__(self) -> str:
        return f"{super().__repr__().removesuffix(')')}, p={self.p}, differs_in={self.differs_in})"


@dataclass(frozen=True)
class Pairing:
    """The fits that each side could choose from, and the pairs that were chosen."""

    first: Sequence[Fit]
    second: Sequence[Fit]
    pairs: Sequence[tuple[Fit, Fit]]
    differs_in: tuple[str, ...]

    @cached_property
    def difference(self) -> Difference:
        """The differences are averaged over a recording's pairs, then over a patient's recordings."""
        gaps: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for one, other in self.pairs:
            gaps[one["patient"]][one["recording"]].append(one["correlation"] - other["correlation"])
        by_patient = {patient: fmean(map(fmean, gaps[patient].values())) for patient in sorted(gaps)}
        values = list(by_patient.values())
        difference = Difference(*estimate_mean(values, bound=2))
        difference.p = sign_flip_test(values)
        difference.differs_in, difference.by_patient = self.differs_in, by_patient
        return difference


def paired_difference(
    first: pd.DataFrame, second: pd.DataFrame, shared: Sequence[str] | None = None
) -> Difference | None:
    """Return the test correlation of the rows `first` less that of `second`, as the report computes it.

    Rows are paired by recording, seed and fold, and by the electrode and split settings that both sides
    have. Where some rows have the same front end, reach and inputs on both sides, only those count. Each
    side then enters with its best row on validation. The result is None if no row has a partner.

    Args:
        shared: Pair by these columns instead of those settings, and let all rows count.
    """
    pairing = pair(finished_fits(first), finished_fits(second), shared)
    return pairing.difference if pairing else None


def pair(first: Sequence[Fit], second: Sequence[Fit], shared: Sequence[str] | None = None) -> Pairing | None:
    """Pair two sets of fits in the way that `paired_difference` describes."""
    if not first or not second:
        return None
    both = [*first, *second]
    conditions = [name for name in first[0].conditions if all(name in fit.conditions for fit in both)]
    if shared is None:
        first, second = _matched(first, second, conditions)
        task = [key for key in first[0].setting_names if key.startswith(TASK_GROUPS)]
        shared = [key for key in task if {fit[key] for fit in first} & {fit[key] for fit in second}]
    ones, others = (_best_of_each(side, ["recording", *REPEATS, *shared]) for side in (first, second))
    if not (pairs := [(one, others[key]) for key, one in ones.items() if key in others]):
        return None
    # Sides that chose among the same options had the same conditions, even if they chose differently.
    differs_in = [
        name
        for name in conditions
        if _options(first, [name]) != _options(second, [name])
        and any(one.conditions[name] != other.conditions[name] for one, other in pairs)
    ]
    if "split" not in differs_in and any(_spans_differ(one, other) for one, other in pairs):
        differs_in.append("test span")
    return Pairing(first, second, pairs, tuple(differs_in))


def _matched(
    first: Sequence[Fit], second: Sequence[Fit], conditions: Sequence[str]
) -> tuple[Sequence[Fit], Sequence[Fit]]:
    """Keep the fits whose conditions the other side also has on that recording, or all if there are none.

    The route is let go first, since it is what a comparison of direct with indirect models is about.
    """
    for names in (conditions, [name for name in conditions if name != "route"]):
        if common := _options(first, names) & _options(second, names):
            return (
                [fit for fit in first if _option(fit, names) in common],
                [fit for fit in second if _option(fit, names) in common],
            )
    return first, second


def _option(fit: Fit, conditions: Sequence[str]) -> tuple:
    return (fit["recording"], *(fit.conditions[name] for name in conditions))


def _options(fits: Sequence[Fit], conditions: Sequence[str]) -> set[tuple]:
    return {_option(fit, conditions) for fit in fits}


def _best_of_each(fits: Sequence[Fit], columns: Sequence[str]) -> dict[tuple, Fit]:
    """Return, for each value of the columns, the fit with the best validation score."""
    best: dict[tuple, Fit] = {}
    for fit in sorted(fits, key=lambda fit: -fit.validation):
        best.setdefault(tuple(fit[name] for name in columns), fit)
    return best


def _spans_differ(one: Fit, other: Fit) -> bool:
    """A span that a table does not state counts as equal. It follows the reach, which is compared too."""
    ends = [(one[name], other[name]) for name in ("test_start", "test_stop")]
    return any(abs(own - theirs) > 1e-6 for own, theirs in ends if "" not in (own, theirs))
