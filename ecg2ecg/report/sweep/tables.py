"""A sweep's tables, each with its exact values and with the rounded text that is shown."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ecg2ecg.report.page import number
from ecg2ecg.study.analysis.comparisons import Comparison
from ecg2ecg.study.analysis.fits import REPEATS
from ecg2ecg.study.analysis.labels import key_label, model_label, value_label
from ecg2ecg.study.analysis.means import patient_means, subset_rows
from ecg2ecg.study.analysis.metric import SCORES, score_label
from ecg2ecg.study.analysis.repeats import unlike_recordings
from ecg2ecg.study.analysis.statistics import FOR_AN_INTERVAL, importance
from ecg2ecg.study.results import CLINICAL, SIZES, metric_columns
from ecg2ecg.study.summary import Summary

_Columns = dict[str, list[str]]  # the cells under each heading
_USUAL = ("validation", "correlation", "rmse_uv", "amplitude_ratio", "fit_s")
_SPREAD = ["patients", "patient_sd", "low", "high", "lowest", "highest"]
_MOST_PATIENTS = 1000  # A larger estimate of those needed says only that the difference is tiny.


@dataclass(frozen=True)
class Table:
    """A table is false if it has no rows.

    Attributes:
        values: Unrounded, under names for programs. The CSV file holds these.
        shown: As text, under headings for people.
        text: The headings of the columns that hold words, which are aligned to the left.
    """

    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    shown: pd.DataFrame = field(default_factory=pd.DataFrame)
    text: Sequence[str] = ()

    def __bool__(self) -> bool:
        return not self.values.empty

    def rows(self) -> list[list[str]]:
        """Return each row's cells as they are shown, and then its configuration's name, if it has one."""
        return self.shown.assign(_name=self.values.get("configuration", "")).to_numpy(dtype=object).tolist()


def comparison_table(comparisons: Sequence[Comparison], label: Callable[[str], str] | None = None) -> Table:
    """Tabulate corrected comparisons. `label` gives the words for a model or a configuration."""
    if not comparisons:
        return Table()
    metric = comparisons[0].pairing.metric
    values = pd.DataFrame(
        {
            "comparison": one.title(label or str),
            "first": " | ".join(one.first),
            "second": " | ".join(one.second),
            "first_choices": one.choices[0],
            "second_choices": one.choices[1],
            "also_differs": ", ".join(map(key_label, one.also_differs)),
            **one.difference._asdict(),
            "lowest": min(one.difference.by_patient.values()),
            "highest": max(one.difference.by_patient.values()),
            "selection": one.selection,
            "p": one.p,
            "p_holm": one.p_holm,
            "patients_needed": one.patients_needed,
            "reading": one.reading,
            "metric": metric.name,
            "better": one.better,
        }
        for one in comparisons
    )
    values = _without_guesses(values)
    titles = [
        f"{title}: {one.sides(label)}" if label and one.names_cause else title
        for title, one in zip(values.comparison, comparisons, strict=True)
    ]
    verdicts = {"first": ", so better", "second": ", so worse"} if metric.name != "correlation" else {}
    shown = {
        "Paired difference": titles,
        metric.label: score_texts(values["mean"], metric.name, signed=True),
        **_interval_or_range(values, metric.name, signed=True),
        "Patients up": [f"{one.above_zero} of {one.patients}" for one in values.itertuples()],
        "p": [_p_value(p) for p in values.p],
        "Holm p": [_p_value(p) for p in values.p_holm],
        "Reading": [one.reading + verdicts.get(one.better, "") for one in comparisons],
    }
    if (needed := values.patients_needed.where(values.reading == "unclear")).notna().any():
        shown["Patients needed"] = [
            f"over {_MOST_PATIENTS}" if n > _MOST_PATIENTS else number(n, 0) for n in needed
        ]
    if (values.first_choices != values.second_choices).any():
        shown["Best of"] = ["{} and {}".format(*one.choices) for one in comparisons]
    if (values.also_differs != "").any():
        shown["Also differs in"] = list(values.also_differs)
    return Table(values, pd.DataFrame(shown), ["Paired difference", "Reading", "Also differs in"])


def ranking_table(summary: Summary) -> Table:
    """Tabulate the configurations, the best on validation first."""
    ranking, metric = summary.ranking, summary.metric
    scores = _scores(ranking, _score_columns(summary, SIZES))
    shown = {heading: scores.pop(heading) for heading in [*scores][:2]} | _spread(ranking, metric.name)
    if ranking.seed_sd.notna().any():
        shown["SD over seeds"] = score_texts(ranking.seed_sd, metric.name)
    if {"test_start", "test_stop"} <= {*ranking} and unlike_recordings(summary.ranked):
        spans = zip(ranking.test_start, ranking.test_stop, strict=True)
        shown["Mean test span (s)"] = [f"{number(start, 1)} to {number(stop, 1)}" for start, stop in spans]
    values = ranking[[*_score_columns(summary, (*SIZES, *CLINICAL)), *_SPREAD, "seed_sd"]]
    return _by_configuration(summary, values, shown | scores)


def clinical_table(summary: Summary) -> Table:
    """Tabulate the configurations' clinical scores, in the order of the ranking."""
    values = summary.ranking.reindex(columns=[*CLINICAL]).dropna(axis=1, how="all")
    return Table() if values.empty else _by_configuration(summary, values, _scores(values, [*values]))


