"""`report.html` for one fit or one evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ecg2ecg.correction.sight import describe_sight
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.evaluation.results import load_results
from ecg2ecg.leads import INDEPENDENT_LEADS, VCG_MATRICES
from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.report.loops import loop_figure
from ecg2ecg.report.page import number, write_page
from ecg2ecg.report.paper import FLAGGED, MEASURED, MM_PER_INCH, SYNTHESIZED, WIDTH_MM, Strip, paper_figure
from ecg2ecg.trust.verdict import GOOD, POOR

_QRS_LEAD_S = 0.12  # a QRS complex begins no earlier than this before its beat's time
_MOST_VECTOR_MARKS = 1000  # more become one bitmap, whose size does not grow with the recording


def write_report(folder: Path) -> None:
    """Write `report.html` from the results that the folder holds."""
    metrics, exhibits = load_results(folder)
    beats = metrics["scores"]["beats"] if metrics["scores"] else []
    times = np.array([beat["time"] for beat in beats])
    strip, extremes = exhibits.pop("strip", None), []
    loops, pca_leads = None, None
    for key, cut in exhibits.items():
        index = np.abs(times - (cut.start + cut.stop) / 2).argmin()
        title = f"{key.capitalize()}: {times[index]:.1f} s, r = {number(beats[index]['correlation'], 3)}"
        extremes.append(Strip.of(cut, title))
        if key == "typical":
            before, _, after = np.pad(times, 1, constant_values=(-np.inf, np.inf))[index : index + 3]
            loops, pca_leads = _loops(cut, before + _QRS_LEAD_S, after - _QRS_LEAD_S)
    write_page(
        folder / "report.html",
        "patient.html",
        **{"rivals": None} | metrics,
        sight=describe_sight(metrics.get("sees")) if metrics["correlation"] is not None else [],
        band=PASSBANDS[metrics["model"].get("band", MONITOR.name)],
        limits={"good": GOOD, "poor": POOR},
        strip=strip and paper_figure([Strip.of(strip)]),
        extremes=extremes and paper_figure(extremes),
        timeline=beats and _beat_figure(beats),
        loops=loops,
        pca_leads=pca_leads,
    )


def _loops(beat: ComparedBlock, start: float, stop: float) -> tuple[Figure | None, list[str] | None]:
    """Draw a beat's loops by inverse Dower, or else by PCA, in which case its leads are returned too."""
    pair, time = np.stack([beat.measured.signals, beat.synthesized]), beat.measured.time
    pair = pair[..., (time > start) & (time < stop) & np.isfinite(pair).all(axis=0).any(axis=0)]
    rows = {name: row for row, name in enumerate(beat.measured.names) if np.isfinite(pair[:, row]).all()}
    if len(rows) < 2 or pair.shape[-1] < 2:
        return None, None
    anatomical = rows.keys() >= set(INDEPENDENT_LEADS)
    leads = list(INDEPENDENT_LEADS if anatomical else rows)
    samples = np.arange(pair.shape[-1])
    smooth = CubicSpline(samples, pair[:, [rows[lead] for lead in leads]], axis=-1)
    pair = smooth(np.arange(0, samples[-1], 0.25))
    matrix = VCG_MATRICES["dower"] if anatomical else np.linalg.eigh(np.cov(pair[0]))[1].T[::-1][:3]
    loops = dict(zip(("Measured", "Synthesized"), matrix @ pair, strict=True))
    return loop_figure(loops, anatomical=anatomical), None if anatomical else leads


def _beat_figure(beats: Sequence[Mapping[str, Any]]) -> Figure:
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
