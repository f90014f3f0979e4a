"""The summary of a sweep's rows. Every choice is made on validation scores, and the patient is the unit."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.study.analysis import comparisons, repeats
from ecg2ecg.study.analysis.fits import finished_fits
from ecg2ecg.study.analysis.labels import configuration_label, counted, model_label, setting_label
from ecg2ecg.study.analysis.matching import matching_notes
from ecg2ecg.study.analysis.means import best_on_validation, means_with_spread, patient_means, varying
from ecg2ecg.study.analysis.metric import Metric
from ecg2ecg.study.analysis.pairing import Difference, paired_difference
from ecg2ecg.study.analysis.statistics import fewest_patients
from ecg2ecg.study.results import aligned

__all__ = ["Summary", "best_on_validation", "paired_difference", "patient_means", "summarize"]

# Each value of these settings validates on other signal, so each gets a summary and a ranking of its own.
_SUMMARIZED_APART = r"(data|band)(\..+)?|split|split\.tune_s"
_FLAT = 0.5  # of the measured amplitude


class Summary:
    """The finished rows of one cohort and one kind of evidence.

    Attributes:
        metric: The score that is ranked and tested.
        copies: The recordings that have the signal of another, and count as that one.
        rows: They gain the column `configuration`, which names the settings that vary.
        ranked: The rows behind `ranking`: one for each configuration, recording, seed and fold.
        ranking: For each configuration the means over patients, the best validation score first. The
            columns of `means_with_spread` and `seed_sd` tell how the metric spreads.
        best: The name of its first configuration.
        unseen_ranking: The same for the beats of a kind that the fit never saw, the best score on them first.
        settings: For each configuration, in the ranking's order, its values of the keys that tell it apart.
        labels: Each configuration in words.
        trials: Each trial's `validation` and `test` scores, then its searched keys. A grid has no trials.
        fits: The rows, as the comparisons take them.
        differences: In the metric between kinds of model, by the question that each asks.
        model_pairs: The same between every two models.
        comparisons: What the page shows: each of those once, and the best configuration against the next.
        notes: What limits the reading.
    """

    def __init__(self, title: str, given: pd.DataFrame, metric: Metric) -> None:
        scored = given[np.isfinite(given[metric.name])]
        self.title, self.metric, self.copies = title, metric, repeats.copies(scored)
        rows = repeats.each_fit_once(repeats.under_first_names(scored))
        settings = _configurations(rows)
        names = rows[[*settings]].merge(settings.reset_index(), how="left").configuration
        self.rows = rows.assign(configuration=names.to_numpy())
        if metric.chooser != "validation":  # The search has done the same.
            self.rows = metric.filled(self.rows)

        chosen = best_on_validation(self.rows, ["configuration"], metric)
        self.ranked = chosen if (complete := _complete_recordings(chosen)).empty else complete
        ranking = means_with_spread(self.ranked, "configuration", metric.name)
        by_seed = patient_means(self.ranked, ["configuration", "seed"])[metric.name]
        self.ranking = metric.best_first(ranking.assign(seed_sd=by_seed.groupby("configuration").std()))
        self.best, self.unseen_ranking = self.ranking.index[0], _unseen_ranking(self.ranked)
        self.settings = _telling(settings.loc[self.ranking.index])
        self.labels = {name: configuration_label(own) for name, own in self.settings.to_dict("index").items()}
        self.trials = _trials(self.ranked, metric)

        self.fits = finished_fits(self.rows, metric)
        kinds = comparisons.between_kinds(self.fits, metric)
        models = comparisons.between_models(self.fits, settings.model[self.ranking.index].unique(), metric)
        runners_up = comparisons.against_best(self.fits, [*self.ranking.index], metric)
        self.differences = {one.question: one.difference for one in kinds}
        self.model_pairs = {one.question: one.difference for one in models}
        causes = [one for one in kinds if one.names_cause]
        self.comparisons = comparisons.distinct([*causes, *models, *kinds, *runners_up])
        self.notes = [*self._notes(given, scored, chosen), *matching_notes(kinds, self.fits)]

    def compare(self, first: str, second: str) -> Difference | None:
        """Return the paired difference of two configurations, as `ranking` names them, or of two models."""
        return paired_difference(self.rows_of(first), self.rows_of(second), metric=self.metric.name)

    def label(self, name: str) -> str:
        """Return a configuration or a model in words."""
        return self.labels.get(name) or model_label(name)

    def rows_of(self, name: str) -> pd.DataFrame:
        """Return the rows of a configuration or of a model."""
        for column in ("configuration", "model"):
            if (chosen := self.rows[column] == name).any():
                return self.rows[chosen]
        raise InputError(
            f"The sweep has no model or configuration {name!r}. "
            f"Write it as the ranking does, such as {self.best!r}."
        )

    def _notes(self, given: pd.DataFrame, scored: pd.DataFrame, chosen: pd.DataFrame) -> Iterator[str]:
        """Say what was left out at each step from the `given` rows to the ranked, and what is not alike."""
        metric = self.metric
        if unscored := len(given) - len(scored):
            best = ", the best among them" if metric.merit(given).max() > metric.merit(scored).max() else ""
            yield f"The rows that have no {metric.name} are left out: {unscored}{best}."
        if len(self.copies):
            yield (
                "Recordings that have the signal of another count as that one, and as its patient: "
                f"{len(self.copies)}."
            )
        elif count := len(scored) - len(self.rows):
            yield f"Of a repeated fit, the latest row on the commonest span counts. That leaves out {count}."
        if len(chosen) < len(self.rows):
            yield "Of a configuration's electrode subsets, each recording enters with its best on validation."
        if _complete_recordings(chosen).empty:
            yield "No recording has every configuration, so the ranking compares different recordings."
        elif count := chosen.recording.nunique() - self.ranked.recording.nunique():
            yield f"The ranking leaves out the recordings that lack a configuration: {count}."
        if count := repeats.unlike_recordings(self.ranked):
            yield (
                f"On {counted(count, 'recording')}, the configurations were scored on different spans or "
                "leads, so their test scores are not alike. One command with one split and --targets makes "
                "them so."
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
    names, done = {*done.recording}, repeats.namesakes_apart(done)
    score = Metric.of(done, metric)
    apart = [key for key in varying(done) if re.fullmatch(_SUMMARIZED_APART, key)]
    summaries = []
    for (evidence, *values), rows in done.groupby(["evidence", *apart], sort=False):
        settings = [setting_label(key, str(value)) for key, value in zip(apart, values, strict=True) if value]
        title = ", ".join([f"{str(evidence).capitalize()} evidence", *settings])
        summaries += [Summary(title, rows, score)] if np.isfinite(rows[metric]).any() else []
    for summary in summaries:  # Other summaries hold the untuned models, and those from scratch.
        others = [fit for other in summaries if other is not summary for fit in other.fits]
        tuning = [*comparisons.of_tuning(summary.fits, others, score)]
        summary.comparisons = tuning + summary.comparisons
        summary.differences |= {one.question: one.difference for one in tuning}
    corrected = iter(comparisons.corrected([one for summary in summaries for one in summary.comparisons]))
    for summary in summaries:
        summary.comparisons = [*islice(corrected, len(summary.comparisons))]
        summary.notes += _closing_notes(summary, names)
    return summaries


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


def _complete_recordings(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the recordings that have every configuration."""
    return rows[rows.groupby("recording").configuration.transform("nunique") == rows.configuration.nunique()]


def _unseen_ranking(ranked: pd.DataFrame) -> pd.DataFrame:
    score = "unseen_correlation"
    if score not in ranked or (rows := _complete_recordings(ranked.dropna(subset=score))).empty:
        return pd.DataFrame()
    return means_with_spread(rows, "configuration", score).sort_values(score, ascending=False, kind="stable")


def _trials(ranked: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    if "trial" not in ranked or (ranked.trial == "").any():
        return pd.DataFrame()
    rows = ranked.astype({"trial": int})
    trials, scores = rows.groupby("trial"), patient_means(rows, ["trial"])[[metric.chooser, metric.name]]
    keys = [key for key in varying(rows) if trials[key].nunique().max() == 1]
    return scores.set_axis(["validation", "test"], axis=1).join(trials[keys].first()).sort_index()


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
