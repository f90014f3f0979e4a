"""Which comparisons a summary makes, what each may be called, and the correction for their number."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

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
        unlike = {"test span", "scored leads"} & {*self.also_differs}
        return (
            "unclear" if unlike or self.p_holm > ALPHA else "higher" if self.difference.mean > 0 else "lower"
        )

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


class Comparisons(NamedTuple):
    """All that a summary asks. Some of them may pair the same fits."""

    kinds: list[Comparison]  # between kinds of model
    models: list[Comparison]  # between every two models
    against_best: list[Comparison]  # between the best configuration and each runner-up

    def distinct(self) -> list[Comparison]:
        """Return one comparison for each set of pairs, under its most telling name. Causes come first."""
        causes = [comparison for comparison in self.kinds if comparison.names_cause]
        found: dict[frozenset, Comparison] = {}
        for comparison in (*causes, *self.models, *self.kinds, *self.against_best):
            found.setdefault(frozenset(map(frozenset, comparison.pairing.pairs)), comparison)
        return list(found.values())


def compare_all(fits: Sequence[Fit], configurations: Sequence[str], metric: Metric) -> Comparisons:
    """Compare the fits of one summary. `configurations` are in the order of the ranking."""
    by_configuration, by_model = _grouped(fits, "configuration"), _grouped(fits, "model")
    models = dict.fromkeys(by_configuration[name][0].setup["model"] for name in configurations)
    model_pairs = (
        compare(f"{one} − {other}", by_model[one], by_model[other], metric)
        for one, other in combinations(models, 2)
    )
    # Any of the m (m − 1) / 2 pairs of configurations could have been among these.
    best, *others = configurations[: 1 + _RUNNERS_UP]
    selection = math.comb(len(configurations), 2) / max(len(others), 1)
    against_best = [
        Comparison(f"{best} − {other}", pairing, (best,), (other,), selection=selection)
        for other in others
        if (pairing := pair(by_configuration[best], by_configuration[other], metric))
    ]
    return Comparisons(
        [*filter(None, _between_kinds(fits, metric))], [*filter(None, model_pairs)], against_best
    )


def compare(
    question: str,
    first: Sequence[Fit],
    second: Sequence[Fit],
    metric: Metric,
    cause: str = "",
    qualifier: str = "",
) -> Comparison | None:
    """Compare two sets of fits. Return None if no fit has a partner."""
    if not (pairing := pair(first, second, metric)):
        return None
    ones, others = (tuple(_grouped(side, "model")) for side in (pairing.first, pairing.second))
    return Comparison(question + qualifier, pairing, ones, others, cause, qualifier)


def compare_tuning(fits: Sequence[Fit], others: Sequence[Fit], metric: Metric) -> Iterator[Comparison]:
    """Compare each tuned model with its pooled model, and with a fit on those seconds alone."""
    seconds = float(fits[0].setup["tune_s"] or 0)
    baselines = {
        "untuned": [fit for fit in others if fit.setup["tune_s"] == "0"],
        "from scratch": [
            fit
            for fit in others
            if (fit.setup.setting("split.unit"), fit.setup.setting("split.train")) == ("seconds", seconds)
        ],
    }
    for name, baseline in baselines.items() if seconds else ():
        by_model = _grouped(baseline, "model")
        for model, tuned in _grouped(fits, "model").items():
            is_tuned = "pool" in tuned[0].setup["started_from"]  # A closed form is solved anew.
            if (is_tuned or name == "untuned") and (pairing := pair(tuned, by_model.get(model, []), metric)):
                also = tuple(one for one in pairing.differs_in if one not in ("split", "earlier training"))
                question = f"{'tuned' if is_tuned else 'from scratch'} − {name}, {model}"
                yield Comparison(question, replace(pairing, differs_in=also))


def corrected(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Return the comparisons with Holm's correction over all of them."""
    p_values = holm([comparison.p for comparison in comparisons]).tolist()
    return [
        replace(comparison, tests=len(comparisons), p_holm=p_holm)
        for comparison, p_holm in zip(comparisons, p_values, strict=True)
    ]


def _between_kinds(fits: Sequence[Fit], metric: Metric) -> Iterator[Comparison | None]:
    def between_families(among: Sequence[Fit], qualifier: str = "") -> Comparison | None:
        families = _grouped(among, "family")
        return compare(
            FAMILIES, families.get("nonlinear", []), families.get("linear", []), metric, "family", qualifier
        )

    yield between_families(fits)
    if len(front_ends := _grouped(fits, "frontend")) > 1:
        yield from (between_families(own, f", both {name}") for name, own in front_ends.items())
    methods = _grouped(fits, "method")
    for method, own in methods.items():
        routes = _grouped(own, "route")
        yield compare(
            f"direct − indirect, {method}",
            routes.get("direct", []),
            routes.get("indirect", []),
            metric,
            "route",
        )
    others = [fit for fit in fits if fit.setup["method"] != "template"]
    yield compare("best other − template", others, methods.get("template", []), metric)


def _grouped(fits: Sequence[Fit], column: str) -> dict[str, list[Fit]]:
    groups: dict[str, list[Fit]] = {}
    for fit in fits:
        groups.setdefault(fit.setup[column], []).append(fit)
    return groups
