"""How unlike two beats are in their electrograms.

A beat is compared from 110 ms before its centre to 170 ms after, less a straight baseline. It may be shifted
and scaled a little to fit, since breathing and posture do as much to a beat of the same origin.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.passband import MONITOR

# All in samples at 128 Hz. Half steps are needed, as a narrow QRS complex spans only a few samples.
_WINDOW = np.arange(-14, 22.5, 0.5)
_SHIFTS = np.arange(-8, 8.5, 0.5)
_PATCH = np.arange(-24, 33)  # what is cut around a beat: the window under every shift

WINDOW_S = (-_WINDOW[0] / MONITOR.rate, _WINDOW[-1] / MONITOR.rate)  # before and after the centre


def _patch_to_windows() -> np.ndarray:
    """Return `(shifts, window, patch)`: the map that interpolates, takes off the baseline and tapers."""
    taper = np.minimum(3 * np.hanning(len(_WINDOW) + 2)[1:-1], 1)
    line = np.vander(_WINDOW, 2) * taper[:, None]
    level = (np.eye(len(_WINDOW)) - line @ np.linalg.pinv(line)) * taper
    return (level @ CubicSpline(_PATCH, np.eye(len(_PATCH)))(_SHIFTS[:, None] + _WINDOW)).astype(np.float32)


_PATCH_TO_WINDOWS = _patch_to_windows()


class Match(NamedTuple):
    """How each beat fits each template, as `(beats, templates)`.

    Attributes:
        residual: The energy of their difference.
        unlikeness: That, over the energy of the smaller of the two. Beats of one size that correlate at 0.9
            score 0.2.
        shift: Which of the beat's shifts fits best.
    """

    residual: np.ndarray
    unlikeness: np.ndarray
    shift: np.ndarray


def cut(signals: np.ndarray, beats: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return `(beats, channels, offsets)`: the samples around each beat. Beyond an end, its value is held."""
    return signals.take(beats[:, None] + offsets, axis=1, mode="clip").transpose(1, 0, 2)


def shifted_windows(signals: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Return `(beats, shifts, values)` for the beats at these samples, with the channels in a row."""
    windows = np.tensordot(cut(signals, beats, _PATCH).astype(np.float32), _PATCH_TO_WINDOWS, axes=(2, 2))
    return windows.transpose(0, 2, 1, 3).reshape(len(beats), len(_SHIFTS), len(signals) * len(_WINDOW))


def unshifted(windows: np.ndarray) -> np.ndarray:
    """Return `(beats, values)`, each of which can serve as a template."""
    return windows[:, len(_SHIFTS) // 2]


def shift_seconds(shift: np.ndarray) -> np.ndarray:
    return _SHIFTS[shift] / MONITOR.rate


def match(windows: np.ndarray, templates: np.ndarray) -> Match:
    """Fit the `shifted_windows` of some beats to `(templates, values)`, or each to its own such array.

    Where a beat is zero, as it is in a channel that was left out, the templates do not count either.
    """
    beat_energy = np.square(windows).sum(axis=-1, keepdims=True) + 1e-9
    templates = templates.swapaxes(-1, -2)
    template_energy = (windows[:, :1] != 0).astype(np.float32) @ np.square(templates) + 1e-9
    product = windows @ templates
    gain = (product / template_energy).clip(1 / T.gain, T.gain)
    residuals = np.maximum(beat_energy - 2 * gain * product + gain**2 * template_energy, 0)
    # The best correlation chooses. By the residual, a shift could win by moving the beat out of the window.
    shift = (product / np.sqrt(beat_energy)).argmax(axis=1)
    residual = np.take_along_axis(residuals, shift[:, None], axis=1)[:, 0]
    smaller = np.minimum(beat_energy.max(axis=1), template_energy[:, 0])
    return Match(residual, residual / smaller, shift)


def median_window(windows: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Return the median of some beats, each shifted to fit `template`."""
    shift = match(windows, template[None]).shift[:, 0]
    return np.median(windows[np.arange(len(windows)), shift], axis=0)
