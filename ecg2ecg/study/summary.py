"""The summary of a sweep's rows. Every choice is made on validation scores, and the patient is the unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.study.analysis.comparisons import Comparison, compare_all, compare_tuning, corrected
from ecg2ecg.study.analysis.fits import finished_fits
from ecg2ecg.study.analysis.labels import configuration_label, counted, model_label, setting_label
from ecg2ecg.study.analysis.matching import matching_notes
from ecg2ecg.study.analysis.means import best_on_validation, means_with_spread, patient_means, varying
from ecg2ecg.study.analysis.metric import Metric
from ecg2ecg.study.analysis.pairing import Difference, paired_difference
from ecg2ecg.study.analysis.repeats import (
    copies,
    each_fit_once,
    namesakes_apart,
    under_first_names,
    unlike_recordings,
)
from ecg2ecg.study.analysis.statistics import fewest_patients
from ecg2ecg.study.results import aligned

__all__ = ["Summary", "best_on_validation", "paired_difference", "patient_means", "summarize"]

# Each value of these settings validates on other signal, so each gets a summary and a ranking of its own.
_SUMMARIZED_APART = ("split", "split.tune_s")
_FLAT = 0.5  # of the measured amplitude


@dataclass(frozen=True)
class Summary:
    """The finished rows of one cohort and one kind of evidence.

    Attributes:
        rows: They gain the column `configuration`, which names the settings that vary.
        ranked: The rows behind `ranking`: one for each configuration, recording, seed and fold.
        ranking: For each configuration the means over patients, the best validation score first. The
            columns of `means_with_spread` and `seed_sd` tell how the metric spreads.
        unseen_ranking: The same for the beats of a kind that the fit never saw, the best score on them first.
        differences: In the metric between kinds of model, by the question that each asks.
        model_pairs: The same between every two models.
        comparisons: What the page shows: each of those once, and the best configuration against the next.
        notes: What limits the reading.
        labels: Each configuration in words.
        metric: The score that is ranked and tested.
        settings: For each configuration, in the ranking's order, its values of the keys that tell it apart.
        copies: The recordings that have the signal of another, and count as that one.
    """

    title: str
    rows: pd.DataFrame
    ranked: pd.DataFrame
    ranking: pd.DataFrame
    unseen_ranking: pd.DataFrame
    differences: dict[str, Difference]
    model_pairs: dict[str, Difference]
    comparisons: list[Comparison]
    notes: list[str]
    labels: dict[str, str]
    metric: Metric
    settings: pd.DataFrame
    copies: pd.DataFrame

    def compare(self, first: str, second: str) -> Difference | None:
        """Return the paired difference of two configurations, as `ranking` names them, or of two models."""
        return paired_difference(self._rows_of(first), self._rows_of(second), metric=self.metric.name)

    def label(self, name: str) -> str:
        """Return a configuration or a model in words."""
        return self.labels.get(name) or model_label(name)

    def _rows_of(self, name: str) -> pd.DataFrame:
        for column in ("configuration", "model"):
            if (chosen := self.rows[column] == name).any():
                return self.rows[chosen]
        raise InputError(
            f"The sweep has no model or configuration {name!r}. "
            f"Write it as the ranking does, such as {self.ranking.index[0]!r}."
        )


def summarize(table: pd.DataFrame, *, metric: str = "correlation") -> list[Summary]:
    """Return one summary for each data set, band, split and kind of evidence, since those are never pooled.

    Holm's correction spans the comparisons of them all, which share one page.

    Args:
        table: The rows of a sweep, or those of several after `pandas.concat`.
        metric: The column to rank and test. Configurations are still chosen on held-back signal.
    """
    done = aligned(table[table.status == "ok"])
    if done.empty:
        return []
    names, done = {*done.recording}, namesakes_apart(done)
    score = Metric.of(done, metric)
    apart = [
        name
        for name in varying(done)
        if name.partition(".")[0] in ("data", "band") or name in _SUMMARIZED_APART
    ]
    summaries = []
    for (evidence, *values), rows in done.groupby(["evidence", *apart], sort=False):
        settings = [setting_label(key, str(value)) for key, value in zip(apart, values, strict=True) if value]
        title = ", ".join([f"{str(evidence).capitalize()} evidence", *settings])
        summaries += [_summary(title, rows, score)] if np.isfinite(rows[metric]).any() else []
    if "tune_s" in done:
        summaries = _with_tuning(summaries)
    remaining = iter(corrected([comparison for summary in summaries for comparison in summary.comparisons]))
    summaries = [replace(one, comparisons=[*islice(remaining, len(one.comparisons))]) for one in summaries]
    return [replace(one, notes=[*one.notes, *_closing_notes(one, names)]) for one in summaries]


def _summary(title: str, given: pd.DataFrame, metric: Metric) -> Summary:
    """Summarize one group of rows. Its comparisons are not yet corrected for their number."""
    scored = given[np.isfinite(given[metric.name])]
    rows = each_fit_once(under_first_names(scored))
    settings = _configurations(rows)
    names = rows[[*settings]].merge(settings.reset_index(), how="left").configuration
    rows = rows.assign(configuration=names.to_numpy())
    if metric.chooser != "validation":  # As in the search, a fit that lacks the value gets the worst.
        rows = rows.fillna({metric.chooser: metric.sign * (metric.sign * rows[metric.chooser]).min()})
    chosen = best_on_validation(rows, ["configuration"], metric)
    complete = _complete_recordings(chosen)
    ranked = chosen if complete.empty else complete
    ranking = means_with_spread(ranked, "configuration", metric.name)
    by_seed = patient_means(ranked, ["configuration", "seed"])[metric.name]
    ranking = metric.best_first(ranking.assign(seed_sd=by_seed.groupby("configuration").std()))
    fits = finished_fits(rows, metric)
    asked = compare_all(fits, list(ranking.index), metric)
    settings = _telling(settings.loc[ranking.index])
    return Summary(
        title,
        rows,
        ranked,
        ranking,
        _unseen_ranking(ranked),
        {comparison.question: comparison.difference for comparison in asked.kinds},
        {comparison.question: comparison.difference for comparison in asked.models},
        asked.distinct(),
        [*_ranking_notes(given, rows, chosen, ranked, metric), *matching_notes(asked.kinds, fits)],
        {str(name): configuration_label(own) for name, own in settings.to_dict("index").items()},
        metric,
        settings,
        copies(scored),
    )


def _configurations(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the model and the settings that vary, by each configuration's name, as `tcn hidden=16`."""
    settings = rows[[*dict.fromkeys(["model", *varying(rows)])]].drop_duplicates()
    keys = [key.removeprefix("model.") for key in settings.columns[1:]]
    names = [
        " ".join([model, *(f"{key}={value}" for key, value in zip(keys, values, strict=True) if value != "")])
        for model, *values in settings.to_numpy()
    ]
    return settings.set_axis(pd.Index(names, name="configuration"))


