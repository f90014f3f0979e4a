"""A sweep's figures. A function returns None if the sweep does not vary what its figure shows."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ecg2ecg.study.analysis.labels import counted, key_label, model_label, setting_label, value_label
from ecg2ecg.study.analysis.means import best_on_validation, means_with_spread, patient_means, patient_scores
from ecg2ecg.study.analysis.statistics import ALPHA, fewest_patients
from ecg2ecg.study.summary import Summary

# Okabe and Ito's colours. The markers tell them apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "osD^vPX*<"
_SIZES = ["model.k", "model.hidden"]
_MOST_COLUMNS = 8  # of configurations side by side


def by_patient(summary: Summary) -> Figure | None:
    """Draw each patient's test correlation as a line across the leading configurations."""
    if len(names := leading_configurations(summary)) < 2:
        return None
    scores = patient_scores(summary.ranked, ["configuration"]).correlation.unstack().loc[names]
    figure, axes = _chart(width=max(7.5, 1.5 + 1.15 * len(names)))
    places = np.arange(len(names))
    if len(scores.columns) <= len(_COLOURS):
        for patient, style in _styles(scores.columns).items():
            axes.plot(places, scores[patient], linewidth=1, markersize=4, label=_literal(patient), **style)
    else:
        lines = axes.plot(places, scores.to_numpy(), ".-", color="0.6", linewidth=0.6, alpha=0.7)
        lines[0].set_label(f"Each of {len(lines)} patients")
    axes.plot(places, scores.mean(axis=1), "_", color="black", markersize=30, mew=2.5, label="Mean")
    axes.set_xticks(places, [_wrapped(summary.label(name), 16) for name in names], fontsize="small")
    axes.set_xlim(-0.4, len(names) - 0.6)
    figure.legend(loc="outside right upper", frameon=False, markerscale=0.8)
    return figure


def leading_configurations(summary: Summary) -> list[str]:
    """Return each model's best configuration on validation, or of a single model its best few."""
    models = summary.rows.groupby("configuration").model.first()[summary.ranking.index]
    return list(models.drop_duplicates().index if models.nunique() > 1 else models.index[:_MOST_COLUMNS])


