"""The summary of a sweep's rows. Every choice is made on validation scores, and the patient is the unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from ecg2ecg.errors import InputError
from ecg2ecg.study.analysis.comparisons import Comparison, compare_all, corrected
from ecg2ecg.study.analysis.fits import finished_fits
from ecg2ecg.study.analysis.labels import configuration_label, counted, model_label, setting_label
from ecg2ecg.study.analysis.matching import matching_notes
from ecg2ecg.study.analysis.means import best_on_validation, means_with_spread, patient_means, varying
from ecg2ecg.study.analysis.pairing import Difference, paired_difference
from ecg2ecg.study.analysis.statistics import fewest_patients

__all__ = ["Summary", "best_on_validation", "paired_difference", "patient_means", "summarize"]

# Each value of these settings validates on other signal, so each gets a summary and a ranking of its own.
_SUMMARIZED_APART = ("split", "split.tune_s")


@dataclass(frozen=True)
class Summary:
    """The finished rows of one cohort and one kind of evidence.

    Attributes:
        rows: They gain the column `configuration`, which names the settings that vary.
        ranked: The rows behind `ranking`: one for each configuration, recording, seed and fold.
        ranking: For each configuration the means over patients, the best validation score first. The
            columns of `means_with_spread` and `seed_sd` tell how the test correlation spreads.
        unseen_ranking: The same for the beats of a kind that the fit never saw, the best score on them first.
        differences: In test correlation between kinds of model, by the question that each asks.
        model_pairs: The same between every two models.
        comparisons: What the page shows: each of those once, and the best configuration against the others.
        notes: What limits the reading.
        labels: Each configuration in words.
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

    def compare(self, first: str, second: str) -> Difference | None:
        """Return the paired difference of two configurations, as `ranking` names them, or of two models."""
        return paired_difference(self._rows_of(first), self._rows_of(second))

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


def summarize(table: pd.DataFrame) -> list[Summary]:
    """Return one summary for each data set, band, split and kind of evidence, since those are never pooled.

    Holm's correction spans the comparisons of them all, which share one page.
    """
    done = table[(table.status == "ok") & np.isfinite(table.correlation)]
    apart = [
        name
        for name in varying(done)
        if name.partition(".")[0] in ("data", "band") or name in _SUMMARIZED_APART
    ]
    summaries = []
    for (evidence, *values), rows in done.groupby(["evidence", *apart], sort=False):
        settings = [setting_label(key, str(value)) for key, value in zip(apart, values, strict=True) if value]
        summaries.append(_summary(", ".join([f"{str(evidence).capitalize()} evidence", *settings]), rows))
    remaining = iter(corrected([comparison for summary in summaries for comparison in summary.comparisons]))
    summaries = [replace(one, comparisons=[*islice(remaining, len(one.comparisons))]) for one in summaries]
    return [replace(one, notes=[*one.notes, *_evidence_notes(one)]) for one in summaries]


def _summary(title: str, rows: pd.DataFrame) -> Summary:
    """Summarize one group of rows. Its comparisons are not yet corrected for their number."""
    names, labels = _configuration_names(rows)
    rows = rows.assign(configuration=names)
    chosen, notes = best_on_validation(rows, ["configuration"]), []
    if len(chosen) < len(rows):
        notes.append(
            "Of a configuration's electrode subsets, each recording enters with its best on validation."
        )
    if (ranked := _complete_recordings(chosen)).empty:
        notes.append("No recording has every configuration, so the ranking compares different recordings.")
        ranked = chosen
    elif lost := chosen.recording.nunique() - ranked.recording.nunique():
        notes.append(f"The ranking leaves out the recordings that lack a configuration: {lost}.")
    ranking = means_with_spread(ranked, "configuration")
    by_seed = patient_means(ranked, ["configuration", "seed"]).correlation
    ranking["seed_sd"] = by_seed.groupby("configuration").std()
    ranking = ranking.sort_values("validation", ascending=False, kind="stable")
    fits = finished_fits(rows)
    asked = compare_all(fits, list(ranking.index))
    return Summary(
        title,
        rows,
        ranked,
        ranking,
        _unseen_ranking(ranked),
        {comparison.question: comparison.difference for comparison in asked.kinds},
        {comparison.question: comparison.difference for comparison in asked.models},
        asked.distinct(),
        [*notes, *matching_notes(asked.kinds, fits)],
        labels,
    )


def _configuration_names(rows: pd.DataFrame) -> tuple[list[str], dict[str, str]]:
    """Return each row's configuration, such as `tcn hidden=16`, and the words for each of those."""
    keys = [name for name in varying(rows) if name != "model"]
    names, labels = [], {}
    for model, *values in rows[["model", *keys]].values:
        settings = {key: value for key, value in zip(keys, values, strict=True) if value != ""}
        overrides = [f"{key.removeprefix('model.')}={value}" for key, value in settings.items()]
        names.append(name := " ".join([model, *overrides]))
        if name not in labels:
            labels[name] = configuration_label(model, settings)
    return names, labels


def _complete_recordings(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the recordings that have every configuration."""
    return rows[rows.groupby("recording").configuration.transform("nunique") == rows.configuration.nunique()]


def _unseen_ranking(ranked: pd.DataFrame) -> pd.DataFrame:
    if "unseen_correlation" not in ranked:
        return pd.DataFrame()
    rows = _complete_recordings(ranked[ranked.unseen_correlation.notna()])
    ranking = means_with_spread(rows, "configuration", "unseen_correlation")
    return ranking.sort_values("unseen_correlation", ascending=False, kind="stable")


def _evidence_notes(summary: Summary) -> Iterator[str]:
    """Say if the patients are too few for any claim, or only simulated."""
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