def _telling(settings: pd.DataFrame) -> pd.DataFrame:
    """Keep the settings that tell a model's configurations apart, and the model unless all have the same."""
    tells = settings.groupby("model").transform("nunique") > 1
    tells.insert(0, "model", settings.model.nunique() > 1 or len(settings) == 1)
    return settings.where(tells, "").loc[:, tells.any()]


def _with_tuning(summaries: list[Summary]) -> list[Summary]:
    """Compare tuned models with the untuned ones and those from scratch, which other summaries hold."""
    fits = [finished_fits(summary.rows, summary.metric) for summary in summaries]
    extended = []
    for summary, own in zip(summaries, fits, strict=True):
        others = [fit for theirs in fits if theirs is not own for fit in theirs]
        added = list(compare_tuning(own, others, summary.metric))
        differences = summary.differences | {one.question: one.difference for one in added}
        extended.append(replace(summary, comparisons=[*added, *summary.comparisons], differences=differences))
    return extended


def _complete_recordings(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the recordings that have every configuration."""
    return rows[rows.groupby("recording").configuration.transform("nunique") == rows.configuration.nunique()]


def _unseen_ranking(ranked: pd.DataFrame) -> pd.DataFrame:
    if "unseen_correlation" not in ranked:
        return pd.DataFrame()
    rows = _complete_recordings(ranked[ranked.unseen_correlation.notna()])
    if rows.empty:
        return pd.DataFrame()
    ranking = means_with_spread(rows, "configuration", "unseen_correlation")
    return ranking.sort_values("unseen_correlation", ascending=False, kind="stable")


def _ranking_notes(
    given: pd.DataFrame, rows: pd.DataFrame, chosen: pd.DataFrame, ranked: pd.DataFrame, metric: Metric
) -> Iterator[str]:
    """Say what was left out at each step from the `given` rows to the `ranked`, and what is not alike."""
    scored = given[np.isfinite(given[metric.name])]
    if unscored := len(given) - len(scored):
        best = ", the best among them" if metric.merit(given).max() > metric.merit(scored).max() else ""
        yield f"The rows that have no {metric.name} are left out: {unscored}{best}."
    if copied := len(copies(scored)):
        yield f"Recordings that have the signal of another count as that one, and as its patient: {copied}."
    elif repeated := len(scored) - len(rows):
        yield f"Of a repeated fit, the latest row on the commonest span counts. That leaves out {repeated}."
    if len(chosen) < len(rows):
        yield "Of a configuration's electrode subsets, each recording enters with its best on validation."
    if _complete_recordings(ranked).empty:
        yield "No recording has every configuration, so the ranking compares different recordings."
    elif lost := chosen.recording.nunique() - ranked.recording.nunique():
        yield f"The ranking leaves out the recordings that lack a configuration: {lost}."
    if unlike := unlike_recordings(ranked):
        yield (
            f"On {counted(unlike, 'recording')}, the configurations were scored on different spans or leads, "
            "so their test scores are not alike. One command with one split and --targets makes them so."
        )


def _closing_notes(summary: Summary, names: set[str]) -> Iterator[str]:
    """Say if recordings were given other `names`, the best is flat, or the patients are few or simulated."""
    if numbered := sorted({*summary.rows.recording} - names):
        yield (
            f"Some recordings share a name but not a signal, and are numbered, as {numbered[0]}. They "
            "count as one patient's: if they are not, give them other names and sweep again."
        )
    if (amplitude := summary.ranking.iloc[0].get("amplitude_ratio", 1)) < _FLAT and summary.metric.sign < 0:
        yield (
            f"The best configuration draws only {amplitude:.0%} of the measured amplitude. Even a flat "
            f"line can have a low {summary.metric.name}, so read that beside r and the amplitude."
        )
    patients = summary.rows.patient.nunique()
    if patients == 1:
        yield "One patient is too few for a test or a confidence interval."
    elif summary.comparisons:
        needed = fewest_patients(max(comparison.level for comparison in summary.comparisons))
        if patients < needed:
            yield (
                f"{patients} patients are too few for any claim. With "
                f"{counted(summary.comparisons[0].tests, 'comparison')}, a claim needs at least {needed} "
                "patients, and then all must agree."
            )
    if summary.rows.evidence.iloc[0] == "simulated":
        yield "Simulated figures test the code. They support no claim about real hearts."
