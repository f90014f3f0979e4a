"""The paired difference between two sets of fits, and what else differs between them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from types import MappingProxyType

import pandas as pd

from ecg2ecg.study.analysis.fits import TASK_GROUPS, Fit, Setup, finished_fits
from ecg2ecg.study.analysis.metric import CORRELATION, Metric
from ecg2ecg.study.analysis.repeats import namesakes_apart, under_first_names
from ecg2ecg.study.analysis.statistics import Estimate, estimate_mean, sign_flip_test
from ecg2ecg.study.results import aligned


class Difference(Estimate):
    """A paired difference in a test score. It unpacks into the five fields of `Estimate`.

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
    metric: Metric

    @cached_property
    def difference(self) -> Difference:
        """The differences are averaged over a recording's pairs, then over a patient's recordings."""
        gaps: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for one, other in self.pairs:
            gaps[one.patient][one.recording].append(one.score - other.score)
        by_patient = {patient: fmean(map(fmean, gaps[patient].values())) for patient in sorted(gaps)}
        values, bound = list(by_patient.values()), 2 if self.metric.name == "correlation" else math.inf
        difference = Difference(*estimate_mean(values, bound))
        difference.p = sign_flip_test(values)
        difference.differs_in, difference.by_patient = self.differs_in, by_patient
        return difference


def paired_difference(
    first: pd.DataFrame,
    second: pd.DataFrame,
    shared: Sequence[str] | None = None,
    *,
    metric: str = "correlation",
) -> Difference | None:
    """Return the test score of the rows `first` less that of `second`, as the report computes it.

    Rows are paired by recording, seed and fold, and by the electrode and split settings that both sides
    have. Where some rows have the same front end, reach and inputs on both sides, only those count. Each
    side then enters with its best row on validation. The result is None if no row has a partner.

    Args:
        shared: Pair by these columns instead of those settings, and let all rows count.
        metric: The column of the score.
    """
    if first.empty or second.empty:
        return None
    rows = under_first_names(namesakes_apart(aligned(pd.concat([first, second]))))
    score = Metric.of(rows, metric)
    sides = (finished_fits(side, score, shared or ()) for side in (rows[: len(first)], rows[len(first) :]))
    pairing = pair(next(sides), next(sides), score, shared)
    return pairing.difference if pairing else None


def pair(
    first: Sequence[Fit],
    second: Sequence[Fit],
    metric: Metric = CORRELATION,
    shared: Sequence[str] | None = None,
) -> Pairing | None:
    """Pair two sets of fits in the way that `paired_difference` describes."""
    if not first or not second:
        return None
    example, setups = first[0].setup, _setups(first) | _setups(second)
    # Only the conditions that all the fits state, and that vary, can tell the sides apart.
    values = {name: {setup.conditions.get(name) for setup in setups} for name in example.conditions}
    conditions = [name for name, own in values.items() if len(own) > 1 and None not in own]
    if shared is None:
        first, second = _matched(first, second, conditions)
        own, theirs = _setups(first), _setups(second)
        task = [key for key in example.setting_names if key.startswith(TASK_GROUPS)]
        shared = [key for key in task if {setup[key] for setup in own} & {setup[key] for setup in theirs}]
    ones, others = _best_of_each(first, shared), _best_of_each(second, shared)
    if not (pairs := [(one, others[key]) for key, one in ones.items() if key in others]):
        return None
    # Sides that chose among the same options had the same conditions, even if they chose differently.
    differs_in = [
        name
        for name in conditions
        if any(one.setup.conditions[name] != other.setup.conditions[name] for one, other in pairs)
        and {*_options(first, [name])} != {*_options(second, [name])}
    ]
    if any(_spans_differ(one, other) for one, other in pairs):
        differs_in.append("test span")
    return Pairing(first, second, pairs, tuple(differs_in), metric)


def _matched(
    first: Sequence[Fit], second: Sequence[Fit], conditions: Sequence[str]
) -> tuple[Sequence[Fit], Sequence[Fit]]:
    """Keep the fits whose conditions the other side also has on that recording, or all if there are none.

    The route is let go first, since it is what a comparison of direct with indirect models is about.
    Then the extras are, which a network has by default.
    """
    for ignored in ((), ("route",), ("route", *first[0].setup.extras)):
        names = [name for name in conditions if name not in ignored]
        ones, others = _options(first, names), _options(second, names)
        if common := {*ones} & {*others}:
            return (
                [fit for fit, option in zip(first, ones, strict=True) if option in common],
                [fit for fit, option in zip(second, others, strict=True) if option in common],
            )
    return first, second


def _setups(fits: Sequence[Fit]) -> set[Setup]:
    return {fit.setup for fit in fits}


def _options(fits: Sequence[Fit], conditions: Sequence[str]) -> list[tuple]:
    """Return each fit's recording, with its values of these conditions."""
    values = {setup: tuple(setup.conditions[name] for name in conditions) for setup in _setups(fits)}
    return [(fit.recording, values[fit.setup]) for fit in fits]


def _best_of_each(fits: Sequence[Fit], columns: Sequence[str]) -> dict[tuple, Fit]:
    """Return, for each recording, repeat and value of the columns, the fit that is best on validation."""
    cells = {setup: tuple(setup[name] for name in columns) for setup in _setups(fits)}
    best: dict[tuple, Fit] = {}
    for fit in fits:
        key = fit.recording, fit.repeat, cells[fit.setup]
        if key not in best or fit.merit > best[key].merit:
            best[key] = fit
    return best


def _spans_differ(one: Fit, other: Fit) -> bool:
    """Return whether two fits were scored on other signal. What a table does not state counts as equal."""
    return any(
        own != theirs and (isinstance(own, str) or abs(own - theirs) > 1e-6)
        for own, theirs in zip(one.span, other.span, strict=True)
        if "" not in (own, theirs)
    )
