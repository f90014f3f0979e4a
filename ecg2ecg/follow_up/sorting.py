"""Giving the beats of one piece their shapes."""

from typing import NamedTuple

import numpy as np

from ecg2ecg.beats.grouping import group_beats
from ecg2ecg.beats.likeness import match, shift_seconds
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.dsp.gaps import lasting, runs
from ecg2ecg.follow_up.findings import RUN_RATE, Heartbeat
from ecg2ecg.follow_up.shapes import Catalogue
from ecg2ecg.follow_up.st_changes import SERIES, qrs_width
from ecg2ecg.grid import grid_span
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

_EARLY_ODDNESS = 4  # how many times more an odd beat counts if it is early


class Beats(NamedTuple):
    """Beats that get a shape from the same `inputs`. `cycles_s` is the time from each to the next."""

    times: np.ndarray
    early: np.ndarray
    cycles_s: np.ndarray
    rows: list[Beat]
    inputs: np.ndarray


class _Sorted(NamedTuple):
    """For each beat: the time at which it fits its shape, and the fields of its `Heartbeat`."""

    centres: np.ndarray
    shapes: np.ndarray
    oddness: np.ndarray
    changed: np.ndarray


def sort_beats(
    beats: Beats, filtered: np.ndarray, egm: Recording, ecg: Recording, catalogue: Catalogue
) -> list[Heartbeat]:
    """Return the beats with their shapes, and add them to the catalogue. `filtered` is `egm` on the grid."""
    if catalogue.calibration.legible:
        centres, shapes, oddness, changed = _by_electrogram(beats, filtered, grid_span(egm)[0], catalogue)
    else:
        centres, shapes, oddness, changed = _by_flag(beats, catalogue)
    for shape in dict.fromkeys(shapes):
        own = np.flatnonzero(shapes == shape)
        catalogue.add_beats(
            shape, centres[own], beats.cycles_s[own], [beats.rows[at] for at in own], ecg, egm
        )
    return list(map(Heartbeat, beats.times.tolist(), shapes, beats.early.tolist(), oddness.tolist(), changed))


def _by_electrogram(beats: Beats, filtered: np.ndarray, first: int, catalogue: Catalogue) -> _Sorted:
    """Sort the beats by the `filtered` inputs, which begin at the grid's sample `first`."""

    def samples(times: np.ndarray) -> np.ndarray:
        return np.rint(times * MONITOR.rate).astype(int) - first

    calibration = catalogue.calibration
    windows = calibration.windows(filtered, samples(beats.times), beats.inputs)
    groups, shapes = group_beats(windows, beats.early), np.empty(len(windows), dtype=object)
    # A faulty input spoils the model's novelty, and beats then get no credit for being familiar.
    novelty = np.array([row.novelty if beats.inputs.all() else 2.0 for row in beats.rows])
    identified = catalogue.identify(windows, groups, beats.early | (beats.cycles_s < 60 / RUN_RATE), novelty)
    for (members, _), shape in zip(groups, identified, strict=True):
        shapes[members] = shape
    centres, changed = beats.times.copy(), np.full(len(windows), "", dtype=object)
    readable = ~beats.early & ~(beats.cycles_s < T.fastest_st_s)
    for shape in dict.fromkeys(shapes):
        own = np.flatnonzero(shapes == shape)
        fit = match(windows[own], shape.template[None])
        centres[own] += shift_seconds(fit.shift[:, 0])
        at = samples(centres[own])
        # A wider QRS complex changes the ST-T by itself.
        wider = not shape.calibrated and qrs_width(filtered, at) > T.wider * calibration.qrs_width
        if wider or not calibration.st_shifts:
            continue
        for series, shifts in calibration.st_shifts.series(
            filtered, at + shape.offset, readable[own], beats.inputs
        ):
            same_qrs = shape.calibrated and np.median(fit.unlikeness[series]) < T.repeated
            changed[own[series]] = segments = "ST-T" if same_qrs else "QRS and ST-T"
            if shape.calibrated:
                shapes[own[series]] = catalogue.changed(shape, segments, shifts)
    # A new block may differ from the usual beat by less than drift does, but the model finds it novel.
    novel = (novelty > 1) & (changed == "") & beats.inputs.all() & (shapes == catalogue.usual)
    for first, last in runs(lasting(novel, SERIES)):
        shapes[first:last] = catalogue.shape_of_novel(windows[first:last])
    unlikeness = match(windows, groups[0].template[None]).unlikeness[:, 0]
    return _Sorted(centres, shapes, np.where(beats.early, _EARLY_ODDNESS, 1) * unlikeness, changed)


def _by_flag(beats: Beats, catalogue: Catalogue) -> _Sorted:
    """Sort the beats where the electrograms are not legible, and only the model knows its usual beat."""
    strange = [row.reason in ("novel", "uncertain") or "QRS" in row.changed for row in beats.rows]
    shapes = np.array([catalogue.unrecognized if is_strange else catalogue.usual for is_strange in strange])
    oddness = np.array([1 - (row.expected_r or 0) for row in beats.rows])
    return _Sorted(beats.times, shapes, oddness, np.full(len(shapes), "", dtype=object))
