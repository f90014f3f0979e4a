"""Vectorcardiogram loops in three planes."""

from collections.abc import Mapping
from itertools import combinations, cycle

import numpy as np
from matplotlib.figure import Figure

_AXES = ("X, left (mV)", "Y, feet (mV)", "Z, back (mV)")
_PLANES = (("Frontal", (0, 1)), ("Transverse", (0, 2)), ("Left sagittal", (2, 1)))
# Safe for colour-blind readers. The dashes tell them apart in grey.
_STYLES = (("#000000", "-"), ("#2b8fdc", "--"), ("#D55E00", ":"), ("#009E73", "-."))


def loop_figure(loops: Mapping[str, np.ndarray], *, anatomical: bool = True) -> Figure:
    """Draw each labelled `(3, samples)` loop of X, Y, Z in mV, on one scale and with the feet downward.

    Loops that are not `anatomical` hold two or three principal components instead.
    """
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    points = np.ma.masked_invalid(np.pad(np.hstack([*loops.values()]), ((0, 0), (0, 1))))
    middle = (points.min(axis=1) + points.max(axis=1)) / 2
    reach = max(0.55 * points.ptp(axis=1).max(), 0.05) * np.array([-1, 1])
    names = _AXES if anatomical else [f"Component {number} (mV)" for number in (1, 2, 3)]
    planes = _PLANES if anatomical else [("", pair) for pair in combinations(range(len(points)), 2)]
    for index, (plane, (across, up)) in enumerate(planes, 1):
        axes = figure.add_subplot(1, len(planes), index)
        axes.axhline(0, color="0.85", linewidth=0.8)
        axes.axvline(0, color="0.85", linewidth=0.8)
        for (label, loop), (colour, dashes) in zip(loops.items(), cycle(_STYLES)):
            axes.plot(loop[across], loop[up], color=colour, linestyle=dashes, linewidth=1.2, label=label)
        axes.set(title=plane, xlabel=names[across], ylabel=names[up], aspect="equal")
        axes.set(xlim=middle[across] + reach, ylim=middle[up] + (-reach if anatomical and up == 1 else reach))
        axes.locator_params(nbins=5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
