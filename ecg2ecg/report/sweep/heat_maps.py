"""A grid's scores as heat maps, over the keys that were swept."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ecg2ecg.report.sweep.figures import MOST_VECTORS, in_order, wrapped
from ecg2ecg.report.sweep.tables import score_texts
from ecg2ecg.study.analysis.labels import configuration_label, key_label, value_label
from ecg2ecg.study.analysis.means import patient_means, subset_rows
from ecg2ecg.study.analysis.metric import Metric
from ecg2ecg.study.summary import Summary

_MOST_SUBSETS = 10  # the best on validation
_MOST_VALUES = 12  # that an axis names. With more, the cells are too small for their scores.
_CHOSEN = "best of each recording"


class _Panel(NamedTuple):
    """`cells` has a row for each, the best on validation first. `keys` run across, and then up."""

    title: str
    cells: pd.DataFrame
    keys: list[str]


def heat_maps(summary: Summary) -> Figure | None:
    """Draw the test score over the two keys that have the most values, for each model and front end.

    Each cell shows its best configuration on validation. Electrode subsets take the place of a second key,
    or else get a panel each, for the best model. A search, which leaves most cells empty, has no such figure.
    """
    if "trial" in summary.rows or not (panels := list(_panels(summary))):
        return None
    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    rows = max(panel.cells[panel.keys[1]].nunique() if panel.keys[1:] else 1 for panel in panels)
    size = 1.2 + 3.3 * across, (1.2 + 0.28 * min(rows, _MOST_VALUES)) * down + 0.3
    figure = Figure(figsize=size, layout="constrained")
    scores = np.concatenate([panel.cells[summary.metric.name] for panel in panels])
    least = 0.05 * np.abs(scores).max() or 1  # Tiny differences are not to look large.
    colours = Normalize(scores.min(), max(scores.max(), scores.min() + least))
    for place, panel in enumerate(panels, start=1):
        _draw(figure.add_subplot(down, across, place), panel, summary.metric, colours)
    figure.suptitle(
        wrapped(f"{summary.metric.label}. The frame marks the best on validation.", 70), size="medium"
    )
    return figure


def _panels(summary: Summary) -> Iterator[_Panel]:
    metric, keys = summary.metric, [key for key in summary.settings if key not in ("model", "frontend")]
    settings = summary.rows.groupby("configuration")[["model", "frontend", *keys]].first()
    chosen = summary.ranking[[metric.name]].join(settings).assign(inputs=_CHOSEN)
    by_subset = chosen[:0]
    if len(subset_rows(summary.rows)):
        by_subset = metric.best_first(patient_means(summary.rows, ["configuration", "inputs"]))
        by_subset = by_subset[[metric.name]].reset_index("inputs").join(settings)
    for place, (_, own) in enumerate(chosen.groupby(["model", "frontend"], sort=False)):
        named = [key for key in ("model", "frontend") if key == "model" or key in summary.settings]
        title = configuration_label(own[named].iloc[0].to_dict())
        counts = own[keys].nunique().sort_values(ascending=False, kind="stable")
        swept = list(counts.index[counts > 1][:2])
        subsets = by_subset[by_subset.index.isin(own.index) & ("electrodes.size" not in swept)]
        names = subsets.inputs.unique()[:_MOST_SUBSETS]
        if len(swept) == 1 and len(names):
            own, swept = pd.concat([own, subsets[subsets.inputs.isin(names)]]), [*swept, "inputs"]
        if swept:
            yield _Panel(title, own.drop_duplicates(swept), swept)
        for name in names if place == 0 and swept and "inputs" not in swept else ():
            yield _Panel(f"{title}: {name}", subsets[subsets.inputs == name].drop_duplicates(swept), swept)


def _draw(axes: Axes, panel: _Panel, metric: Metric, colours: Normalize) -> None:
    cells, scores = panel.cells, panel.cells[metric.name]
    values = [in_order(cells[key]) for key in panel.keys]
    places = [cells[key].map(own.index).to_numpy() for key, own in zip(panel.keys, values, strict=True)]
    across, up = places[0], places[1] if places[1:] else 0 * places[0]
    grid = np.full((up.max() + 1, across.max() + 1), np.nan)
    grid[up, across] = scores
    shades = "Blues_r" if metric.sign < 0 else "Blues"  # Darker is better.
    edges = (np.arange(size + 1) - 0.5 for size in grid.shape[::-1])
    mesh = axes.pcolormesh(*edges, grid, cmap=shades, norm=colours, rasterized=grid.size > MOST_VECTORS)
    if cells.inputs.iloc[0] == _CHOSEN:
        axes.add_patch(Rectangle((across[0] - 0.45, up[0] - 0.45), 0.9, 0.9, fill=False, ec="#D55E00", lw=2))
    if max(grid.shape) <= _MOST_VALUES:
        style: dict = {"ha": "center", "va": "center", "size": min(9, 55 / grid.shape[1]), "in_layout": False}
        texts = score_texts(scores, metric.name)
        for x, y, text, shade in zip(across, up, texts, mesh.to_rgba(scores), strict=True):
            axes.text(x, y, text, color="white" if shade[1] < 0.6 else "black", **style)
    else:
        axes.figure.colorbar(mesh, label=metric.label)
    axes.set(yticks=[], facecolor="0.8")  # An empty cell is grey.
    for axis, key, own in zip((axes.xaxis, axes.yaxis), panel.keys, values, strict=False):
        ticks = range(0, len(own), -(-len(own) // _MOST_VALUES))
        axis.set_ticks(ticks, [wrapped(value_label(own[at]), 24) for at in ticks], fontsize="small")
        axis.set_label_text(key_label(key).capitalize())
    axes.set_title(wrapped(panel.title, 36), fontsize="medium")
