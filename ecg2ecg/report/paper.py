"""ECG paper, true to scale, with the electrograms beneath on the same time axis.

A figure has one pair of axes, which fills it. Their unit is the millimetre, from the top left corner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.verdict import GOOD

MM_PER_INCH = 25.4
WIDTH_MM = 272
STRIP_S = 10

# In grey, the measured trace is thin and black, and the synthesized one wide and pale.
MEASURED, SYNTHESIZED, FLAGGED = "#000000", "#2b8fdc", "#c24a00"
_BENEATH: dict[str, Any] = {"color": SYNTHESIZED, "linewidth": 1.3}
_ALONE: dict[str, Any] = {"color": "#0b5394", "linewidth": 0.8}  # with no measured trace on top
_DOUBTED = "#9aa1ab"  # takes the place of either blue where a beat is flagged
_BAND, _EGM, _QUIET = "#8cc4ef", "#2a323c", "#55606e"
_GRID = ((1, "#fae3e1", 0.3), (5, "#eeb4b0", 0.5))  # spacing, colour, width

_LEFT, _SIGNAL_LEFT, _RIGHT = 1, 21, 271
_TRACES_MM = 147  # the most that the ECG and the electrograms take together, so that a sheet fits a page
_CLOSEST = 0.7  # of the spacing at which two rows just touch: as on any ECG, tall waves may overlap
_MOST_EGMS = 20
_MOST_ROWS = 6
_NAME_LENGTH = 15
_SHADE_S, _LETTER_MM = 0.125, 1.2


@dataclass(frozen=True)
class Strip:
    """Up to ten seconds of synthesized `ecg`. `measured` and `half_width` are arrays of the same shape."""

    ecg: Recording
    egm: Recording
    beats: Sequence[Beat]
    measured: np.ndarray | None = None
    half_width: np.ndarray | None = None
    title: str = ""

    @classmethod
    def of(cls, cut: ComparedBlock, title: str = "") -> "Strip":
        ecg = Recording(cut.synthesized, cut.measured.names, cut.measured.rate, start=cut.measured.start)
        return cls(ecg, cut.egm, cut.found, cut.measured.signals, cut.half_width, title)

    def flagged(self) -> np.ndarray:
        """Return, for each sample of the ECG, whether the beat that is nearest to it is flagged."""
        if not self.beats:
            return np.zeros(self.ecg.samples, dtype=bool)
        times, flags = np.array([(beat.time, beat.flagged) for beat in self.beats]).T
        return flags[np.searchsorted((times[1:] + times[:-1]) / 2, self.ecg.time)] > 0

    def own_beats(self) -> list[Beat]:
        """Return the beats within the strip. Those beyond it only decide which of its edges is flagged."""
        return [beat for beat in self.beats if self.ecg.start <= beat.time < self.ecg.stop]

    def markers(self) -> list[Annotation]:
        """Return the device's AS, VS, AP and VP within the strip."""
        notes = self.egm.annotations
        return [n for n in notes if n.label in MARKER_LABELS and self.ecg.start <= n.time < self.ecg.stop]


class _Panel(NamedTuple):
    """One time axis, which begins at `left` and runs at `speed` mm/s."""

    strip: Strip
    left: float
    speed: int

    def x(self, time: Any) -> Any:
        return self.left + self.speed * (time - self.strip.ecg.start)


class _Trace(NamedTuple):
    """The samples `part` of one lead, in one row of a panel."""

    panel: _Panel
    row: int
    lead: int
    part: np.ndarray