def unseen_table(summary: Summary) -> Table:
    """Tabulate the configurations by their score on beats of a kind that the fit never saw."""
    if (ranking := summary.unseen_ranking).empty:
        return Table()
    shown = {
        **_scores(ranking, ["unseen_correlation"]),
        **_spread(ranking, "unseen_correlation"),
        "RMSE (µV)": score_texts(ranking.unseen_rmse_uv, "rmse_uv"),
        "Beats per fit": [number(count, 0) for count in ranking.unseen_beats],
        "Patients": [str(count) for count in ranking.patients],
        "r on all signal": score_texts(ranking.correlation, "correlation"),
    }
    values = ranking[["unseen_correlation", "unseen_rmse_uv", "unseen_beats", "correlation", *_SPREAD]]
    return _by_configuration(summary, values, shown)


def importance_table(summary: Summary) -> Table:
    """Tabulate each swept key's best value. A grid adds its gain, and a search the key's importance."""
    metric = summary.metric
    ranked = {key: summary.ranking[metric.name].set_axis(own) for key, own in summary.settings.items()}
    if subsets := subset_table(summary):
        ranked["inputs"] = subsets.values.set_index("inputs")[metric.name]
    if [*ranked] == ["model"]:  # The ranking says it all.
        return Table()
    # In the order of the ranking, each value's first configuration is its best.
    ranked = {key: own[~own.index.duplicated() & (own.index != "")] for key, own in ranked.items()}
    rows = [(key, *own.index[[0, -1]], *own.iloc[[0, -1]]) for key, own in ranked.items() if len(own) > 1]
    values = pd.DataFrame(rows, columns=["key", "best_value", "worst_value", "best_score", "worst_score"])
    values["gain"] = values.best_score - values.worst_score

    def words(column: str) -> list[str]:
        return [model_label(value_label(value)) for value in values[column]]

    shown = {"Setting": [key_label(key) for key in values.key], "Best value": words("best_value")}
    if summary.trials.empty:
        shown["Worst value"] = words("worst_value")
        shown[f"{metric.label}, best"] = score_texts(values.best_score, metric.name)
        shown["Best − worst"] = score_texts(values.gain, metric.name, signed=True)
    else:
        values = values[["key", "best_value"]].assign(importance=values.key.map(importance(summary.trials)))
        shown["Importance"] = [number(share) for share in values.importance]
    return Table(values, pd.DataFrame(shown), ["Setting", "Best value", "Worst value"])


