"""A sweep's figures. Each is None if the sweep does not vary what it shows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ecg2ecg.study.summary import Summary, best_on_validation, patient_means

# Okabe and Ito's colours. The markers tell them apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = "osD^vPX*<"
_SIZES = ["model.k", "model.hidden"]


def heat_maps(summary: Summary) -> Figure | None:
    """Test correlation by k and hidden size, for each model and front end."""
    rows = summary.ranked.reindex(columns=list(dict.fromkeys([*summary.ranked, *_SIZES])), fill_value="")
    panels = {
        f"{model}, {frontend}": patient_means(own, _SIZES)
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
        axes.set(title=title, xlabel="hidden size", ylabel="k (taps)")
    return figure


def by_electrode_count(summary: Summary) -> Figure | None:
    """Lines: each recording's best choice of that many, on validation. Dashes: the mean of all choices."""
    rows = summary.rows
    if rows.electrode_count.nunique() < 2:
        return None
    figure, axes, styles = _chart(summary, "Electrodes")
    for model, own in rows.groupby("model", sort=False):
        best = best_on_validation(own, ["electrode_count"])
        axes.plot(
            patient_means(best, ["electrode_count"]).correlation.sort_index(), label=model, **styles[model]
        )
        if len(best) < len(own):
            every = patient_means(own, ["electrode_count"]).correlation.sort_index()
            axes.plot(every, "--", linewidth=1, color=styles[model]["color"], label=f"{model}, mean of all")
    axes.set_xticks(sorted(rows.electrode_count.unique()))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def by_fit_time(summary: Summary) -> Figure:
    """One mark for each configuration; hollow for the low-pass front end."""
    figure, axes, styles = _chart(summary, "Fit time (s)")
    for (model, frontend), own in summary.ranked.groupby(["model", "frontend"], sort=False):
        means = patient_means(own, ["configuration"])
        fill = "none" if frontend == "lowpass" else "full"
        label = f"{model}, {frontend}"
        axes.plot(means.fit_s, means.correlation, linestyle="", fillstyle=fill, label=label, **styles[model])
    times = summary.ranking.fit_s
    axes.set(xscale="log", xlim=(max(times.min(), 1e-3) / 2, max(times.max(), 1e-3) * 2))
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    figure.legend(loc="outside right upper", frameon=False, fontsize="small")
    return figure


def by_trial(trials: pd.DataFrame) -> Figure | None:
    """A search's progress."""
    if trials.empty:
        return None
    figure = Figure(figsize=(7.5, 3), layout="constrained")
    axes = _plain(figure.add_subplot(xlabel="Trial", ylabel="Validation correlation"))
    axes.plot(trials.validation, "o", color=_COLOURS[0], label="each trial")
    axes.plot(trials.validation.cummax(), drawstyle="steps-post", color=_COLOURS[1], label="best so far")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def by_key(trials: pd.DataFrame) -> Figure | None:
    """Each trial's validation score against each key that was searched."""
    keys = trials.columns[2:]
    if keys.empty:
        return None
    across = min(len(keys), 3)
    down = -(-len(keys) // across)
    figure = Figure(figsize=(0.6 + 2.9 * across, 2.6 * down), layout="constrained")
    figure.supylabel("Validation correlation", fontsize="medium")
    for place, key in enumerate(keys, start=1):
        own = trials[trials[key] != ""]
        axes = _plain(
            figure.add_subplot(down, across, place, xlabel=key, sharey=next(iter(figure.axes), None))
        )
        places = pd.to_numeric(own[key], errors="coerce")
        if places.isna().any():
            names = _in_order(own[key])
            places = own[key].map(names.index)
            axes.set_xticks(range(len(names)), names, rotation=20, ha="right", parse_math=False)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif 0 < 30 * places.min() < places.max():
            axes.set_xscale("log")
        axes.plot(places, own.validation, "o", color=_COLOURS[0], alpha=0.7)
    return figure


def _in_order(values: Iterable[str]) -> list[str]:
    """Numbers by size, and then words."""
    texts = pd.Series(sorted({*values}))
    return list(texts[pd.to_numeric(texts, errors="coerce").sort_values(kind="stable").index])


def _plain(axes: Axes) -> Axes:
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _chart(summary: Summary, label: str) -> tuple[Figure, Axes, dict[object, dict]]:
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = _plain(figure.add_subplot(xlabel=label, ylabel="Test correlation"))
    styles = {
        model: {"color": _COLOURS[at % len(_COLOURS)], "marker": _MARKERS[at % len(_MARKERS)]}
        for at, model in enumerate(summary.rows.model.unique())
    }
    return figure, axes, styles
