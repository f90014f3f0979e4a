"""A figure of every channel of a recording, with what is wrong with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ecg2ecg.atomic import staged_file
from ecg2ecg.dsp.channels import ChannelReport
from ecg2ecg.errors import InputError
from ecg2ecg.recording import Recording

_COLOURS = {"surface": "#1f2937", "atrial": "#0072b2", "ventricular": "#009e73", "other": "#7b5ea7"}
_TROUBLE = "#c2410c"
_ROW_INCHES = 0.5
_COLUMNS = 3000  # more than the figure has pixels across


def plot_channels(recording: Recording, reports: Sequence[ChannelReport], path: Path) -> None:
    """Draw one row for each channel, scaled to its own range, in the format of the extension."""
    if path.suffix.lower()[1:] not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell an image format from {path.name!r}. End it in .png, .svg or .pdf.")
    figure = Figure(figsize=(13, min(0.8 + _ROW_INCHES * len(reports), 100)), layout="constrained")
    axes = figure.subplots()
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "parse_math": False}
    for row, (signal, unit, report) in enumerate(
        zip(recording.signals, recording.units, reports, strict=True)
    ):
        low, high = report.range
        index, values = _outline(signal)
        height = 0.0 if "flat" in report.problems else 0.85 / (high - low)
        trace = row - (values - (low + high) / 2) * height
        axes.plot(recording.start + index / recording.rate, trace, color=_COLOURS[report.kind], linewidth=0.6)
        findings = "\n".join(filter(None, [f"{low:z.3g} to {high:z.3g} {unit}", ", ".join(report.problems)]))
        axes.text(-0.008, row, report.name, ha="right", color=_COLOURS[report.kind], **beside)
        axes.text(1.008, row, findings, size=8, color=_TROUBLE if report.problems else "dimgray", **beside)
    axes.set(
        xlim=(recording.start, recording.stop), ylim=(len(reports) - 0.4, -0.6), yticks=[], xlabel="Time (s)"
    )
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.grid(axis="x", linewidth=0.3)
    with staged_file(path) as staged:
        figure.savefig(staged, dpi=130)


def _outline(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and greatest value in each column of the figure, so that thinning loses no spike."""
    starts = np.arange(0, len(signal), max(len(signal) // _COLUMNS, 1))
    extremes = np.column_stack([np.fmin.reduceat(signal, starts), np.fmax.reduceat(signal, starts)])
    return starts.repeat(2), extremes.ravel()
