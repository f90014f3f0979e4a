"""Which comparisons a summary makes, what each may be called, and the correction for their number."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from ecg2ecg.study.analysis.fits import Fit
from ecg2ecg.study.analysis.metric import Metric
from ecg2ecg.study.analysis.pairing import Difference, Pairing, pair
from ecg2ecg.study.analysis.statistics import ALPHA, holm, patients_needed

FAMILIES = "nonlinear − linear"
_RUNNERS_UP = 20  # that the best configuration is compared with


@dataclass(frozen=True)
class Comparison:
    """A paired difference, as the page shows it.

    Attributes:
        question: What was asked, such as `nonlinear − linear`, whether or not the rows can answer that.
        first, second: The models or the configuration on each side.
        cause: The condition that the question is about, `family` or `route`, if it names one.
        qualifier: The end of the question that narrows it, such as `, both wideband`.
        selection: If the scores chose this pair, how many pairs it stands for. Its p is multiplied by that.
        p_holm: The p after Holm's correction over the `tests` comparisons of the page.
    """

    question: str
    pairing: Pairing
    first: tuple[str, ...] = ()
    second: tuple[str, ...] = ()
    cause: str = ""
    qualifier: str = ""
    selection: float = 1
    tests: int = 1
    p_holm: float = 1

    @property
    def difference(self) -> Difference:
        return self.pairing.difference

    @property
    def also_differs(self) -> tuple[str, ...]:
        return tuple(name for name in self.pairing.differs_in if name != self.cause)

    @cached_property
    def choices(self) -> tuple[int, ...]:
        """How many configurations each side could choose from."""
        sides = self.pairing.first, self.pairing.second
        return tuple(len({setup["configuration"] for setup in {fit.setup for fit in side}}) for side in sides)

    @property
    def names_cause(self) -> bool:
        """Whether the question names a cause, and nothing else differs."""
        return bool(self.cause) and not self.also_differs

    @property
    def p(self) -> float:
        return min(self.difference.p * self.selection, 1.0)

    @property
    def level(self) -> float:
        """The uncorrected p at which this comparison is a claim, whatever the others show."""
        return ALPHA / (self.tests * self.selection)

    @property
    def patients_needed(self) -> float:
        return patients_needed(list(self.difference.by_patient.values()), self.level)

    @property
    def reading(self) -> str:
        """The claim. Scores on other spans or leads support none."""
        if self.p_holm > ALPHA or {"test span", "scored leads"} & {*self.also_differs}:
            return "unclear"
        return "higher" if self.difference.mean > 0 else "lower"

    @property
    def better(self) -> str:
        """The side that the claim favours, `first` or `second`, if there is one and the metric tells."""
        gain = self.pairing.metric.sign * self.difference.mean
        return "" if self.reading == "unclear" or not gain else "first" if gain > 0 else "second"

    def sides(self, label: Callable[[str], str] = str) -> str:
        """Return the two sides as a subtraction. `label` turns a model's name into what is shown."""
        names = [[*map(label, side)] for side in (self.first, self.second)]
        return " − ".join(f"best of ({', '.join(side)})" if side[1:] else side[0] for side in names)

    def title(self, label: Callable[[str], str] = str) -> str:
        """Return the question, unless it names a cause and more differs: then what was in fact compared."""
        if not self.cause and len(self.first) != 1:
            return self.question
        return self.question if self.names_cause else self.sides(label) + self.qualifier


def between_kinds(fits: Sequence[Fit], metric: Metric) -> list[Comparison]:
    """Compare the two families, the two routes of each method, and the template with all other models."""
    found, front_ends, methods = [], _grouped(fits, "frontend"), _grouped(fits, "method")
    on_each = {f", both {name}": own for name, own in front_ends.items() if len(front_ends) > 1}
    for qualifier, among in {"": fits, **on_each}.items():
        families = _grouped(among, "family")
        found += _compare(FAMILIES, families["nonlinear"], families["linear"], metric, "family", qualifier)
    for name, among in methods.items():
        routes = _grouped(among, "route")
        found += _compare(f"direct − indirect, {name}", routes["direct"], routes["indirect"], metric, "route")
    others = [fit for fit in fits if fit.setup["method"] != "template"]
    return found + _compare("best other − template", others, methods["template"], metric)


def between_models(fits: Sequence[Fit], models: Iterable[str], metric: Metric) -> list[Comparison]:
    """Compare every two of the models, in their order."""
    by_model = _grouped(fits, "model")
    return [
        comparison
        for one, other in combinations(models, 2)
        for comparison in _compare(f"{one} − {other}", by_model[one], by_model[other], metric)
    ]


def against_best(fits: Sequence[Fit], ranking: Sequence[str], metric: Metric) -> list[Comparison]:
    """Compare the first configuration of the ranking with each of the next."""
    by_configuration, (best, *others) = _grouped(fits, "configuration"), ranking[: 1 + _RUNNERS_UP]
    selection = math.comb(len(ranking), 2) / max(len(others), 1)  # Any pair could have been among these.
    return [
        Comparison(f"{best} − {other}", pairing, (best,), (other,), selection=selection)
        for other in others
        if (pairing := pair(by_configuration[best], by_configuration[other], metric))
    ]


def of_tuning(fits: Sequence[Fit], others: Sequence[Fit], metric: Metric) -> Iterator[Comparison]:
    """Compare each tuned model with its pooled model, and with a fit on those seconds alone."""
    if not (seconds := float(fits[0].setup["tune_s"] or 0)):
        return
    split = "seconds", seconds
    alone = [fit for fit in others if tuple(map(fit.setup.setting, ("split.unit", "split.train"))) == split]
    for name, baseline in {"untuned": _grouped(others, "tune_s")["0"], "from scratch": alone}.items():
        by_model = _grouped(baseline, "model")
        for model, tuned in _grouped(fits, "model").items():
            is_tuned = "pool" in tuned[0].setup["started_from"]  # A closed form is solved anew.
            if (is_tuned or name == "untuned") and (pairing := pair(tuned, by_model[model], metric)):
                also = tuple(one for one in pairing.differs_in if one not in ("split", "earlier training"))
                question = f"{'tuned' if is_tuned else 'from scratch'} − {name}, {model}"
                yield Comparison(question, replace(pairing, differs_in=also))


def distinct(comparisons: Iterable[Comparison]) -> list[Comparison]:
    """Keep the first of the comparisons that pair the same fits."""
    found: dict[frozenset, Comparison] = {}
    for comparison in comparisons:
        found.setdefault(frozenset(map(frozenset, comparison.pairing.pairs)), comparison)
    return list(found.values())


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons with Holm's correction over all of them."""
    p_values = holm([comparison.p for comparison in comparisons]).tolist()
    return [
        replace(comparison, tests=len(comparisons), p_holm=p_holm)
        for comparison, p_holm in zip(comparisons, p_values, strict=True)
    ]


def _compare(
    question: str, first: list[Fit], second: list[Fit], metric: Metric, cause: str = "", qualifier: str = ""
) -> list[Comparison]:
    """Return the comparison of two sets of models, or none if no fit has a partner."""
    if not (pairing := pair(first, second, metric)):
        return []
    ones, others = (tuple(_grouped(side, "model")) for side in (pairing.first, pairing.second))
    return [Comparison(question + qualifier, pairing, ones, others, cause, qualifier)]


def _grouped(fits: Sequence[Fit], column: str) -> dict[str, list[Fit]]:
    groups = defaultdict(list)
    for fit in fits:
        groups[fit.setup[column]].append(fit)
    return groups