def subset_table(summary: Summary) -> Table:
    """Tabulate the electrode subsets of the best configuration that has any."""
    rows, names = subset_rows(summary.rows), _score_columns(summary)
    if rows.empty:
        return Table()
    best = summary.ranking.index[summary.ranking.index.isin(rows.configuration)][0]
    rows = rows[rows.configuration == best]
    means = summary.metric.best_first(patient_means(rows, ["inputs"]))
    values = means[names].assign(recordings=rows.groupby("inputs").recording.nunique())
    heading = f"Inputs of {summary.label(best)}"
    shown = {heading: list(values.index), **_scores(values, names)}
    shown["Recordings"] = [str(count) for count in values.recordings]
    return Table(values.reset_index(), pd.DataFrame(shown), [heading])


def recording_table(summary: Summary) -> Table:
    """Tabulate each fit of the best configuration."""
    rows = summary.ranked[summary.ranked.configuration == summary.best]
    repeats = [name for name in rows.filter(REPEATS) if rows[name].nunique() > 1]
    texts, names = ["recording", "patient", *repeats, "inputs"], _score_columns(summary, CLINICAL)
    words = {name.capitalize(): list(rows[name]) for name in texts}
    return Table(rows[[*texts, *names]], pd.DataFrame(words | _scores(rows, names)), list(words))


def problem_table(rows: pd.DataFrame) -> Table:
    """Tabulate the rows that were skipped or failed, counted by recording and cause."""
    counts = rows[rows.status != "ok"].groupby(["recording", "status", "cause"], sort=False).size()
    return of_words(counts.reset_index(name="rows")[["recording", "status", "rows", "cause"]])


def of_words(values: pd.DataFrame) -> Table:
    """Tabulate columns that need no rounding."""
    shown = values.astype(str).rename(columns=lambda name: name.replace("_", " ").capitalize())
    return Table(values, shown, list(shown.columns))


def score_texts(values: Iterable[float], name: str, *, signed: bool = False) -> list[str]:
    """Return a column's values with its decimals. A user's own, whose scale is unknown, get four digits."""
    if name in SCORES:
        return [number(value, SCORES[name].decimals, signed=signed) for value in values]
    form = "+.4g" if signed else ".4g"
    return [format(value, form).replace("-", "−") if math.isfinite(value) else "–" for value in values]


def _by_configuration(summary: Summary, values: pd.DataFrame, shown: _Columns) -> Table:
    labels = [summary.label(name) for name in values.index]
    values = _without_guesses(values.reset_index())
    values.insert(1, "label", labels)
    return Table(values, pd.DataFrame({"Configuration": labels} | shown), ["Configuration"])


def _without_guesses(values: pd.DataFrame) -> pd.DataFrame:
    """Empty the interval and the patients needed wherever the patients are too few to tell them."""
    enough = values.get("patients", 0) >= FOR_AN_INTERVAL
    guesses = {"low", "high", "patients_needed"} & {*values}
    return values.assign(**{name: values[name].where(enough) for name in guesses})


def _score_columns(summary: Summary, further: Sequence[str] = ()) -> list[str]:
    """Return the chooser and the metric, the usual scores, any filled `further` ones, and the user's."""
    rows, metric = summary.rows, summary.metric
    filled = [name for name in further if name in rows and rows[name].notna().any()]
    return list(dict.fromkeys([metric.chooser, metric.name, *_USUAL, *filled, *metric_columns(rows)]))


def _scores(means: pd.DataFrame, names: Sequence[str]) -> _Columns:
    return {score_label(name): score_texts(means[name], name) for name in names}


def _spread(means: pd.DataFrame, score: str) -> _Columns:
    if means.patients.max() < 2:
        return {}
    return {"SD over patients": score_texts(means.patient_sd, score), **_interval_or_range(means, score)}


def _interval_or_range(values: pd.DataFrame, score: str, *, signed: bool = False) -> _Columns:
    """Return the 95 % intervals or, if no row has enough patients for one, the range of the patients."""
    heading, least, ends = "95 % interval", FOR_AN_INTERVAL, ["low", "high"]
    if values.patients.max() < least:
        heading, least, ends = "Range of patients", 2, ["lowest", "highest"]
    cells = [
        " to ".join(score_texts(pair, score, signed=signed)) if patients >= least else "–"
        for patients, *pair in values[["patients", *ends]].values
    ]
    return {heading: cells}


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
