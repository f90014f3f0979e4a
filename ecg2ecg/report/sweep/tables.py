"""A sweep's tables, each with its exact values and with the rounded text that is shown."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ecg2ecg.report.page import number
from ecg2ecg.study.analysis.comparisons import Comparison
from ecg2ecg.study.analysis.labels import key_label, value_label
from ecg2ecg.study.analysis.means import patient_means, repeat_columns
from ecg2ecg.study.analysis.statistics import ALPHA, fewest_patients
from ecg2ecg.study.analysis.trials import importance
from ecg2ecg.study.results import metric_columns
from ecg2ecg.study.summary import Summary

_Columns = dict[str, list[str]]  # the cells under each heading
_SCORES = {
    "validation": ("Validation r", 3),
    "correlation": ("Test r", 3),
    "rmse_uv": ("RMSE (µV)", 0),
    "amplitude_ratio": ("Amplitude", 2),
    "fit_s": ("Fit (s)", 1),
}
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


def comparison_table(comparisons: Sequence[Comparison], label: Callable[[str], str] | None = None) -> Table:
    """Tabulate corrected comparisons. `label` gives the words for a model or a configuration."""
    if not comparisons:
        return Table()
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
        }
        for one in comparisons
    )
    titles = [
        f"{title}: {one.sides(label)}" if label and one.names_cause else title
        for title, one in zip(values.comparison, comparisons, strict=True)
    ]
    shown = {
        "Paired difference": titles,
        "Test r": _numbers(values["mean"], 3, signed=True),
        **_interval_or_range(values, signed=True),
        "Patients up": [f"{one.above_zero} of {one.patients}" for one in values.itertuples()],
        "p": [_p_value(p) for p in values.p],
        "Holm p": [_p_value(p) for p in values.p_holm],
        "Patients needed": [
            f"over {_MOST_PATIENTS}" if count > _MOST_PATIENTS else number(count, 0)
            for count in values.patients_needed
        ],
        "Reading": list(values.reading),
    }
    if (values.first_choices != values.second_choices).any():
        shown["Best of"] = ["{} and {}".format(*one.choices) for one in comparisons]
    if (values.also_differs != "").any():
        shown["Also differs in"] = list(values.also_differs)
    return Table(values, pd.DataFrame(shown), ["Paired difference", "Reading", "Also differs in"])


def ranking_table(summary: Summary, *, words: bool = True) -> Table:
    """Tabulate the configurations, the best on validation first. `words` adds their labels."""
    ranking, metrics = summary.ranking, metric_columns(summary.rows)
    spread = _spread(ranking)
    if ranking.seed_sd.notna().any():
        spread["SD over seeds"] = _numbers(ranking.seed_sd, 3)
    scores = _scores(ranking, metrics)
    leading = {heading: scores.pop(heading) for heading in ("Validation r", "Test r")}
    values = ranking[[*_SCORES, *metrics, *_SPREAD, "seed_sd"]]
    return _by_configuration(summary, values, leading | spread | scores, words=words)


def unseen_table(summary: Summary, *, words: bool = True) -> Table:
    """Tabulate the configurations by their score on beats of a kind that the fit never saw."""
    if (ranking := summary.unseen_ranking).empty:
        return Table()
    shown = {
        "r on unseen beats": _numbers(ranking.unseen_correlation, 3),
        **_spread(ranking),
        "RMSE (µV)": _numbers(ranking.unseen_rmse_uv, 0),
        "Beats per fit": _numbers(ranking.unseen_beats, 0),
        "Patients": _numbers(ranking.patients, 0),
        "r on all signal": _numbers(ranking.correlation, 3),
    }
    values = ranking[["unseen_correlation", "unseen_rmse_uv", "unseen_beats", "correlation", *_SPREAD]]
    return _by_configuration(summary, values, shown, words=words)


def importance_table(trials: pd.DataFrame) -> Table:
    """Tabulate how much each searched key matters, and its value in the best trial that has it."""
    rows = [
        (key, share, trials[trials[key] != ""].set_index(key).validation.idxmax())
        for key, share in importance(trials).items()
    ]
    values = pd.DataFrame(rows, columns=["key", "importance", "best_value"])
    shown = {
        "Searched setting": [key_label(key) for key in values.key],
        "Importance": _numbers(values.importance, 2),
        "Best value": [value_label(value) for value in values.best_value],
    }
    return Table(values, pd.DataFrame(shown), ["Searched setting"])


def subset_table(summary: Summary) -> Table:
    """Tabulate the electrode subsets of the best configuration that has any."""
    rows, metrics = summary.rows, metric_columns(summary.rows)
    rows = rows[rows.duplicated(["configuration", "recording", *repeat_columns(rows)], keep=False)]
    if rows.empty:
        return Table()
    best = next(name for name in summary.ranking.index if name in {*rows.configuration})
    rows = rows[rows.configuration == best]
    means = patient_means(rows, ["inputs"]).sort_values("validation", ascending=False)
    values = means[[*_SCORES, *metrics]].assign(recordings=rows.groupby("inputs").recording.nunique())
    heading = f"Inputs of {summary.label(best)}"
    shown = {
        heading: list(values.index),
        **_scores(values, metrics),
        "Recordings": _numbers(values.recordings, 0),
    }
    return Table(values.reset_index(), pd.DataFrame(shown), [heading])


def recording_table(summary: Summary) -> Table:
    """Tabulate each fit of the best configuration."""
    rows, metrics = summary.ranked, metric_columns(summary.rows)
    rows = rows[rows.configuration == summary.ranking.index[0]]
    names = [
        "recording",
        "patient",
        *(name for name in repeat_columns(rows) if rows[name].nunique() > 1),
        "inputs",
    ]
    words = {name.capitalize(): list(rows[name]) for name in names}
    return Table(
        rows[[*names, *_SCORES, *metrics]], pd.DataFrame(words | _scores(rows, metrics)), list(words)
    )


def problem_table(rows: pd.DataFrame) -> Table:
    """Tabulate the rows that were skipped or failed, counted by recording and cause."""
    counts = rows[rows.status != "ok"].groupby(["recording", "status", "cause"], sort=False).size()
    return _of_words(counts.reset_index(name="rows")[["recording", "status", "rows", "cause"]])


def warning_table(rows: pd.DataFrame) -> Table:
    return _of_words(rows[rows.warnings != ""][["recording", "warnings"]].drop_duplicates())


def _of_words(values: pd.DataFrame) -> Table:
    shown = values.astype(str).rename(columns=str.capitalize)
    return Table(values, shown, list(shown.columns))


def _by_configuration(summary: Summary, values: pd.DataFrame, shown: _Columns, *, words: bool) -> Table:
    names = list(values.index)
    labels = [summary.label(name) for name in names]
    values = values.reset_index()
    values.insert(1, "label", labels)
    return Table(
        values, pd.DataFrame({"Configuration": labels if words else names} | shown), ["Configuration"]
    )


def _scores(means: pd.DataFrame, metrics: Sequence[str]) -> _Columns:
    """Return the usual scores, then the user's own, whose scale is unknown."""
    usual = {heading: _numbers(means[name], digits) for name, (heading, digits) in _SCORES.items()}
    return usual | {
        name: [f"{value:.4g}".replace("-", "−") if math.isfinite(value) else "–" for value in means[name]]
        for name in metrics
    }


def _spread(means: pd.DataFrame) -> _Columns:
    if means.patients.max() < 2:
        return {}
    return {"SD over patients": _numbers(means.patient_sd, 3), **_interval_or_range(means)}


def _interval_or_range(values: pd.DataFrame, *, signed: bool = False) -> _Columns:
    """Return the 95 % intervals or, if no row has enough patients for one, the range of the patients."""
    heading, least, ends = "95 % interval", fewest_patients(ALPHA), ["low", "high"]
    if values.patients.max() < least:
        heading, least, ends = "Range of patients", 2, ["lowest", "highest"]
    cells = [
        " to ".join(_numbers(pair, 3, signed=signed)) if patients >= least else "–"
        for patients, *pair in values[["patients", *ends]].values
    ]
    return {heading: cells}


def _numbers(values: Iterable[float], digits: int, *, signed: bool = False) -> list[str]:
    return [number(value, digits, signed=signed) for value in values]


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
