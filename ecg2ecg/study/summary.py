"""What a sweep's rows say. Every choice is made on validation scores, and the patient is the unit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import pandas as pd
from scipy import stats

from ecg2ecg.errors import InputError
from ecg2ecg.study.results import NUMBERS, setting_columns

# With fewer, even all patients agreeing could be chance: 2 / 2**5 is above 5 %.
MIN_PATIENTS = 6

_Contrasts = Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]


class Estimate(NamedTuple):
    """A mean over patients with its 95 % Student interval, which is NaN for one patient."""

    mean: float
    low: float
    high: float
    patients: int
    above_zero: int


@dataclass(frozen=True)
class Summary:
    """The finished rows of one cohort and one kind of evidence.

    Attributes:
        rows: They have a column `configuration`, which names the settings that vary.
        ranked: The rows behind `ranking`: one for each configuration, recording and seed.
        ranking: For each configuration the means over patients, the best validation score first.
            `seed_sd` is the standard deviation of the test correlation over seeds.
        differences: In test correlation between kinds of model, by their titles.
        model_pairs: The same between every two models.
        notes: What limits the reading.
    """

    title: str
    rows: pd.DataFrame
    ranked: pd.DataFrame
    ranking: pd.DataFrame
    differences: dict[str, Estimate]
    model_pairs: dict[str, Estimate]
    notes: list[str]

    def compare(self, first: str, second: str) -> Estimate | None:
        """The paired difference of two configurations, as `ranking` names them, or of two models."""
        return paired_difference(self._rows_of(first), self._rows_of(second))

    def _rows_of(self, name: str) -> pd.DataFrame:
        for column in ("configuration", "model"):
            if (chosen := self.rows[column] == name).any():
                return self.rows[chosen]
        raise InputError(
            f"The sweep has no model or configuration {name!r}. "
            f"Write it as the ranking does, such as {self.ranking.index[0]!r}."
        )


def summarize(table: pd.DataFrame) -> list[Summary]:
    """Data sets and kinds of evidence are never pooled."""
    done = table[table.status == "ok"]
    data = [name for name in varying(done) if name.partition(".")[0] == "data"]
    return [
        _summary(" ".join([f"{str(evidence).capitalize()} evidence", *_written(data, values)]), rows)
        for (evidence, *values), rows in done.groupby(["evidence", *data], sort=False)
    ]


def patient_means(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The scores for each value of `by`: the mean over patients of each patient's mean over recordings."""
    scores = [name for name in NUMBERS if name not in by]
    recordings = rows.groupby([*by, "patient", "recording"], sort=False)[scores].mean()
    return recordings.groupby([*by, "patient"], sort=False).mean().groupby(list(by), sort=False).mean()


def best_on_validation(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """For each recording, seed and value of `by`, the row with the best validation score."""
    ordered = rows.sort_values("validation", ascending=False, kind="stable")
    return ordered.drop_duplicates(["recording", "seed", *by]).sort_index()


def paired_difference(
    first: pd.DataFrame, second: pd.DataFrame, shared: Sequence[str] = ()
) -> Estimate | None:
    """The test correlation of `first` less that of `second`, where recording, seed and `shared` are equal.

    Each side enters with its best row on validation. None if no row has a partner.
    """
    keys = ["patient", "recording", "seed", *shared]
    one, other = (best_on_validation(side, shared).set_index(keys).correlation for side in (first, second))
    pairs = one.align(other, join="inner")
    if pairs[0].empty:
        return None
    patients = (pairs[0] - pairs[1]).groupby(["patient", "recording"]).mean().groupby("patient").mean()
    mean, count = patients.mean(), len(patients)
    reach = stats.t.ppf(0.975, count - 1) * patients.sem() if count > 1 else math.nan
    return Estimate(mean, mean - reach, mean + reach, count, int((patients > 0).sum()))


def varying(rows: pd.DataFrame) -> list[str]:
    """The settings, other than the seed, that have several values."""
    return [name for name in setting_columns(rows) if name != "seed" and len({*rows[name]} - {""}) > 1]


def _written(names: Sequence[str], values: Sequence[object]) -> list[str]:
    return [f"{name}={value}" for name, value in zip(names, values, strict=True) if value != ""]


def _summary(title: str, rows: pd.DataFrame) -> Summary:
    keys = [name for name in varying(rows) if name != "model"]
    short = [name.removeprefix("model.") for name in keys]
    names = [" ".join([model, *_written(short, values)]) for model, *values in rows[["model", *keys]].values]
    rows = rows.assign(configuration=names)
    ranked, notes = best_on_validation(rows, ["configuration"]), []
    if len(ranked) < len(rows):
        notes.append(
            "Of a configuration's electrode subsets, each recording enters with its best on validation."
        )
    complete = (
        ranked.groupby("recording").configuration.transform("nunique") == ranked.configuration.nunique()
    )
    if not complete.any():
        notes.append("No recording has every configuration, so the ranking compares different recordings.")
    elif not complete.all():
        lost = ranked.recording[~complete].nunique()
        notes.append(f"The ranking leaves out the recordings that lack a configuration: {lost}.")
        ranked = ranked[complete]
    ranking = patient_means(ranked, ["configuration"]).sort_values(
        "validation", ascending=False, kind="stable"
    )
    by_seed = patient_means(ranked, ["configuration", "seed"]).correlation
    ranking["seed_sd"] = by_seed.groupby("configuration").std()
    shared = [name for name in keys if name.startswith(("electrodes", "split"))]
    differences = _estimates(_contrasts(rows), shared)
    model_pairs = _estimates(_model_pairs(rows, ranking), shared)
    fewest = min([rows.patient.nunique(), *(estimate.patients for estimate in differences.values())])
    if fewest == 1:
        notes.append("One patient is too few for a confidence interval.")
    elif fewest < MIN_PATIENTS:
        notes.append(f"{fewest} patients are too few to generalize from, so take the intervals as rough.")
    if rows.evidence.iloc[0] == "simulated":
        notes.append("Simulated figures test the code. They support no claim about real hearts.")
    return Summary(title, rows, ranked, ranking, differences, model_pairs, notes)


def _estimates(contrasts: _Contrasts, shared: Sequence[str]) -> dict[str, Estimate]:
    estimates = {title: paired_difference(one, other, shared) for title, one, other in contrasts}
    return {title: estimate for title, estimate in estimates.items() if estimate}


def _model_pairs(rows: pd.DataFrame, ranking: pd.DataFrame) -> _Contrasts:
    """The model that is better on validation comes first."""
    models = rows.groupby("configuration").model.first()[ranking.index].unique()
    for one, other in combinations(models, 2):
        yield f"{one} − {other}", rows[rows.model == one], rows[rows.model == other]


def _contrasts(rows: pd.DataFrame) -> _Contrasts:
    linear, nonlinear = rows[rows.family == "linear"], rows[rows.family == "nonlinear"]
    yield "nonlinear − linear", nonlinear, linear
    if rows.frontend.nunique() > 1:
        for name in rows.frontend.unique():
            sides = nonlinear[nonlinear.frontend == name], linear[linear.frontend == name]
            yield f"nonlinear − linear, both {name}", *sides
    for method, own in rows.groupby("method", sort=False):
        yield f"direct − indirect, {method}", own[own.route == "direct"], own[own.route == "indirect"]
    yield "best other − template", rows[rows.method != "template"], rows[rows.method == "template"]