def influence_maps(panels: Mapping[str, Sequence[dict[str, Any]]]) -> Figure | None:
    """Draw the inputs and delays that models use. A panel is the mean of what `input_influence` returned."""
    if not panels:
        return None
    maps = {title: influence_means(fits) for title, fits in panels.items()}
    heights = [1.1 + 0.2 * len(means) for means in maps.values()]
    figure = Figure(figsize=(7.5, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(maps), height_ratios=[len(means) + 1 for means in maps.values()])
    for place, (title, means) in enumerate(maps.items()):
        axes, delays = figure.add_subplot(grid[place]), means.columns.to_numpy(dtype=float)
        half_step = (delays[1] - delays[0]) / 2 if len(delays) > 1 else 4
        extent = (delays[0] - half_step, delays[-1] + half_step, len(means) - 0.5, -0.5)
        image = axes.imshow(
            100 * means, cmap="Blues", vmin=0, aspect="auto", extent=extent, interpolation="nearest"
        )
        axes.axvline(0, color="0.4", linewidth=0.8, linestyle=":")
        axes.set_yticks(range(len(means)), map(_literal, means.index), fontsize="small")
        detail = f"{counted(len(panels[title]), 'fit')}, window {panels[title][0]['window_ms']:.0f} ms"
        axes.set_title(_literal(f"{title} ({detail})"), fontsize="small")
        figure.colorbar(image, label="Change (%)", aspect=2 * len(means) + 4, pad=0.02)
    axes.set_xlabel("Delay from the input to the ECG (ms); below zero, the model looks ahead")
    return figure


def influence_means(fits: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the mean change by input and delay, over the fits that have that input."""
    changes = [pd.DataFrame(fit["inputs"], index=fit["delays_ms"]).T for fit in fits]
    return pd.concat(changes).groupby(level=0, sort=False).mean().sort_index(axis=1)


def heat_maps(summary: Summary) -> Figure | None:
    """Draw the test correlation by k and hidden size, for each model and front end."""
    rows = summary.ranked.reindex(columns=list(dict.fromkeys([*summary.ranked, *_SIZES])), fill_value="")
    panels = {
        _model_and_front_end(model, frontend): patient_means(own, _SIZES)
        for (model, frontend), own in rows.groupby(["model", "frontend"], sort=False)
        if len(own[_SIZES].drop_duplicates()) > 1
    }
    if not panels or "trial" in rows:  # A search leaves most of such a grid empty.
        return None
    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    figure = Figure(figsize=(3.4 * across, 3 * down), layout="constrained")
    scores = np.concatenate([means.correlation for means in panels.values()])
    low, high = scores.min(), max(scores.max(), scores.min() + 0.05)
    for place, (title, means) in enumerate(panels.items(), start=1):
        ks, sizes = (_in_order(means.index.get_level_values(key)) for key in _SIZES)
        grid = means.correlation.unstack().reindex(index=ks, columns=sizes).to_numpy()
        axes = figure.add_subplot(down, across, place)
        axes.imshow(grid, cmap="Blues", vmin=low, vmax=high, aspect="auto", origin="lower")
        for (k, size), score in means.correlation.items():
            colour = "white" if score - low > 0.55 * (high - low) else "black"
            frame = {"fill": False, "edgecolor": colour} if (k, size) == means.validation.idxmax() else None
            axes.text(
                sizes.index(size), ks.index(k), f"{score:.2f}", c=colour, ha="center", va="center", bbox=frame
            )
        axes.set_xticks(range(len(sizes)), [size or "–" for size in sizes])
        axes.set_yticks(range(len(ks)), [k or "–" for k in ks])
        axes.set(xlabel="Hidden units", ylabel="Taps (k)")
        axes.set_title(_wrapped(title, 32), fontsize="medium")
    return figure


def by_electrode_count(summary: Summary) -> Figure | None:
    """Draw the score of each recording's best fit on validation, by the number of its electrodes.

    The bars are 95 % intervals, or the range of the patients where they are too few for one. A dashed line
    is the mean of all the fits.
    """
    rows = summary.rows
    if rows.electrode_count.nunique() < 2:
        return None
    figure, axes = _chart("Electrodes")
    styles = _styles(rows.model)
    for place, (model, style) in enumerate(styles.items()):
        own, label = rows[rows.model == model], _literal(model_label(model))
        best = best_on_validation(own, ["electrode_count"])
        means = means_with_spread(best, "electrode_count").sort_index()
        counts = means.index + 0.06 * (place - (len(styles) - 1) / 2)  # Side by side, so that all bars show.
        axes.plot(counts, means.correlation, label=label, **style)
        enough = means.patients >= fewest_patients(ALPHA)
        axes.vlines(counts[enough], means.low[enough], means.high[enough], style["color"])
        axes.vlines(counts[~enough], means.lowest[~enough], means.highest[~enough], style["color"], "dotted")
        if len(best) < len(own):
            every = patient_means(own, ["electrode_count"]).correlation.sort_index()
            axes.plot(counts, every, "--", linewidth=1, color=style["color"], label=f"{label}, mean of all")
    axes.set_xticks(sorted(rows.electrode_count.unique()))
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    return figure


def by_fit_time(summary: Summary) -> Figure:
    """Draw each configuration's test correlation against its fit time. Low-pass marks are hollow."""
    figure, axes = _chart("Fit time (s)")
    styles = _styles(summary.rows.model)
    for (model, frontend), own in summary.ranked.groupby(["model", "frontend"], sort=False):
        means = patient_means(own, ["configuration"])
        fill = "none" if frontend == "lowpass" else "full"
        label = _literal(_model_and_front_end(model, frontend))
        axes.plot(means.fit_s, means.correlation, linestyle="", fillstyle=fill, label=label, **styles[model])
    times = summary.ranking.fit_s
    axes.set(xscale="log", xlim=(max(times.min(), 1e-3) / 2, max(times.max(), 1e-3) * 2))
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    return figure


def by_trial(trials: pd.DataFrame) -> Figure | None:
    """Draw a search's progress."""
    if trials.empty:
        return None
    figure = Figure(figsize=(7.5, 3), layout="constrained")
    axes = _plain(figure.add_subplot(xlabel="Trial", ylabel="Validation correlation"))
    axes.plot(trials.validation, "o", color=_COLOURS[0], label="Each trial")
    axes.plot(trials.validation.cummax(), drawstyle="steps-post", color=_COLOURS[1], label="Best so far")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def by_key(trials: pd.DataFrame) -> Figure | None:
    """Draw each trial's validation score against each key that was searched."""
    keys = trials.columns[2:]
    if keys.empty:
        return None
    across = min(len(keys), 3)
    down = -(-len(keys) // across)
    figure = Figure(figsize=(0.6 + 2.9 * across, 2.6 * down), layout="constrained")
    figure.supylabel("Validation correlation", fontsize="medium")
    for place, key in enumerate(keys, start=1):
        own = trials[trials[key] != ""]
        axes = _plain(figure.add_subplot(down, across, place, sharey=next(iter(figure.axes), None)))
        axes.set_xlabel(key_label(key).capitalize())
        places = pd.to_numeric(own[key], errors="coerce")
        if places.isna().any():
            names = _in_order(own[key])
            places = own[key].map(names.index)
            axes.set_xticks(
                range(len(names)), map(value_label, names), rotation=20, ha="right", parse_math=False
            )
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif 0 < 30 * places.min() < places.max():
            axes.set_xscale("log")
        axes.plot(places, own.validation, "o", color=_COLOURS[0], alpha=0.7)
    return figure


def _in_order(values: Iterable[str]) -> list[str]:
    """Sort the distinct values: numbers by size, and then words."""
    texts = pd.Series(sorted({*values}))
    return list(texts[pd.to_numeric(texts, errors="coerce").sort_values(kind="stable").index])


def _plain(axes: Axes) -> Axes:
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _chart(xlabel: str = "", width: float = 7.5) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    return figure, _plain(figure.add_subplot(xlabel=xlabel, ylabel="Test correlation"))


def _styles(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    """Give each distinct name a colour and a marker."""
    return {
        name: {"color": _COLOURS[at % len(_COLOURS)], "marker": _MARKERS[at % len(_MARKERS)]}
        for at, name in enumerate(dict.fromkeys(names))
    }


def _model_and_front_end(model: object, frontend: object) -> str:
    return f"{model_label(str(model))}, {setting_label('frontend', str(frontend))}"


def _wrapped(text: str, width: int) -> str:
    return _literal(textwrap.fill(text, width, break_on_hyphens=False))


def _literal(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")
