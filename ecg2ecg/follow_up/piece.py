"""Examining one piece of an episode: its beats, the shape of each, and where its signal is poor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, median_filter

from ecg2ecg.beats.grouping import group_beats
from ecg2ecg.beats.likeness import WINDOW_S, match, shift_seconds
from ecg2ecg.follow_up.calibration import Calibration
from ecg2ecg.follow_up.detection import (
    are_early,
    drawn_beats,
    find_beats,
    nearest,
    with_overlooked,
    without_stimuli,
)
from ecg2ecg.follow_up.faults import dead_samples, find_faults
from ecg2ecg.follow_up.findings import RUN_RATE, Fault, Heartbeat
from ecg2ecg.follow_up.shapes import Catalogue, Shape
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.model.synthesis import Synthesis
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

_WIDEST_QRS_S = 0.25
_LASTING = 5  # beats in a row with a changed ST-T
_EARLY_ODDNESS = 4  # how many times more an odd beat counts if it is early


class Piece(NamedTuple):
    """Up to two minutes of an episode, with their context. Only `start` to `stop` is the piece's own."""

    egm: Recording
    ecg: Synthesis
    start: float
    stop: float


class Examined(NamedTuple):
    """What lies in a piece's own time."""

    rows: list[Beat]
    beats: list[Heartbeat]
    faults: list[Fault]


class _Beats(NamedTuple):
    """Beats that are whole enough to get a shape. `cycles_s` is the time from each to the next."""

    times: np.ndarray
    early: np.ndarray
    cycles_s: np.ndarray
    rows: list[Beat]


def examine(piece: Piece, calibration: Calibration, catalogue: Catalogue) -> Examined:
    """Find the beats and the faults of a piece, and add its beats to the catalogue of shapes."""
    filtered, grid_start = calibration.filtered(piece.egm), grid_span(piece.egm)[0] / MONITOR.rate
    faults = find_faults(piece.egm, filtered, grid_start, piece.ecg.beats, calibration)
    if calibration.legible:
        dead = mask_on_grid(dead_samples(piece.egm), piece.egm)
        activity = calibration.activity(calibration.filtered(without_stimuli(piece.egm)), dead)
        times = find_beats(piece.ecg.beats, activity, grid_start)
    else:
        times = drawn_beats(piece.ecg.beats)[0]
    rows, early = with_overlooked(piece.ecg.beats, times), are_early(times)
    own = (times >= piece.start) & (times < piece.stop)
    whole = own & _are_whole(times, early, piece.egm, faults)
    own_rows = [rows[index] for index in nearest(times[whole], np.array([row.time for row in rows]))]
    found = _Beats(times[whole], early[whole], np.diff(times, append=np.nan)[whole], own_rows)
    beats = [Heartbeat(time, None, False, 0.0) for time in times[own & ~whole].tolist()]
    if whole.any() and calibration.legible:
        windows = calibration.windows(filtered, found.times - grid_start)
        beats += _add_to_catalogue(piece, catalogue, *_sort_by_electrogram(found, windows, catalogue))
    elif whole.any():
        beats += _add_to_catalogue(piece, catalogue, *_sort_by_flag(found, catalogue))
    faults = [Fault(max(start, piece.start), min(stop, piece.stop), cause) for start, stop, cause in faults]
    return Examined(
        [row for row in rows if piece.start <= row.time < piece.stop],
        sorted(beats, key=lambda beat: beat.time),
        [fault for fault in faults if fault.start < fault.stop],
    )


def _are_whole(times: np.ndarray, early: np.ndarray, egm: Recording, faults: Sequence[Fault]) -> np.ndarray:
    """Return which beats neither an end nor a lack of signal cuts short."""
    first, last = times - WINDOW_S[0], times + WINDOW_S[1]
    whole = (first >= egm.start) & (last <= egm.stop)
    whole &= early | (times - egm.start > _WIDEST_QRS_S)  # Else it may be the tail of a wide beat.
    for fault in faults:
        if fault.blind:
            whole &= (last < fault.start) | (first > fault.stop)
    return whole


def _sort_by_electrogram(
    beats: _Beats, windows: np.ndarray, catalogue: Catalogue
) -> tuple[_Beats, list[Shape], np.ndarray]:
    """Return the beats, moved to fit their shapes; those shapes; and the oddness of each beat."""
    groups = group_beats(windows, beats.early)
    early_or_fast = beats.early | (beats.cycles_s < 60 / RUN_RATE)
    novelty = np.array([row.novelty for row in beats.rows])
    identified = catalogue.identify(windows, groups, early_or_fast, novelty)
    times, shapes = beats.times.copy(), np.empty(len(windows), dtype=object)
    for (members, _), shape in zip(groups, identified, strict=True):
        shapes[members] = shape
        times[members] += shift_seconds(match(windows[members], shape.template[None]).shift[:, 0])
    unlikeness = match(windows, groups[0].template[None]).unlikeness[:, 0]
    return beats._replace(times=times), list(shapes), np.where(beats.early, _EARLY_ODDNESS, 1) * unlikeness


def _sort_by_flag(beats: _Beats, catalogue: Catalogue) -> tuple[_Beats, list[Shape], np.ndarray]:
    """Return the same for electrograms that are not legible, where only the model knows its usual beat."""
    strange = [row.reason in ("novel", "uncertain") or "QRS" in row.changed for row in beats.rows]
    shapes = [catalogue.unrecognized if is_strange else catalogue.usual for is_strange in strange]
    return beats, shapes, np.array([1 - (row.expected_r or 0) for row in beats.rows])


def _add_to_catalogue(
    piece: Piece, catalogue: Catalogue, beats: _Beats, shapes: list[Shape], oddness: np.ndarray
) -> list[Heartbeat]:
    """Add beats to the catalogue. Those of a calibrated shape whose ST-T has changed get one of their own."""
    calibrated = np.flatnonzero([shape.calibrated for shape in shapes])
    changed = calibrated[_lasting_st_change([beats.rows[index] for index in calibrated])]
    with_qrs = 2 * sum("QRS" in beats.rows[index].changed for index in changed) > len(changed)
    for index in changed:
        shapes[index] = catalogue.changed(shapes[index], "QRS and ST-T" if with_qrs else "ST-T")
    for shape in dict.fromkeys(shapes):
        own = [index for index, other in enumerate(shapes) if other is shape]
        rows = [beats.rows[index] for index in own]
        catalogue.add_beats(shape, beats.times[own], beats.cycles_s[own], rows, piece.ecg, piece.egm)
    return list(map(Heartbeat, beats.times.tolist(), shapes, beats.early.tolist(), oddness.tolist()))


def _lasting_st_change(rows: Sequence[Beat]) -> np.ndarray:
    """Return which beats lie in a series whose ST-T has changed. Noise changes that of a beat or two."""
    if len(rows) < _LASTING:
        return np.zeros(len(rows), dtype=bool)
    changed = np.array(["ST-T" in row.changed for row in rows])
    return binary_opening(median_filter(changed, 3, mode="nearest"), np.ones(_LASTING))
