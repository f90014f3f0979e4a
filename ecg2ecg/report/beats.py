"""A figure of every beat's score over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecg2ecg.report.paper import FLAGGED, MEASURED, MM_PER_INCH, SYNTHESIZED, WIDTH_MM

_MOST_VECTOR_MARKS = 1000  # more become one bitmap, whose size does not grow with the recording


def beat_figure(beats: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw each beat's correlation above its RMSE. `beats` are `BeatScore`s as plain values."""
    time, correlation, rmse_uv, flagged, missed = (
        np.array([beat[key] for beat in beats], dtype=float)
        for key in ("time", "correlation", "rmse_uv", "flagged", "missed")
    )
    kinds = (
        ("Not flagged", flagged + missed == 0, "o", SYNTHESIZED),
        ("Flagged", flagged > missed, "v", FLAGGED),
        ("Missed: no synthesized beat", missed == 1, "x", MEASURED),
    )
    many = len(beats) > _MOST_VECTOR_MARKS
    figure = Figure(figsize=(WIDTH_MM / MM_PER_INCH, 2.7))
    margins = {"left": 0.065, "right": 0.99, "top": 0.87, "bottom": 0.15, "hspace": 0.15}
    above, below = figure.subplots(2, sharex=True, gridspec_kw=margins)
    for axes, values, title in ((above, correlation, "Correlation"), (below, rmse_uv, "RMSE (µV)")):
        for label, chosen, marker, colour in kinds:
            size = 1.5 if many and marker == "o" else 4.5
            style = {"color": colour, "markersize": size, "rasterized": many}
            axes.plot(time[chosen], values[chosen], marker, label=f"{label} ({chosen.sum()})", **style)
        axes.set_ylabel(title, size=8)
        axes.tick_params(labelsize=8)
        axes.locator_params(axis="y", nbins=4)
        axes.grid(axis="y", color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    expected = np.array([beat.get("expected_r") for beat in beats], dtype=float)
    if np.isfinite(expected).any():
        shade = {"color": "0.88", "linewidth": 0, "zorder": 0, "rasterized": many}
        above.fill_between(time, expected, step="mid", label="Expected r", **shade)
    above.set_ylim(np.fmin.reduce(correlation, initial=0) - 0.08, 1.08)
    below.set_ylim(0, 1.1 * np.fmax.reduce(rmse_uv, initial=1))
    below.set_xlabel("Time (s)", size=8)
    below.ticklabel_format(style="plain", useOffset=False)
    figure.legend(*above.get_legend_handles_labels(), loc="upper left", ncols=4, frameon=False, fontsize=8)
    return figure