def paper_figure(strips: Sequence[Strip]) -> Figure:
    """Draw strips of the same channels side by side, at 25 mm/s and 10 mm/mV.

    The gain is halved until the leads fit. Several strips get 50 mm/s if there is room. The figure says so.
    """
    layouts = [(strip, rows) for strip in strips for rows in _layouts(strip.ecg)]
    pitch = (_RIGHT - _SIGNAL_LEFT) // len(layouts) // 5 * 5
    speed = 50 if strips[0].title and all(50 * strip.ecg.duration < pitch for strip in strips) else 25
    panels = [_Panel(strip, _SIGNAL_LEFT + pitch * at, speed) for at, (strip, _) in enumerate(layouts)]
    traces = [
        _Trace(panel, row, strip.ecg.names.index(name), part)
        for panel, (strip, rows) in zip(panels, layouts, strict=True)
        for row, names in enumerate(rows)
        for name, part in zip(names, np.array_split(np.arange(strip.ecg.samples), len(names)), strict=True)
        if name is not None
    ]

    channels = min(len(strips[0].egm.names), _MOST_EGMS)
    egm_mm = min(11 * channels, max(45, 3.3 * channels))
    gain, baselines, paper_mm = _fit_rows(traces, _TRACES_MM - egm_mm)
    top = 16 if strips[0].title else 11
    egm_top = top + paper_mm + 5
    bottom = egm_top + egm_mm

    figure = Figure(figsize=(WIDTH_MM / MM_PER_INCH, (bottom + 7) / MM_PER_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH_MM), ylim=(bottom + 7, 0))
    axes.set_axis_off()
    _draw_key(axes, strips, speed, gain)
    _draw_grid(axes, top, top + paper_mm)
    for baseline in top + baselines:
        x, y = _LEFT + np.array([2, 5, 5, 10, 10, 13]), baseline - gain * np.array([0, 0, 1, 1, 0, 0])
        axes.plot(x, y, color=MEASURED, linewidth=0.8, solid_joinstyle="miter")
    for trace in traces:
        _draw_trace(axes, trace, top + baselines[trace.row], gain)
    for panel in panels[:: len(panels) // len(strips)]:  # the first of each strip
        write(axes, panel.left, top - 7, panel.strip.title, size=8, weight="bold")
    for panel in panels:
        _draw_time(axes, panel, top, egm_top, bottom)
    _draw_egms(axes, panels, egm_top, egm_mm / channels)
    return figure


def write(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    """Put down text as it is, `$` and all."""
    axes.text(x, y, text, {"size": 7}, parse_math=False, va="center", **style)


def _layouts(ecg: Recording) -> list[Sequence[Sequence[str | None]]]:
    """Return the rows of each panel. The leads of a row share it in equal parts; `None` leaves a part empty.

    A few leads get a row each. More go into two panels if short, else into 3 × 4 and a rhythm strip.
    """
    others = [name for name in ecg.names if name not in LEADS]
    names = [lead for lead in LEADS if lead in ecg.names] + others
    single, half = [[name] for name in names], math.ceil(len(names) / 2)
    if len(names) <= _MOST_ROWS:
        return [single]
    if ecg.duration <= STRIP_S / 2:
        return [single[:half], single[half:]]
    rows = [[lead if lead in names else None for lead in LEADS[row::3]] for row in range(3)]
    rows += [[*others[first:], None, None, None][:4] for first in range(0, len(others), 4)]
    return [[*filter(any, rows), ["II" if "II" in names else names[0]]]]


def _fit_rows(traces: Sequence[_Trace], room_mm: float) -> tuple[float, np.ndarray, int]:
    """Return the gain in mm/mV, each row's baseline, and the paper's height."""
    reach = np.tile([1.0, 0.2], (max(trace.row for trace in traces) + 1, 1))  # up and down, in mV
    for panel, row, lead, part in traces:
        for signals in (panel.strip.ecg.signals, panel.strip.measured):
            if signals is not None and np.isfinite(signals[lead, part]).any():
                high, low = np.nanpercentile(signals[lead, part], [99.8, 0.2])
                reach[row] = np.maximum(reach[row], [high, -low])
    gaps = np.append(reach[:, 0], 0) + np.append(0, reach[:, 1])  # above each baseline, and below the last
    least = gaps * np.pad(np.full(len(reach) - 1, _CLOSEST), 1, constant_values=1)
    room_mm = room_mm // 5 * 5
    gain = 10 / 2 ** max(math.ceil(math.log2(10 * least.sum() / room_mm)), 0)
    least, ample = gain * least, gain * gaps + 7
    paper_mm = int(min(room_mm, 5 * math.ceil(ample.sum() / 5)))
    spacing = least + (ample - least) * (paper_mm - least.sum()) / (ample - least).sum()
    return gain, np.round(np.cumsum(spacing[:-1])), paper_mm


def _draw_key(axes: Axes, strips: Sequence[Strip], speed: float, gain: float) -> None:
    compared = strips[0].measured is not None
    if compared:
        axes.plot([], color=MEASURED, linewidth=0.7, label="Measured")
    axes.plot([], label="Synthesized", **(_BENEATH if compared else _ALONE))
    if strips[0].half_width is not None:
        axes.fill([], color=_BAND, alpha=0.45, linewidth=0, label="90 % band")
    axes.plot([], "-v", color=_DOUBTED, mec=FLAGGED, mfc=FLAGGED, markersize=5, label="Flagged (Δ: changed)")
    if any(beat.expected_r is not None for strip in strips for beat in strip.beats):
        axes.fill([], color=FLAGGED, alpha=0.2, linewidth=0, label="Low expected r (the figure above)")
    place: dict = {"loc": "center left", "bbox_to_anchor": (_LEFT, 3), "bbox_transform": axes.transData}
    axes.legend(ncols=5, frameon=False, fontsize=8, borderaxespad=0, borderpad=0, **place)
    share = {10: "", 5: "half", 2.5: "quarter"}.get(gain, f"1/{10 / gain:.0f}")
    scale = f"{speed} mm/s · {gain:.3g} mm/mV" + (share and f" ({share} gain, to fit)")
    write(axes, _RIGHT, 3, f"{scale} · 1 mV pulse", size=8, ha="right", weight="bold" if share else "normal")


def _draw_grid(axes: Axes, top: int, bottom: int) -> None:
    for spacing, colour, width in _GRID:
        lines = [[(x, top), (x, bottom), (np.nan, np.nan)] for x in range(_LEFT, _RIGHT + 1, spacing)]
        lines += [[(_LEFT, y), (_RIGHT, y), (np.nan, np.nan)] for y in range(top, bottom + 1, spacing)]
        axes.plot(*np.concatenate(lines).T, color=colour, linewidth=width, zorder=0)


def _draw_trace(axes: Axes, trace: _Trace, baseline: float, gain: float) -> None:
    panel, _, lead, part = trace
    strip, name, follows = panel.strip, panel.strip.ecg.names[lead], part[0] > 0  # another lead in its row
    x, y = panel.x(strip.ecg.time[part]), baseline - gain * strip.ecg.signals[lead, part]
    if strip.half_width is not None:
        thin = np.unique(np.round(x / 0.15), return_index=True)[1]
        half = gain * strip.half_width[lead, part[thin]]
        axes.fill_between(x[thin], y[thin] - half, y[thin] + half, color=_BAND, alpha=0.45, linewidth=0)
    style, flagged = _ALONE if strip.measured is None else _BENEATH, strip.flagged()[part]
    for shown, colour in ((~flagged, style["color"]), (flagged, _DOUBTED)):
        joined = shown | np.append(False, shown[:-1])  # One sample more closes the seam between the two.
        axes.plot(x, np.where(joined, y, np.nan), color=colour, linewidth=style["linewidth"])
    paces = [panel.x(time) for time, label in strip.markers() if "P" in label]
    if paces := [pace for pace in paces if x[0] <= pace <= x[-1]]:
        levels = np.nan_to_num(np.interp(paces, x, y), nan=baseline)
        axes.vlines(paces, levels + 1, levels - 6, color=MEASURED, linewidth=0.5)
    if strip.measured is not None:
        axes.plot(x, baseline - gain * strip.measured[lead, part], color=MEASURED, linewidth=0.55)
    if follows:
        axes.plot([x[0], x[0]], [baseline - 3, baseline + 3], color=_QUIET, linewidth=0.8)
    shift, side = (0.5, "left") if follows or len(name) > 4 else (-0.7, "right")
    write(axes, x[0] + shift, baseline - 5, _shorten(name), size=8, weight="bold", ha=side)


def _draw_time(axes: Axes, panel: _Panel, top: float, egm_top: float, bottom: float) -> None:
    """Draw the seconds, the markers, and each beat's flag and expected r. A lower r is shaded darker."""
    strip, ecg = panel.strip, panel.strip.ecg
    for second in range(math.ceil(ecg.start), math.ceil(ecg.stop - 0.15)) if not strip.title else ():
        x = panel.x(second)
        axes.plot([x, x], [egm_top, bottom + 1], color="#d5dae1", linewidth=0.5, zorder=0)
        write(axes, x, bottom + (5.3 if strip.markers() else 3.2), f"{second} s", ha="center", color=_QUIET)
    for time, marker in strip.markers():
        x, y = panel.x(time), bottom + (0.9 if marker[0] == "A" else 3.1)
        write(axes, x, y, marker, size=5.5, ha="center", weight="bold" if marker[1] == "P" else "normal")
    free = -math.inf
    for beat in strip.own_beats():
        x, expected, colour = panel.x(beat.time), beat.expected_r, FLAGGED if beat.flagged else _QUIET
        doubt = 0.0 if expected is None or expected >= GOOD else 1 - expected
        if darkness := max(0.22 * doubt, 0.08 * beat.flagged):
            edges = panel.x(np.clip([beat.time - _SHADE_S, beat.time + _SHADE_S], ecg.start, ecg.stop))
            axes.fill_between(edges, top, bottom, color=colour, alpha=darkness, linewidth=0)
        if beat.flagged:
            axes.plot(x, top - 1.2, "v", color=FLAGGED, markersize=5)
        told = expected is not None and beat.reason not in ("undrawn", "silent")
        reason = beat.reason if beat.reason != "changed" else ""
        change = f"Δ{beat.changed}" if beat.changed else ""
        label = " ".join(filter(None, (reason, change, f"{expected:.2f}" if told else "")))
        if label and x - _LETTER_MM * len(label) / 2 > free:
            write(axes, min(x, _RIGHT - 5), top - 3.7, label, size=6, ha="center", color=colour)
            free = x + _LETTER_MM * len(label) / 2 + 1


def _draw_egms(axes: Axes, panels: Sequence[_Panel], top: float, row_mm: float) -> None:
    """Draw each input so that it fills its row, on one scale in all panels."""
    egms = [panel.strip.egm for panel in panels]
    names = egms[0].names
    which = f"the first {_MOST_EGMS} of {len(names)}, " * (len(names) > _MOST_EGMS)
    write(axes, _LEFT, top - 2, f"Input signals ({which}each scaled to its own range)", color=_QUIET)
    for row, name in enumerate(names[:_MOST_EGMS]):
        values = np.concatenate([egm.signals[row] for egm in egms])
        low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0.0, 0.0)
        middle, gain = top + (row + 0.5) * row_mm, 0.92 * row_mm / max(high - low, 1e-6)
        roomy = row_mm >= 6
        write(axes, _LEFT, middle - 1.3 * roomy, _shorten(name), size=6 if len(name) > 10 else 7)
        if roomy:
            write(axes, _LEFT, middle + 1.5, f"{high - low:.3g} mV", size=6, color=_QUIET)
        for panel, egm in zip(panels, egms, strict=True):
            shown = _peaks(egm.signals[row], int(0.25 * egm.rate / panel.speed))
            y = middle - gain * (egm.signals[row, shown] - (low + high) / 2)
            axes.plot(panel.x(egm.time[shown]), y, color=_EGM, linewidth=0.55)


def _peaks(signal: np.ndarray, step: int) -> np.ndarray:
    """Return the indices of the extremes of each `step` samples, which thins a trace and loses no spike."""
    step = max(step, 1)
    groups = np.pad(signal, (0, -len(signal) % step), mode="edge").reshape(-1, step)
    return np.unique(step * np.arange(len(groups)) + np.array([groups.argmin(axis=1), groups.argmax(axis=1)]))


def _shorten(name: str) -> str:
    return name if len(name) <= _NAME_LENGTH else f"{name[: _NAME_LENGTH - 6]}…{name[-5:]}"
