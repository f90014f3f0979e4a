"""What a cardiologist measures on each beat: QRS duration and amplitude, ST level and frontal axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from ecg2ecg.leads import LIMB_LEADS

_STEP_MS = 2
_GRID_MS = np.arange(-180, 220 + 1, _STEP_MS)  # around a beat's centre
_CORE_MS = 80  # how far from the centre its steep slopes may lie
_REACH_MS = 150  # how far from the centre a QRS boundary may lie

# Chosen on half of ludb (experiments/measurements): the QRS ends where the signal's speed stays within a
# share of its peak for `_QUIET_MS`.
_ONSET_SHARE, _OFFSET_SHARE, _QUIET_MS = 0.05, 0.035, 8
_STEEP = 0.25  # of the peak speed: surely within the QRS


@dataclass(frozen=True)
class Measurements:
    """One value per beat, NaN where an edge or a gap cuts the beat.

    Attributes:
        qrs_ms: `(beats,)` from the QRS onset to the J point, over all leads together. NaN if they are flat.
        amplitude_mv: `(leads, beats)` peak to peak within the QRS.
        st_mv: `(leads, beats)` 60 ms after the J point, against the 20 ms before the QRS onset.
        axis_deg: `(beats,)` of the QRS area in the frontal plane: 0 is left, +90 is toward the feet.
            NaN with fewer than two limb leads.
        onset_ms: `(beats,)` where the QRS begins, counted from the centre that was given.
    """

    qrs_ms: np.ndarray
    amplitude_mv: np.ndarray
    st_mv: np.ndarray
    axis_deg: np.ndarray
    onset_ms: np.ndarray


def measure(signals: np.ndarray, names: Sequence[str], rate: float, beats: np.ndarray) -> Measurements:
    """Measure `(leads, samples)` of ECG in mV at `beats`, the sample indices of the QRS centres.

    Beats are interpolated to 2 ms, so 128 Hz will do. A lead with a gap is left out of that beat.
    """
    offsets, interpolate = _interpolation(rate)
    around = np.asarray(beats, dtype=int)[:, None] + offsets
    within = (around >= 0) & (around < signals.shape[1])
    windows = np.where(within, signals.take(around, axis=1, mode="clip"), np.nan) @ interpolate
    slopes = np.nan_to_num(windows[..., 4:] - windows[..., :-4])
    speed = np.pad(np.linalg.norm(slopes, axis=0), ((0, 0), (2, 2)), mode="edge")
    centre = np.searchsorted(_GRID_MS, 0)
    peak = speed[:, np.abs(_GRID_MS) <= _CORE_MS].max(axis=1, keepdims=True)
    speed /= np.maximum(peak, 1e-9)
    onset = -_quiet_after_ms(speed[:, centre::-1], _ONSET_SHARE)
    offset = _quiet_after_ms(speed[:, centre:], _OFFSET_SHARE)

    def between(first_ms: np.ndarray, last_ms: np.ndarray) -> np.ndarray:
        return (first_ms[:, None] <= _GRID_MS) & (last_ms[:, None] >= _GRID_MS)

    windows = windows - windows.mean(axis=-1, where=between(onset - 20, onset), keepdims=True)
    qrs = windows * between(onset, offset)
    return Measurements(
        qrs_ms=np.where(peak[:, 0] > 1e-9, offset - onset, np.nan),
        amplitude_mv=np.ptp(qrs, axis=-1),
        st_mv=windows.mean(axis=-1, where=between(offset + 56, offset + 64)),
        axis_deg=_axis_deg(qrs.sum(axis=-1), names),
        onset_ms=onset,
    )


@cache
def _interpolation(rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples around a beat's centre, and the matrix that takes them to the fine grid."""
    reach = int(np.ceil(np.abs(_GRID_MS).max() * rate / 1000))
    offsets = np.arange(-reach, reach + 1)
    return offsets, CubicSpline(1000 * offsets / rate, np.eye(offsets.size))(_GRID_MS).T


def _quiet_after_ms(speed: np.ndarray, share: float) -> np.ndarray:
    """Return when each row of `speed`, whose peak is 1, comes within `share` of its quietest stretch.

    The search starts after the last steep slope, so that a notch or a plateau does not end the QRS.
    """
    stretches = sliding_window_view(speed, _QUIET_MS // _STEP_MS, axis=1)[:, : _REACH_MS // _STEP_MS]
    steep = speed[:, : stretches.shape[1]] > _STEEP
    steep[:, _CORE_MS // _STEP_MS :] = False
    inside = np.logical_or.accumulate(steep[:, ::-1], axis=1)[:, ::-1]
    loudest = np.where(inside, np.inf, stretches.max(axis=-1))
    return _STEP_MS * (loudest <= loudest.min(axis=1, keepdims=True) + share).argmax(axis=1)


def _axis_deg(areas: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the frontal direction that best explains the limb leads' `(leads, beats)` areas."""
    rows = [row for row, name in enumerate(names) if name in LIMB_LEADS]
    if len(rows) < 2:
        return np.full(areas.shape[1], np.nan)
    one, two = np.linalg.pinv([LIMB_LEADS[names[row]] for row in rows]) @ areas[rows]
    angle = np.degrees(np.arctan2((2 * two - one) / np.sqrt(3), one))
    return np.where(np.hypot(one, two) > 1e-9, angle, np.nan)
