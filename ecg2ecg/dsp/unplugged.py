"""Surface leads that record no heart: an open input picks up noise, the mains and pacing stimuli."""

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter1d, median_filter
from scipy.signal import firwin, resample_poly

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.gaps import bridge_gaps

_SPIKE_S = 0.01  # the widest
_CUTOFF_HZ = 38
_QRS_S = 0.065  # half the window around a beat
_FEWEST_BEATS = 5


def without_stimuli(lead: np.ndarray, rate: float) -> np.ndarray:
    """Remove tall, narrow spikes and their slow tails from a lead, if they hold a tenth of its power.

    Any other lead is returned as it is.
    """
    signal = bridge_gaps(lead[None])[0]
    reach = max(round(_SPIKE_S * rate), 2)
    narrow = np.abs(signal - median_filter(signal, 2 * reach + 1))
    spikes = narrow > max(2.5 * np.quantile(narrow, 0.9), 0.4 * np.quantile(narrow, 0.9995))
    if np.sum(narrow[spikes] ** 2) <= 0.1 * signal.var() * len(signal):
        return lead
    signal = bridge_gaps(np.where(binary_dilation(spikes, iterations=reach // 3 + 1), np.nan, signal)[None])[
        0
    ]
    return np.where(np.isnan(lead), np.nan, signal - gaussian_filter1d(signal, 0.025 * rate))


def beatless(leads: np.ndarray, rate: float) -> np.ndarray:
    """Return which leads neither repeat nor grow at the beats that another of them shows clearly."""
    if len(leads) < 2 or rate < 100 or leads.shape[1] < 2 * rate:
        return np.zeros(len(leads), bool)
    down = max(int(rate // 125), 1)
    kernel = firwin(2 * round(0.1 * rate) + 1, _CUTOFF_HZ, fs=rate)
    slow = resample_poly(bridge_gaps(leads), 1, down, axis=1, window=kernel, padtype="edge")
    slow = np.where(np.isnan(leads[:, ::down]), np.nan, slow)
    # Stimuli in one lead can pass for beats, so each third of the leads is left out of the search in turn.
    searched = [slow[np.arange(len(slow)) % 3 != third] for third in range(3)] if len(slow) > 2 else [slow]
    trials = (_at_beats(np.diff(slow), find_beats(some, rate / down), rate / down) for some in searched)
    repeated, chance, growth = max(trials, key=lambda trial: np.median(trial[0]))
    return (repeated < chance) & (growth < 1.5) & (repeated.max() > 0.6)


def _at_beats(slopes: np.ndarray, beats: np.ndarray, rate: float) -> np.ndarray:
    """Return three figures of each lead's power at the beats, or zeros if it has too few beats to tell.

    They are the share that repeats, the share that would by chance, and its ratio to the usual power.
    """
    reach, found = round(_QRS_S * rate), np.zeros((3, len(slopes)))
    for row, slope in enumerate(slopes):
        windows = slope.take(beats[:, None] + np.arange(-reach, reach + 1), mode="clip")
        windows = windows[np.isfinite(windows).all(axis=1)]
        if len(windows) >= _FEWEST_BEATS and (power := np.mean(windows**2)):
            repeated = np.mean(windows.mean(axis=0) ** 2) / power
            found[:, row] = repeated, 0.02 + 2 / len(windows), power / np.nanmean(slope**2)
    return found
