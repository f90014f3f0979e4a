"""The method of Ramírez et al. as published (section 3.2), which also makes their ground truths."""

import numpy as np

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.recording import Recording


def aligned_beats(recording: Recording) -> tuple[np.ndarray, float]:
    """`(beats, leads, window)`, each aligned to the first in lead II, and the window's start in seconds."""
    strip, reach = recording["II"], round(0.04 * recording.rate)
    peaks = find_beats(recording.signals, recording.rate)
    interval = int(np.median(np.diff(peaks)))
    window = np.arange(interval) - interval // 3
    peaks = peaks[(peaks + window[0] >= reach) & (peaks + window[-1] < recording.samples - reach)]
    first = strip[peaks[0] + window] - strip[peaks[0] + window].mean()
    wider = np.arange(window[0] - reach, window[-1] + reach + 1)
    lags = [np.correlate(strip[peak + wider], first).argmax() - reach for peak in peaks]
    beats = recording.signals[:, (peaks + lags)[:, None] + window].swapaxes(0, 1)
    return beats, window[0] / recording.rate


def synchronize_as_published(layout: Recording) -> Recording | None:
    """The mean of each lead's whole beats, or None if a lead has none."""
    beats, start = aligned_beats(layout)
    if not np.isfinite(beats).all(axis=2).any(axis=0).all():
        return None
    whole = np.isfinite(beats).all(axis=2, keepdims=True)
    return Recording(beats.mean(axis=0, where=whole), layout.names, layout.rate, start=start)
