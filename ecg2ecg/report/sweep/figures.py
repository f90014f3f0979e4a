"""A sweep's figures. A function returns None if the sweep does not vary what its figure shows."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ecg2ecg.leads import LEADS
from ecg2ecg.study.analysis.labels import configuration_label, counted, key_label, model_label, value_label
from ecg2ecg.study.analysis.means import best_on_validation, means_with_spread, patient_means, patient_scores
from ecg2ecg.study.analysis.metric import CORRELATION, Metric
from ecg2ecg.study.analysis.statistics import FOR_AN_INTERVAL
from ecg2ecg.study.results import read_job
from ecg2ecg.study.summary import Summary

# Okabe and Ito's colours. The markers tell them apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "osD^vPX*<"
MOST_VECTORS = 500  # More marks or cells than this are drawn as pixels, or the page would be slow to open.
_MOST_CONFIGURATIONS = 8  # of one model, side by side


def leading_configurations(summary: Summary) -> list[str]:
    """Return each model's best configuration on validation, or of a single model its best few."""
    if "model" in summary.settings and summary.settings.model.nunique() > 1:
        return list(summary.settings.model.drop_duplicates().index)
    return list(summary.settings.index[:_MOST_CONFIGURATIONS])


def with_details(rows: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Add the column `details`: what each row's file holds of its leads, waveform and influence, if any."""
    studies, kept = rows.get("study", [""] * len(rows)), ("leads", "waveform", "influence")
    jobs = (read_job(folder / study, job) for study, job in zip(studies, rows.job, strict=True))
    return rows.assign(details=[{key: job[key] for key in kept if job.get(key)} for job in jobs])


def median_fits(summary: Summary, leading: pd.DataFrame) -> pd.DataFrame:
    """Return each model's fit of one recording: that of the best configuration's median patient."""
    rows = leading[["waveform" in details for details in leading.details]]
    if rows.empty:
        return rows
    best = rows[rows.configuration == rows.configuration.iloc[0]]
    scores = patient_scores(best, ["configuration"])[summary.metric.name].droplevel(0).sort_values()
    own = best[best.patient == scores.index[(len(scores) - 1) // 2]].sort_values(summary.metric.name)
    chosen = own.iloc[(len(own) - 1) // 2]
    alike = [name for name in ("recording", "seed", "fold") if name in rows]
    return rows[(rows[alike] == chosen[alike]).all(axis=1)].drop_duplicates("model")


def waveforms(summary: Summary, fits: pd.DataFrame) -> Figure | None:
    """Draw each fit's synthesized ECG over the measured one: a row for each fit, a column for each lead."""
    if fits.empty:
        return None
    waves = [details["waveform"] for details in fits.details]
    signals = [np.array([wave["measured"], wave["synthesized"]], dtype=float) / 1000 for wave in waves]
    leads = list(dict.fromkeys(lead for wave in waves for lead in wave["leads"]))
    seconds = max(own.shape[2] / wave["rate"] for own, wave in zip(signals, waves, strict=True))
    height = 1.25 * max(np.ptp(own[0]) for own in signals) or 1
    figure = Figure(figsize=(10, 0.9 + 1.1 * len(waves)), layout="constrained")
    axes = figure.add_subplot(frame_on=False)
    for row, (own, wave) in enumerate(zip(signals, waves, strict=True)):
        for lead, pair in zip(wave["leads"], own.swapaxes(0, 1), strict=True):
            time = 1.06 * seconds * leads.index(lead) + np.arange(pair.shape[1]) / wave["rate"]
            measured, synthesized = pair - row * height
            lines = axes.plot(time, measured, "black", time, synthesized, _COLOURS[1], linewidth=0.9)
    bar, corner = float(f"{height / 3:.1g}"), axes.get_ylim()[0]
    axes.plot([-0.05, -0.05, 0.45], [corner + bar, corner, corner], "0.4", linewidth=1.5)
    scale = _literal(f"0.5 s, {bar:g} mV. {fits.recording.iloc[0]}, from {waves[0]['start']:.1f} s")
    axes.text(0.5, corner, scale, color="0.4", fontsize="small", va="center")
    axes.set_xticks(seconds * (1.06 * np.arange(len(leads)) + 0.5), map(_literal, leads))
    labels = [wrapped(summary.label(name), 18) for name in fits.configuration]
    axes.set_yticks(-height * np.arange(len(waves)), labels)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.margins(x=0.01)
    figure.legend(lines, ["Measured", "Synthesized"], loc="outside lower right", ncols=2, frameon=False)
    return figure


def by_patient(summary: Summary) -> Figure | None:
    """Draw each patient's test score as a line across the leading configurations."""
    names = leading_configurations(summary)
    rows = summary.ranked[summary.ranked.configuration.isin(names)]
    scores = patient_scores(rows, ["configuration"])[summary.metric.name].unstack().loc[names]
    if scores.size < 2:
        return None
    figure, axes = _chart("", summary.metric.label, width=max(7.5, 1.5 + 1.15 * len(names)))
    places = np.arange(len(names))
    if len(scores.columns) <= len(_COLOURS):
        for patient, style in _styles(scores.columns).items():
            axes.plot(places, scores[patient], linewidth=1, markersize=4, label=_literal(patient), **style)
    else:
        lines = axes.plot(places, scores.to_numpy(), ".-", color="0.6", linewidth=0.6, alpha=0.7)
        lines[0].set_label(f"Each of {len(lines)} patients")
    axes.plot(places, scores.mean(axis=1), "_", color="black", markersize=30, mew=2.5, label="Mean")
    axes.set_xticks(places, [wrapped(summary.label(name), 16) for name in names], fontsize="small")
    axes.set_xlim(-0.4, len(names) - 0.6)
    return _with_legend(figure)


def by_lead(summary: Summary, leading: pd.DataFrame) -> Figure | None:
    """Draw the leading configurations' score in each lead. It is r, unless the metric is measured by lead."""
    metric = summary.metric if summary.metric.name in ("rmse_uv", "amplitude_ratio") else CORRELATION
    cells = [
        (row.configuration, row.patient, row.recording, lead, scores.get(metric.name))
        for row in leading.itertuples()
        for lead, scores in row.details.get("leads", {}).items()
    ]
    if not cells:
        return None
    rows = pd.DataFrame(cells, columns=["configuration", "patient", "recording", "lead", "score"])
    leads = [lead for lead in dict.fromkeys([*LEADS, *rows.lead]) if lead in {*rows.lead}]
    scores = patient_means(rows.astype({"score": float}), ["configuration", "lead"]).score
    figure, axes = _chart("Lead (patients)", metric.label)
    for name, style in _styles(rows.configuration).items():
        own = scores[name].reindex(leads).to_numpy()
        axes.plot(own, linestyle="", markersize=6, label=wrapped(summary.label(name), 30), **style)
    patients = rows.groupby("lead").patient.nunique()
    axes.set_xticks(range(len(leads)), [_literal(f"{lead}\n({patients[lead]})") for lead in leads])
    axes.set_xlim(-0.5, len(leads) - 0.5)
    return _with_legend(figure)


def influence_map(summary: Summary, folder: Path) -> Figure | None:
    """Draw the inputs and delays that the best model uses, as the mean over each recording's best fit."""
    model = summary.rows_of(summary.best).model.iloc[0]
    rows = summary.rows[summary.rows.model == model].sort_values("validation", ascending=False, kind="stable")
    details = with_details(rows.drop_duplicates("recording"), folder).details
    if not (fits := [own["influence"] for own in details if "influence" in own]):
        return None
    means = influence_means(fits)
    figure = Figure(figsize=(7.5, 1.3 + 0.2 * len(means)), layout="constrained")
    axes, delays = figure.add_subplot(), means.columns.to_numpy(dtype=float)
    half_step = (delays[1] - delays[0]) / 2 if len(delays) > 1 else 4
    edges = np.append(delays - half_step, delays[-1] + half_step)
    mesh = axes.pcolormesh(edges, np.arange(len(means) + 1) - 0.5, 100 * means, cmap="Blues", vmin=0)
    axes.axvline(0, color="0.4", linewidth=0.8, linestyle=":")
    axes.set_yticks(range(len(means)), map(_literal, means.index), fontsize="small")
    detail = f"{counted(len(fits), 'fit')}, window up to {max(fit['window_ms'] for fit in fits):.0f} ms"
    axes.set_title(_literal(f"{model_label(model)} ({detail})"), fontsize="small")
    axes.set_xlabel("Delay from the input to the ECG (ms); below zero, the model looks ahead")
    figure.colorbar(mesh, label="Change (%)", aspect=2 * len(means) + 4, pad=0.02)
    return figure


def influence_means(fits: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the mean change by input and delay, over the fits that have that input.

    The delays are those of the fit that reaches furthest. Beyond its own reach, a fit changes nothing.
    """
    delays = max((fit["delays_ms"] for fit in fits), key=len)
    changes = [
        pd.Series(np.interp(delays, fit["delays_ms"], own, left=0, right=0), delays, name=name)
        for fit in fits
        for name, own in fit["inputs"].items()
    ]
    return pd.DataFrame(changes).groupby(level=0, sort=False).mean()


def by_electrode_count(summary: Summary) -> Figure | None:
    """Draw the score of each recording's best fit on validation, by the number of its electrodes.

    The bars are 95 % intervals, or the range of the patients where they are too few for one. A dashed line
    is the mean of all the fits.
    """
    rows, metric = summary.rows, summary.metric
    if rows.electrode_count.nunique() < 2 or metric.name == "electrode_count":
        return None
    figure, axes = _chart("Electrodes", metric.label)
    styles = _styles(rows.model)
    for place, (model, style) in enumerate(styles.items()):
        own, label = rows[rows.model == model], _literal(model_label(model))
        best = best_on_validation(own, ["electrode_count"], metric)
        means = means_with_spread(best, "electrode_count", metric.name).sort_index()
        counts = means.index + 0.06 * (place - (len(styles) - 1) / 2)  # Side by side, so that all bars show.
        axes.plot(counts, means[metric.name], label=label, **style)
        enough = means.patients >= FOR_AN_INTERVAL
        axes.vlines(counts[enough], means.low[enough], means.high[enough], style["color"])
        axes.vlines(counts[~enough], means.lowest[~enough], means.highest[~enough], style["color"], "dotted")
        if len(best) < len(own):
            every = patient_means(own, ["electrode_count"])[metric.name].sort_index()
            axes.plot(counts, every, "--", linewidth=1, color=style["color"], label=f"{label}, mean of all")
    axes.set_xticks(sorted(rows.electrode_count.unique()))
    return _with_legend(figure)


def by_fit_time(summary: Summary) -> Figure | None:
    """Draw each configuration's test score against its fit time."""
    return _by_cost(summary, "fit_s", "Fit time (s)", summary.metric.name, summary.metric.label)


def by_size(summary: Summary) -> Figure | None:
    """Draw each configuration's effective number of weights against the number that it has."""
    return _by_cost(summary, "parameters", "Weights", "gamma", "Effective weights, γ")


def _by_cost(summary: Summary, cost: str, xlabel: str, score: str, ylabel: str) -> Figure | None:
    """Draw a mark for each configuration, by its cost on a logarithmic axis. Low-pass marks are hollow."""
    means = summary.ranking.reindex(columns=[*{cost, score}]).dropna()
    if len(means := means[means[cost] > 0]) < 2:
        return None
    figure, axes = _chart(xlabel, ylabel)
    kinds = summary.ranked.groupby("configuration", sort=False)[["model", "frontend"]].first()
    styles, has_front_ends = _styles(kinds.model[summary.ranking.index]), kinds.frontend.nunique() > 1
    for (model, frontend), own in means.join(kinds).groupby(["model", "frontend"], sort=False):
        fill = "none" if has_front_ends and frontend == "lowpass" else "full"
        label = configuration_label({"model": str(model), "frontend": str(frontend) * has_front_ends})
        style: dict[str, Any] = styles[model] | {"fillstyle": fill, "rasterized": len(means) > MOST_VECTORS}
        axes.plot(own[cost], own[score], linestyle="", label=_literal(label), **style)
    if score == "gamma":
        weights = np.geomspace(means[cost].min() / 2, means[cost].max() * 2)
        axes.plot(weights, weights, ":", color="0.4", label="All the weights", scaley=False)
        axes.set_ylim(0, 1.2 * means[score].max())
    axes.set(xscale="log", xlim=(means[cost].min() / 2, means[cost].max() * 2))
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return _with_legend(figure)


def by_trial(trials: pd.DataFrame, metric: Metric) -> Figure | None:
    """Draw a search's progress."""
    if trials.empty:
        return None
    figure, axes = _chart("Trial", metric.chooser_label)
    best = trials.validation.cummax() if metric.chooser_sign > 0 else trials.validation.cummin()
    axes.plot(trials.validation, "o", color=_COLOURS[0], label="Each trial")
    axes.plot(best, drawstyle="steps-post", color=_COLOURS[1], label="Best so far")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _with_legend(figure)


def by_key(trials: pd.DataFrame, metric: Metric) -> Figure | None:
    """Draw each trial's validation score against each key that was searched."""
    keys = trials.columns[2:]
    if keys.empty:
        return None
    across = min(len(keys), 3)
    down = -(-len(keys) // across)
    figure = Figure(figsize=(0.6 + 2.9 * across, 2.6 * down), layout="constrained")
    figure.supylabel(_literal(metric.chooser_label), fontsize="medium")
    for place, key in enumerate(keys, start=1):
        own = trials[trials[key] != ""]
        axes = _plain(figure.add_subplot(down, across, place, sharey=next(iter(figure.axes), None)))
        axes.set_xlabel(key_label(key).capitalize())
        places = pd.to_numeric(own[key], errors="coerce")
        if places.isna().any():
            names = in_order(own[key])
            places = own[key].map(names.index)
            axes.set_xticks(
                range(len(names)), map(value_label, names), rotation=20, ha="right", parse_math=False
            )
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif 0 < 30 * places.min() < places.max():
            axes.set_xscale("log")
        axes.plot(places, own.validation, "o", color=_COLOURS[0], alpha=0.7)
    return figure


def in_order(values: Iterable[str]) -> list[str]:
    """Sort the distinct values: numbers by size, and then words."""
    texts = pd.Series(sorted({*values}))
    return list(texts[pd.to_numeric(texts, errors="coerce").sort_values(kind="stable").index])


def _plain(axes: Axes) -> Axes:
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _chart(xlabel: str, ylabel: str, width: float = 7.5) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, 3.2), layout="constrained")
    axes = _plain(figure.add_subplot(xlabel=xlabel, ylabel=_literal(ylabel)))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5, 10)))
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside right upper", frameon=False, fontsize="small", markerscale=0.8)
    return figure


def _styles(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    """Give each distinct name a colour and a marker."""
    return {
        name: {"color": _COLOURS[at % len(_COLOURS)], "marker": _MARKERS[at % len(_MARKERS)]}
        for at, name in enumerate(dict.fromkeys(names))
    }


def wrapped(text: str, width: int) -> str:
    return _literal(textwrap.fill(text, width, break_on_hyphens=False))


def _literal(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")
