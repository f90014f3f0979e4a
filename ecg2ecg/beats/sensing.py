"""Sensing the deflections of a measured channel, as a defibrillator does. Signals are at 128 Hz."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d, percentile_filter, uniform_filter1d
from scipy.signal import find_peaks, hilbert, welch

from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.dsp.beats import at_centroids
from ecg2ecg.passband import MONITOR

BLANKING, WINDOW = MONITOR.samples(T.blanking_s), MONITOR.samples(T.window_s)
_SMOOTHING_S = 0.02  # It joins the parts of a QRS complex, and keeps beats at 400/min apart.
_CENTRING = MONITOR.samples(0.17)  # reaches from one part of the widest complex to the other
_HISS_S = 0.015  # the width of the Gaussian mean that takes out what lies above 10 Hz
_BASELINE_S = 0.08  # the width of the Gaussian mean that takes out what lies below 2 Hz


def steepness(signals: np.ndarray) -> np.ndarray:
    """Return the envelope of the slope, along the last axis. It has one peak for a QRS complex."""
    return _envelope(np.gradient(signals, axis=-1))


def roughness(signals: np.ndarray) -> np.ndarray:
    """Return the envelope of the curvature. Noise has much of it, and a wide beat little."""
    return _envelope(np.diff(signals, 2, prepend=signals[..., :1], append=signals[..., -1:]))


def amplitude(signals: np.ndarray) -> np.ndarray:
    """Return the envelope of the waves themselves, which shows the slow ones of a far field best."""
    return _envelope(_without_baseline(signals))


def sense(heights: np.ndarray, floor: float, t_wave: float, marked: np.ndarray) -> np.ndarray:
    """Return the samples of the deflections that pass a threshold which follows the beats around them.

    Args:
        heights: The channel's `steepness`, as a share of that of its usual QRS complex.
        floor: The height to which the threshold decays in a clean signal.
        t_wave: The threshold near a beat, as a share of that beat's height.
        marked: Where the device has sensed a beat.
    """
    peaks = find_peaks(heights, T.marked * floor, distance=BLANKING)[0]
    noise = percentile_filter(heights, 15, WINDOW // 2 + 1)[peaks]
    lowest = np.maximum(floor, T.over_noise * noise) * np.where(marked[peaks], T.marked, 1)
    peaks = peaks[heights[peaks] > lowest]
    after_s = (peaks[:, None] - peaks) / MONITOR.rate
    decay = np.exp(-np.maximum(after_s - T.own_waves_s[1], 0) / T.decay_s) * (after_s > -T.own_waves_s[0])
    peaks = peaks[heights[peaks] > t_wave * (decay * heights[peaks]).max(axis=1, initial=0)]
    if len(peaks):  # A beat may lie just before the start.
        peaks = peaks[
            (peaks > T.own_waves_s[1] * MONITOR.rate) | (heights[peaks] > t_wave * np.median(heights[peaks]))
        ]
    # A wide complex may be sensed twice. That makes one short interval between longer ones.
    intervals = np.diff(peaks, prepend=-np.inf, append=np.inf)
    longest = np.minimum(T.early * np.minimum(intervals[:-2], intervals[2:]), T.widest_s * MONITOR.rate)
    twice = np.flatnonzero(intervals[1:-1] < longest)
    return np.delete(peaks, twice + (heights[peaks[twice]] > heights[peaks[twice + 1]]))


def centred(energy: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Move each beat to the centroid of the energy around it, as far as its neighbours leave room."""
    intervals = np.diff(beats, prepend=-np.inf, append=np.inf)
    offsets = np.arange(-_CENTRING, _CENTRING + 1)
    room = np.minimum(intervals[:-1], intervals[1:])[:, None]
    # A fast beat stays where it is, or it would drift to the next.
    own = np.abs(offsets) <= np.minimum(room / 2, room - T.widest_s * MONITOR.rate).clip(0)
    return at_centroids(energy, beats, _CENTRING, own)


def smoothed(signals: np.ndarray) -> np.ndarray:
    """Return a far field without its hiss. The waves of fibrillation stay."""
    return gaussian_filter1d(signals, _HISS_S * MONITOR.rate)


def undulating(signals: np.ndarray) -> np.ndarray:
    """Return where the power lies in the band of fibrillation. Motion is slower, and spikes are faster."""
    waves = _without_baseline(smoothed(signals))
    return uniform_filter1d(waves**2 - T.in_band * signals**2, WINDOW) > 0


def slow(signals: np.ndarray) -> np.ndarray:
    """Return where most of the power lies below 10 Hz. In a near field, only motion has that."""
    return uniform_filter1d(2 * smoothed(signals) ** 2 - signals**2, WINDOW) > 0


def dominant_rate(signals: np.ndarray) -> float:
    """Return the rate a minute of the activity in `(channels, samples)`, without counting beats.

    A far field swings at that rate. A near field has sharp deflections, and there the envelope does.
    """
    waves, length = _without_baseline(signals), min(signals.shape[1], WINDOW)
    both = np.array([waves, np.sqrt(steepness(signals))])
    hertz, (of_waves, of_envelope) = welch(both, MONITOR.rate, nperseg=length, nfft=8 * WINDOW)
    band = (hertz >= T.rates_hz[0]) & (hertz <= T.rates_hz[1])
    far = of_waves[:, hertz <= T.rates_hz[1]].sum(axis=1) > 0.5 * of_waves.sum(axis=1)
    power = np.where(far[:, None], of_waves, of_envelope)[:, band]
    return 60 * hertz[band][(power / (power.sum(axis=1, keepdims=True) + 1e-12)).sum(axis=0).argmax()]


def _without_baseline(signals: np.ndarray) -> np.ndarray:
    return signals - gaussian_filter1d(signals, _BASELINE_S * MONITOR.rate)


def _envelope(signals: np.ndarray) -> np.ndarray:
    samples = signals.shape[-1]
    power = np.abs(hilbert(signals, next_fast_len(samples + MONITOR.rate))[..., :samples]) ** 2
    return np.sqrt(gaussian_filter1d(power, _SMOOTHING_S * MONITOR.rate))
