"""The text that states a sweep's method, for a paper. All of it comes from the rows and their settings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecg2ecg import __version__
from ecg2ecg.study.analysis.fits import EXTRA_KEYS, TASK_GROUPS, Setup, finished_fits
from ecg2ecg.study.analysis.labels import cohort_size, counted, key_label, listed, model_label, value_label
from ecg2ecg.study.analysis.statistics import ALPHA, EXACT_UP_TO, FOR_AN_INTERVAL, RANDOM_PATTERNS
from ecg2ecg.study.results import cell
from ecg2ecg.study.summary import Summary

_EVIDENCE = {
    "intracardiac": "The inputs were intracardiac electrograms.",
    "surface proxy": "Surface leads stood in for intracardiac electrograms as the inputs.",
    "simulated": "All signals were simulated.",
}
_EXTRAS = {
    "ensemble": "an ensemble of {} networks, each of which left out another block of the training signal",
    "augmentation": "augmentation by {}",
    "loss": "the loss {}",
    "clamp": "a clamp on its {}, set by the range of the training signal",
    "gain": "a gain on its output, set on the training span, against too low or too tall a QRS complex",
    "correction": "a linear correction of its output by its inputs, where those and its reach allowed one",
}
# Other sentences state these groups and keys, or they do not change a fit.
_OTHER_GROUPS = (*TASK_GROUPS, *EXTRA_KEYS, "seed", "sweep", "logger")
_OTHER_KEYS = {
    "model": ("name", "method", "indirect", "members", "correction", "stated_layout"),
    "trainer": ("accelerator", "devices"),
}
_ALIASES = ("learning_rate", "weight_decay", "remix", "jitter", "dropout")
_MOST_VALUES = 12  # of one key, in a list


def method_paragraph(summary: Summary) -> str:
    """Return paragraphs on the cohort and the split, on each model, and on the scores and the tests."""
    examples = summary.rows.drop_duplicates(["configuration", "config"])
    setups = [fit.setup for fit in finished_fits(examples, summary.metric)]
    models = [_model([one for one in setups if one["model"] == name]) for name in examples.model.unique()]
    paragraphs = _cohort(summary, setups), *models, _analysis(summary, setups)
    return "\n\n".join(" ".join(sentences) for sentences in paragraphs)


def _cohort(summary: Summary, setups: Sequence[Setup]) -> Iterator[str]:
    rows, patients = summary.rows, summary.rows.patient.nunique()
    datasets = [name for setup in setups if (name := setup.config.get("data", {}).get("dataset"))]
    yield f"The cohort was {cohort_size(rows)}{f' from {listed(datasets)}' if datasets else ''}."
    if evidence := _EVIDENCE.get(rows.evidence.iloc[0]):
        yield evidence
    for column, words in {"inputs": "input channels", "scored_leads": "scored leads"}.items():
        if names := [name for own in {*rows.get(column, [])} - {""} for name in own.split(", ")]:
            yield f"Over the cohort, the {words} were {listed(sorted(names))}."
    if searches := [kind for setup in setups if (kind := setup.config.get("electrodes", {}).get("search"))]:
        yield f"Each recording's electrodes were chosen on validation, by a search ({listed(searches)})."
    if splits := [_split(setup.config["split"], patients) for setup in setups if setup.config.get("split")]:
        yield f"For each recording, {'; or '.join(dict.fromkeys(splits))}."
    configurations = counted(len(summary.ranking), "configuration")
    yield f"We fitted {configurations} of {counted(rows.model.nunique(), 'model')}."


def _model(setups: Sequence[Setup]) -> Iterator[str]:
    """State a model's settings, how it was fitted, and all that was added to it."""
    groups = dict.fromkeys(group for setup in setups for group in setup.config if group not in _OTHER_GROUPS)
    stated = {
        group: _values([_own_keys(group, setup.config) for setup in setups])
        for group in ("model", "frontend", *groups)
    }
    yield f"{model_label(setups[0]['model'])}: {stated.pop('model') or 'it has no settings'}."
    yield f"Its front end was {stated.pop('frontend') or _values([setup['frontend'] for setup in setups])}."
    if reaches := [setup.reach for setup in setups if setup.reach]:
        past, ahead = (_values([round(ms) for ms in side]) for side in zip(*reaches, strict=True))
        bound = "at most " if setups[0]["method"] == "network" else ""  # It may see less than it states.
        yield f"Behind that, it saw {bound}{past} ms of the past and {ahead} ms ahead."
    yield f"It was {' or '.join(dict.fromkeys(map(_solver, setups)))}."
    yield from (f"Its {key_label(group)} was {values}." for group, values in stated.items() if values)
    for extra, words in _EXTRAS.items():
        if values := [setup.extras[extra] for setup in setups if setup.extras[extra]]:
            which = "It had" if len(values) == len(setups) else "Some of its configurations had"
            yield f"{which} {words.format(_values(values))}."
    if all(not any(setup.extras.values()) for setup in setups):
        yield "Nothing else was done to it (preset=plain)."
    if any("init" in setup["started_from"] for setup in setups):
        yield "It started from the weights of an earlier model."


