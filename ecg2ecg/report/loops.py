"""Vectorcardiogram loops in the three anatomical planes."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

_AXES = ("X, left (mV)", "Y, feet (mV)", "Z, back (mV)")
_PLANES = {"Frontal": (0, 1), "Transverse": (0, 2), "Left sagittal": (2, 1)}
# Okabe and Ito's colours. The dashes tell them apart in grey.
_STYLES = (("#000000", "-"), ("#D55E00", "--"), ("#0072B2", ":"), ("#009E73", "-."))


def loop_figure(loops: Mapping[str, np.ndarray]) -> Figure:
    """Draw each labelled `(3, samples)` loop of X, Y, Z in mV, on one scale and with the feet downward."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    points = np.ma.masked_invalid(np.hstack([*loops.values(), np.zeros((3, 1))]))
    middle = (points.min(axis=1) + points.max(axis=1)) / 2
    reach = max(0.55 * points.ptp(axis=1).max(), 0.05) * np.array([-1, 1])
    for axes, (plane, (across, up)) in zip(figure.subplots(1, 3), _PLANES.items(), strict=True):
        axes.axhline(0, color="0.85", linewidth=0.8)
        axes.axvline(0, color="0.85", linewidth=0.8)
        for (label, loop), (colour, dashes) in zip(loops.items(), cycle(_STYLES)):
            axes.plot(loop[across], loop[up], color=colour, linestyle=dashes, linewidth=1.2, label=label)
        axes.set(title=plane, xlabel=_AXES[across], ylabel=_AXES[up], aspect="equal")
        axes.set(xlim=middle[across] + reach, ylim=middle[up] + (-reach if up == 1 else reach))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
