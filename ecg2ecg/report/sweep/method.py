"""The paragraph that states a sweep's method, for a paper."""

from collections.abc import Iterator
from typing import Any

import scipy

from ecg2ecg import __version__
from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.study.analysis.fits import parse_config
from ecg2ecg.study.analysis.labels import counted, listed, model_label, value_label
from ecg2ecg.study.analysis.statistics import ALPHA, EXACT_UP_TO, RANDOM_PATTERNS, fewest_patients
from ecg2ecg.study.summary import Summary

_EVIDENCE = {
    "intracardiac": "The inputs were intracardiac electrograms.",
    "surface proxy": "Surface leads stood in for intracardiac electrograms as the inputs.",
    "simulated": "All signals were simulated.",
}


def method_paragraph(summary: Summary) -> str:
    """Return the cohort, models, split, reference, seeds, tests and versions, as the rows state them."""
    configs = [parse_config(text) for text in summary.rows.config.unique()]
    splits = dict.fromkeys(_split(config["split"]) for config in configs if config.get("split"))
    bands = dict.fromkeys(PASSBANDS[config.get("band", {}).get("name", MONITOR.name)] for config in configs)
    references = [
        f"{band.low_hz:g}–{band.high_hz:g} Hz and sampled at {band.rate} Hz" for band in bands or [MONITOR]
    ]
    sentences = [
        *_cohort_and_models(summary, configs),
        *([f"For each recording, {'; or '.join(splits)}."] if splits else []),
        f"The reference was the measured ECG, filtered with zero phase to {'; or to '.join(references)}.",
        "The score was Pearson's r over the scored span, averaged over the leads.",
        *_averaging(summary),
        *_tests(summary),
        _versions(summary),
    ]
    return " ".join(sentences)


def _cohort_and_models(summary: Summary, configs: list[dict[str, Any]]) -> Iterator[str]:
    rows = summary.rows
    datasets = [name for config in configs if (name := config.get("data", {}).get("dataset"))]
    source = f" from {listed(datasets)}" if datasets else ""
    recordings, patients = rows.recording.nunique(), rows.patient.nunique()
    yield f"The cohort was {counted(recordings, 'recording')} of {counted(patients, 'patient')}{source}."
    if evidence := _EVIDENCE.get(rows.evidence.iloc[0]):
        yield evidence
    yield (
        f"We fitted {counted(len(summary.ranking), 'configuration')} of "
        f"{counted(rows.model.nunique(), 'model')} ({listed(map(model_label, rows.model))}), "
        f"on the {listed(map(value_label, rows.frontend))} front end{'s' * (rows.frontend.nunique() > 1)}."
    )


def _split(split: dict[str, Any]) -> str:
    unit, train, test = split.get("unit"), split.get("train"), split.get("test")
    gap = f"{split['gap_s']:g} s" if split.get("gap_s") else "at least the longest receptive field, and 0.5 s"

    def length(amount: float) -> str:
        return {"fraction": f"{100 * amount:g} %", "seconds": f"{amount:g} s"}.get(
            unit or "", f"{amount:g} {unit}"
        )

    if unit == "recordings":
        text = "the model was fitted on the patient's other recordings"
    elif unit == "patients":
        text = f"the model was fitted on other patients ({split['folds']} folds)"
        if split["tune_s"]:
            text += f", and then on its first {split['tune_s']:g} s"
            text += " (a model that is solved in closed form, on those seconds alone)"
    elif unit == "folds":
        text = f"each of {split['folds']} blocks was scored by a model of the others, beyond a gap of {gap}"
    elif unit == "unseen" and train:
        text = (
            f"the model was fitted on the usual beats of the first {100 * train:g} % and scored on the rest, "
            f"after a gap of {gap}"
        )
    elif unit in ("fraction", "seconds", "beats") and train:
        text = (
            f"the model was fitted on the first {length(train)} and scored on "
            f"{f'the next {length(test)}' if test else 'the rest'}, after a gap of {gap}"
        )
    else:
        text = f"the split was by {unit}"
    return text + (f", using only the first {split['limit_s']:g} s" if split.get("limit_s") else "")


def _averaging(summary: Summary) -> Iterator[str]:
    seeds = list(summary.rows.seed.unique())
    yield (
        f"Each fit used seed {seeds[0]}."
        if len(seeds) == 1
        else f"Each fit was repeated with seeds {listed(seeds)}."
    )
    yield "Scores were averaged within each recording, then within each patient, and then over patients."
    if len(summary.ranking) > 1 or len(summary.ranked) < len(summary.rows):
        yield "All choices were made on validation signal, held back from that which was fitted."
    if any("init" in start for start in summary.rows.get("started_from", ())):
        yield "The networks started from the weights of an earlier model."


def _tests(summary: Summary) -> Iterator[str]:
    patients = max((comparison.difference.patients for comparison in summary.comparisons), default=0)
    if patients < 2:
        return
    if any(max(comparison.choices) > 1 for comparison in summary.comparisons):
        yield "On each recording, each side of a comparison used its best configuration on validation."
    kind = "exact" if patients <= EXACT_UP_TO else f"{RANDOM_PATTERNS:,} random sign patterns"
    yield (
        f"Paired differences were tested with the patient as the unit, by a two-sided sign-flip permutation "
        f"test of the mean ({kind}), at a level of {ALPHA:g}."
    )
    if (selection := max(comparison.selection for comparison in summary.comparisons)) > 1:
        yield (
            f"Where the best configuration was compared with another, p was multiplied by {selection:g}, to "
            "allow for all the pairs that could have been chosen."
        )
    if (tests := summary.comparisons[0].tests) > 1:
        yield f"Holm's correction was applied over {tests} comparisons."
    if patients >= fewest_patients(ALPHA):
        yield "The 95 % intervals invert the test, and are not corrected."


def _versions(summary: Summary) -> str:
    libraries = [text for text in summary.rows.get("libraries", []) if text]
    return (
        f"The models were fitted with ecg2ecg {listed(summary.rows.version)}"
        f"{f' ({listed(libraries)})' if libraries else ''}, and the results analysed with ecg2ecg "
        f"{__version__} and SciPy {scipy.__version__}."
    )
