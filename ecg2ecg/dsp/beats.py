"""Heartbeats in the surface ECG."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d
from scipy.signal import butter, sosfiltfilt
from sleepecg import detect_heartbeats

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.reuse import reused

_QRS_BAND_HZ = (5, 30)
_CARRIER_HZ = 16
_FLAT_MV = 0.002  # A lead whose QRS band peaks below this is flat.
FASTEST_RATE = 200  # a minute. The detector counts at most about 230.
_PERIODIC = 0.4  # an autocorrelation. At such short lags, human ECGs reach 0.2, and steady rhythms 0.5.
_FAINTEST = 0.35  # Of the neighbouring beats' envelope.


@reused
def find_beats(signals: np.ndarray, rate: float) -> np.ndarray:
    """Return the sample at the centre of each QRS complex, given `(leads, samples)` of surface ECG in mV.

    The detector is sleepecg's Pan-Tompkins (IEEE Trans Biomed Eng 32(3), 1985). It is given one envelope of
    all leads, so polarity does not matter. NaN marks a gap. A flat signal, or one under 2 s, has no beats.
    """
    signals = np.atleast_2d(signals)
    if signals.shape[1] < 2 * rate or not (envelope := _qrs_envelope(signals, rate)).any():
        return np.empty(0, dtype=int)
    # On a carrier, the envelope of a wide beat passes the detector's band-pass as well as a narrow one does.
    wave = envelope * np.cos(2 * np.pi * _CARRIER_HZ * np.arange(envelope.size) / rate)
    # The detector skips a flat start, reads 2 s unchecked, and searches back only while signal remains.
    found = detect_heartbeats(np.pad(wave, (0, round(2 * rate))), rate)
    beats = np.sort(at_centroids(envelope, found[found < envelope.size], round(0.1 * rate)))
    # It also lowers its thresholds until it finds something, and so invents beats in pauses and gaps.
    heights = envelope[beats]
    typical = np.maximum(median_filter(heights, 15, mode="reflect"), 0.7)
    beats = beats[(heights > _FAINTEST * typical) & ~np.isnan(signals[:, beats]).all(axis=0)]
    return beats[np.diff(beats, prepend=-np.inf) > 0.15 * rate]


def is_too_fast(signals: np.ndarray, rate: float, beats: np.ndarray) -> bool:
    """Whether the `beats` exceed `FASTEST_RATE`, or the signal repeats itself faster than that."""
    cycle, slopes = round(60 * rate / FASTEST_RATE), np.nan_to_num(np.diff(signals))
    products = [np.vdot(slopes[:, lag:], slopes[:, :-lag]) for lag in range(round(0.05 * rate), cycle)]
    counted = len(beats) > 1 and np.median(np.diff(beats)) < cycle
    return bool(counted or max(products) > _PERIODIC * np.vdot(slopes, slopes))


def beat_edges(beats: np.ndarray, samples: int, rate: float) -> np.ndarray:
    """Return `(beats, 2)`: each beat's first sample, and the one after its last.

    Two thirds of each RR interval go to the beat before (Ramírez et al., section 3.2.1). Unlike there, a beat
    reaches at most 0.4 s back and 0.8 s ahead, so that a pause or a gap belongs to none. The outer beats
    repeat their one RR interval, and are cut to the signal.
    """
    beats = np.asarray(beats, dtype=int)
    intervals = np.pad(np.diff(beats), 1, mode="edge") if len(beats) > 1 else np.full(2, round(1.2 * rate))
    third = np.rint(intervals / 3).astype(int)
    first = beats - np.minimum(third[:-1], round(0.4 * rate))
    last = beats + np.minimum((intervals - third)[1:], round(0.8 * rate))
    return np.stack([first, last], axis=1).clip(0, samples)


def _qrs_envelope(signals: np.ndarray, rate: float) -> np.ndarray:
    """Return the leads' RMS in the QRS band, about 1 at a beat. A lead counts less where it is noisy."""
    band = butter(2, _QRS_BAND_HZ, "bandpass", fs=rate, output="sos")
    total, weights = np.zeros((2, signals.shape[1]))
    for lead in signals:
        known = np.isfinite(lead)
        if known.sum() < rate:
            continue
        filtered = sosfiltfilt(band, bridge_gaps(lead[None])[0], padtype="even", padlen=round(rate / 2))
        energy = gaussian_filter1d(filtered**2, 0.015 * rate)
        windows = np.array_split(energy[known], max(known.sum() // round(1.5 * rate), 1))
        peak = np.median([window.max() for window in windows])
        if peak > _FLAT_MV**2:
            floor = np.exp(uniform_filter1d(np.log(energy / peak + 0.005), round(rate)))
            weight = known / np.maximum(floor, np.median(floor[known])) ** 2
            total += weight * energy / peak
            weights += weight
    return np.sqrt(total / np.maximum(weights, 1e-12))


def at_centroids(energy: np.ndarray, beats: np.ndarray, reach: int, own: np.ndarray | int = 1) -> np.ndarray:
    """Move each beat to the centroid of the squared `energy` around it, which a notch does not unsettle.

    `own` is a mask of the `2 * reach + 1` samples around each beat that count for it.
    """
    for _ in range(3):
        around = (beats[:, None] + np.arange(-reach, reach + 1)).clip(0, len(energy) - 1)
        weights = own * energy[around] ** 2 + 1e-12
        beats = np.rint((around * weights).sum(axis=1) / weights.sum(axis=1)).astype(int)
    return beats