def _solver(setup: Setup) -> str:
    model = setup.config.get("model", {})
    if setup.config.get("optimizer") or setup["method"] in ("tcn", "network"):
        loss = " on the mean squared error" if setup.config.get("loss") and not setup.extras["loss"] else ""
        is_set = model.get("training_steps", model.get("steps"))
        decay = ", with a weight decay set by MacKay's evidence" if setup.config.get("regularization") else ""
        return f"trained by gradient{loss}{'' if is_set else ', for more steps the longer the signal'}{decay}"
    if setup["method"] == "tdnn":
        return "trained by Levenberg-Marquardt on the squared error, with Bayesian regularization"
    if setup["method"] == "event_nlms":
        return "trained by normalized least mean squares"
    ridge = "with its ridge, unless that was fixed, chosen within the training span"
    return f"solved in closed form, {ridge}" if "wiener" in setup["method"] else "solved in closed form"


def _own_keys(group: str, config: dict[str, Any]) -> Any:
    """Return a group's settings, without those that are stated elsewhere."""
    if not isinstance(node := config.get(group), dict) or group not in _OTHER_KEYS:
        return node
    ours = [*_OTHER_KEYS[group], *(_ALIASES if config.get("optimizer") else ())]
    # If a user's network has a key of its own under such a name, ours has a prefix.
    elsewhere = [f"training_{key}" if f"training_{key}" in node else key for key in ours]
    return {key: value for key, value in node.items() if key not in (*elsewhere, "_target_")}


def _values(values: Sequence[Any]) -> str:
    """Return a setting's distinct values in words: `4 or 8`, or for a group `AdamW (lr = 0.01 or 0.1)`."""
    if nodes := [value for value in values if isinstance(value, dict)]:
        kinds: dict[str, list[dict]] = {}
        for node in nodes:
            kinds.setdefault(value_label(str(node.get("_target_") or node.get("name", ""))), []).append(node)
        return " or ".join(filter(None, (_group(kind, own) for kind, own in kinds.items())))
    texts = list(dict.fromkeys("default" if value is None else value_label(cell(value)) for value in values))
    if len(texts) > _MOST_VALUES and all(isinstance(value, int | float) for value in values):
        return f"{min(values):.4g} to {max(values):.4g} ({len(texts)} values)"
    return "" if texts == ["default"] else listed(texts, "or")


def _group(kind: str, nodes: Sequence[dict[str, Any]]) -> str:
    keys = dict.fromkeys(key for node in nodes for key in node if key not in ("_target_", "name"))
    values = {key: _values([node[key] for node in nodes if key in node]) for key in keys}
    arguments = "; ".join(f"{key} = {own}" for key, own in values.items() if own)
    return f"{kind} ({arguments})" if kind and arguments else kind or arguments


def _split(split: dict[str, Any], patients: int) -> str:
    unit, train, test = split.get("unit"), split.get("train"), split.get("test")
    gap = f"{split['gap_s']:g} s" if split.get("gap_s") else "at least the longest receptive field, and 0.5 s"

    def length(amount: float) -> str:
        if unit in ("fraction", "unseen"):
            return f"{100 * amount:g} %"
        return f"{amount:g} {'s' if unit == 'seconds' else unit}"

    if unit == "recordings":
        text = "the model was fitted on the patient's other recordings"
    elif unit == "patients":
        text = f"the model was fitted on other patients ({min(split['folds'], patients)} folds)"
        if split["tune_s"]:
            text += f", and then on its first {split['tune_s']:g} s"
            text += f" (by gradient, for {split['tune_steps']} steps; in closed form, on those seconds alone)"
    elif unit == "folds":
        text = f"each of {split['folds']} blocks was scored by a model of the others, beyond a gap of {gap}"
    elif unit in ("fraction", "seconds", "beats", "unseen") and train:
        fitted = f"{'the usual beats of ' * (unit == 'unseen')}the first {length(train)}"
        scored = f"the next {length(test)}" if test else "the rest"
        text = f"the model was fitted on {fitted} and scored on {scored}, after a gap of {gap}"
    else:
        text = f"the split was by {unit}"
    return text + (f", using only the first {split['limit_s']:g} s" if split.get("limit_s") else "")


def _analysis(summary: Summary, setups: Sequence[Setup]) -> Iterator[str]:
    """State the reference, the score, how it was averaged and tested, and the versions."""
    rows, metric, bands = summary.rows, summary.metric, dict.fromkeys(setup.band for setup in setups)
    references = [f"{band.low_hz:g}–{band.high_hz:g} Hz and sampled at {band.rate} Hz" for band in bands]
    yield "Where the measured limb leads obeyed their identities, the synthesized were projected onto those."
    yield f"The reference was the measured ECG, filtered with zero phase to {'; or to '.join(references)}."
    if metric.name == "correlation":
        yield "The score was Pearson's r over the scored span, averaged over the leads."
    else:
        yield f"The score was {metric.label}, over the scored span."
    seeds = rows.seed.unique()
    yield f"Each fit {'used seed' if len(seeds) == 1 else 'was repeated with seeds'} {listed(seeds)}."
    yield "Scores were averaged within each recording, then within each patient, and then over patients."
    if len(summary.ranking) > 1 or len(summary.ranked) < len(rows):
        yield f"All choices followed the {metric.chooser_label}, on signal held back from the fit."
    yield from _tests(summary)
    libraries = sorted({*rows.get("libraries", [])} - {""})
    yield (
        f"The models were fitted with ecg2ecg {listed(rows.version.unique())}"
        f"{f' ({listed(libraries)})' if libraries else ''}, and the results analysed with ecg2ecg "
        f"{__version__} and NumPy {np.__version__}."
    )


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
    if patients >= FOR_AN_INTERVAL:
        yield "The 95 % intervals invert the test, and are not corrected."
