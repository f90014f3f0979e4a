"""Where each channel is missing, flat or saturated.

The flags ask about single moments, and see only the signal around them, as a stream must. A review has the
whole episode, and can tell a dead channel from a heart that stands still.
"""

import numpy as np

from ecg2ecg.dsp.gaps import lasting
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording

REACH_S = 0.3
_PLATEAU_S = 0.004
_ABRUPT = 0.02  # of the range, in one millisecond or one sample
_SHORTEST_GAP_S = 0.1  # A device's blanking is shorter.
_FLAT_S = 1.0
_STILL_S = 0.35  # Inputs stand still at a moment if none of them moves within this of it.
_STEP = MONITOR.rate // 4  # between the moments that are tested for saturation
_COARSE, _EIGHT_BITS = 0.3, 256  # A coarse channel repeats this share of its samples, or spans so few steps.
_FEWEST_LEVELS = 64  # A wave that is only a few bits tall merely looks cut off.


def fault_masks(egm: Recording) -> dict[str, np.ndarray]:
    """Return a mask of `(channels, samples of the grid)` for each of `gap`, `flat` and `saturated`."""
    gap, flat = np.zeros((2, *egm.signals.shape), dtype=bool)
    for row, signal in enumerate(egm.signals):
        gap[row] = lasting(np.isnan(signal), _SHORTEST_GAP_S * egm.rate)
        repeated = np.diff(signal, prepend=signal[:1]) == 0
        still = lasting(repeated, _FLAT_S * egm.rate)
        flat[row] = still
        if still.any() and not still.all() and _is_coarse(signal[~still], repeated[~still]):
            # A heart that stands still then holds one value too, but on the baseline.
            flat[row] &= np.abs(signal - np.nanmedian(signal[~still])) > np.nanstd(signal[~still])
    first, samples = grid_span(egm)
    tested = (first + np.arange(0, samples, _STEP)) / MONITOR.rate
    saturated = find_faults(egm, tested)["saturated"].repeat(_STEP, axis=1)[:, :samples]
    gap, flat = mask_on_grid(gap, egm), mask_on_grid(flat, egm)
    return {"gap": gap, "flat": flat, "saturated": saturated & ~flat}


def _is_coarse(signal: np.ndarray, repeated: np.ndarray) -> bool:
    """Return whether a signal has too few bits to show its own noise."""
    levels = np.unique(signal[np.isfinite(signal)])
    return repeated.mean() >= _COARSE or (
        len(levels) > 1 and np.ptp(levels) < _EIGHT_BITS * np.diff(levels).min()
    )


def without_signal(egm: Recording) -> np.ndarray:
    """Return, for each sample of the grid, whether an input is missing there or all of them stand still."""
    moves = np.append(True, (egm.signals[:, 1:] != egm.signals[:, :-1]).any(axis=0))
    return mask_on_grid(np.isnan(egm.signals).any(axis=0), egm) | ~mask_on_grid(moves, egm, _STILL_S)


def find_faults(egm: Recording, times: np.ndarray) -> dict[str, np.ndarray]:
    """Return a mask of `(channels, times)` for each of `gap`, `flat` and `saturated`.

    Each looks `REACH_S` before and after a time.
    """
    reach = round(REACH_S * egm.rate)
    centres = np.rint((times - egm.start) * egm.rate).astype(int)
    samples = centres[:, None] + np.arange(-reach, reach + 1)
    around = egm.signals.take(samples, axis=1, mode="clip")
    low, high = around.min(axis=-1), around.max(axis=-1)
    inside = (samples > 1) & (samples < egm.samples - 1)
    saturated = np.zeros(low.shape, dtype=bool)
    for rail in (low, high):
        pinned = (around == rail[..., None]) & inside
        held = pinned.sum(axis=-1) >= max(_PLATEAU_S * egm.rate, 4)
        if held.any():
            saturated[held] |= _is_clipped(around[held], pinned[held], rail[held])
    return {"gap": np.isnan(low), "flat": high - low < 1e-6, "saturated": saturated}


def _is_clipped(spans: np.ndarray, pinned: np.ndarray, rail: np.ndarray) -> np.ndarray:
    """Return which of `(spans, samples)` are cut off where they are `pinned` to their extreme, the `rail`.

    A rounded peak may repeat its top value too, but it arrives there gently.
    """
    steps, extent = np.abs(np.diff(spans)), np.ptp(spans, axis=-1)
    quantum = np.where(steps > 0, steps, np.inf).min(axis=-1)  # the step of a coarse converter
    arrival = np.where(np.diff(pinned), steps, 0).max(axis=-1)
    tall = (np.abs(rail - spans.mean(axis=-1)) > 0.2 * extent) & (extent > _FEWEST_LEVELS * quantum)
    return tall & (arrival > np.maximum(_ABRUPT * extent, 2.5 * quantum))
