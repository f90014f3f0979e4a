"""Recognizing inputs that were filtered, clipped or blanked otherwise than at the fit, as a device's are."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecg2ecg.dsp.channels import clip_levels
from ecg2ecg.dsp.gaps import runs
from ecg2ecg.dsp.implant import PACES, Implant, StoredChannel
from ecg2ecg.recording import Recording

_HIGH_PASSES_HZ, _LOW_PASSES_HZ = (1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 45), (15, 25, 40)
_LOWEST_ADDED_HZ, _LOWEST_LACKING_HZ = 2, 5
_PATCHES = 24
# A misfit is the power of the difference from a training beat, over that beat's own.
_EXPLAINED, _LEAST_MISFIT, _CLEARLY = 0.15, 0.03, 0.25
_BLANK_S = (0.012, 0.25)
_RESTING = 0.6  # of the time
_FEWEST = 3  # times that a fault must show


def clipping_and_blanking(egm: Recording, implant: Implant | None, clipped_at_fit: np.ndarray) -> list[str]:
    """Return a phrase for each channel that is clipped or blanked otherwise than the model knows it."""
    found = []
    paces = np.array([time for time, label in egm.annotations if label in PACES and time < egm.stop - 0.3])
    for name, signal, usual in zip(egm.names, egm.signals, clipped_at_fit, strict=True):
        stored = implant.channel(name) if implant else StoredChannel()
        rail, stated = _rail(signal), stored.range_mv
        if rail < (0.9 * stated if stated else 0 if usual else math.inf):
            found.append(f"{name} is clipped at {rail:.2g} mV (range_mv)")
        elif stated and np.nanmax(np.abs(signal)) > 1.1 * stated and usual:
            found.append(f"{name} is not clipped at {stated:g} mV (range_mv)")
        blank_s = _blanking_s(signal, egm.rate, np.ceil((paces - egm.start) * egm.rate).astype(int))
        if blank_s is not None and abs(blank_s - (stored.blank_ms or 0) / 1000) > 0.004 + 2 / egm.rate:
            how = f"blanked for {1000 * blank_s:.0f} ms" if blank_s else "not blanked"
            found.append(f"{name} is {how} after a pace (blank_ms)")
    return found


def _rail(signal: np.ndarray) -> float:
    """Return the size at which the signal is cut off, or infinity. A peak or a coarse step is no rail."""
    step = np.nanmin(np.diff(np.unique(signal)), initial=math.inf)
    held = signal[1:][np.diff(signal) == 0]
    # The clipping may begin or end within the signal.
    levels = {level for part in (signal, *np.array_split(signal, 3)) for level in clip_levels(part)}
    rails = [abs(level) for level in levels if np.count_nonzero(held == level) >= _FEWEST]
    return min((rail for rail in rails if rail > 4.5 * step), default=math.inf)


def _blanking_s(signal: np.ndarray, rate: float, paces: np.ndarray) -> float | None:
    """Return how long the signal holds still or is missing after a pace, or None if that does not show."""
    levels = np.nan_to_num(signal, nan=1e9)
    steps = np.abs(np.diff(levels))
    if not steps.any():
        return None
    # A coarse converter holds still on the baseline too, but it comes and goes by single steps.
    step = steps[steps > 0].min()
    jumps = np.pad(steps > 2.5 * step, (0, 1))
    first, last = runs(steps == 0).T
    sizes = np.abs(np.pad(signal, (0, 1)))
    clipped = (sizes[first] > 4.5 * step) & (sizes[first] > np.maximum(sizes[first - 1], sizes[last + 1]))
    first, last = first[~clipped], last[~clipped]
    if len(paces) >= _FEWEST:
        pace, run = np.nonzero((first <= paces[:, None] + 1) & (last > paces[:, None] + 1))
        if np.count_nonzero(last[run] - paces[pace] >= _BLANK_S[0] * rate - 1) < len(paces) / 2:
            return 0.0
        # In a channel that rests at zero, as a near-field one does, there is no telling where blanking ends.
        if np.mean(np.abs(signal) < 1.5 * step) > _RESTING and not np.isnan(signal[last[run]]).all():
            return None
        lengths = last[run] + 1 - paces[pace]
    else:
        abrupt = jumps[first - 1] & jumps[last] & (last + 1 - first >= 3)
        # Blanking always holds the same value. A coarse signal that was resampled rests at any.
        _, counts = np.unique(levels[first[abrupt]], return_counts=True)
        if counts.max(initial=0) <= abrupt.sum() / 2:
            return None
        lengths = (last + 1 - first)[abrupt]
    lengths = lengths[(lengths >= max(_BLANK_S[0] * rate, 3)) & (lengths <= _BLANK_S[1] * rate)]
    alike = np.abs(lengths - np.median(lengths)) <= 1 + 0.002 * rate if len(lengths) else lengths
    return float(np.median(lengths)) / rate if alike.sum() >= max(_FEWEST, len(lengths) / 2) else None


def other_filters(
    names: Sequence[str], signals: np.ndarray, beats: np.ndarray, rate: float, *, for_implant: bool
) -> list[str]:
    """Return a phrase for each channel that looks like its training beats once either side is filtered.

    A change of the heart must not be blamed on a filter. So the filter has to remove most of the difference,
    every other channel has to fit, and a corner so low that it only moves the ST segment does not count.

    Args:
        signals: `(channels, samples)`.
        beats: `(channels, beats, samples)` of the training signal, at the same `rate` and scale.
        for_implant: Whether the training signal passed a device's filters, which the signal may then lack.
    """
    if not beats.size:
        return []
    found = []
    filters = [("high", hertz, order) for hertz in _HIGH_PASSES_HZ for order in (1, 2, 4)]
    filters += [("low", hertz, 2) for hertz in _LOW_PASSES_HZ]
    for name, signal, own in zip(names, signals, beats, strict=True):
        own = own[np.linspace(0, len(own) - 1, min(len(own), _PATCHES)).astype(int)]
        trials = []
        for kind, hertz, order in filters:
            added = f"is {kind}-pass filtered at about {hertz:g} Hz" * (hertz >= _LOWEST_ADDED_HZ)
            trials.append((_misfit(signal, _filtered(own, rate, kind, hertz, order)), added))
            if for_implant:
                lacking = f"lacks a {kind}-pass filter at about {hertz:g} Hz" * (hertz >= _LOWEST_LACKING_HZ)
                trials.append((_misfit(_filtered(signal, rate, kind, hertz, order), own), lacking))
        as_it_is, (filtered, phrase) = _misfit(signal, own), min(trials)
        if min(as_it_is, filtered) > _EXPLAINED:
            return []
        if phrase and as_it_is > _LEAST_MISFIT and filtered < _CLEARLY * as_it_is:
            found.append(f"{name} {phrase} (band_hz)")
    return found


def _filtered(signals: np.ndarray, rate: float, kind: str, hertz: float, order: int) -> np.ndarray:
    """Apply an analog Butterworth filter, since a digital one would be warped at this low rate."""
    from scipy.signal import butter, freqs  # It takes a second to import, and synthesis seldom gets here.

    margin = round(2 * rate)
    padded = np.pad(signals, [(0, 0)] * (signals.ndim - 1) + [(margin, margin)], mode="edge")
    _, gain = freqs(*butter(order, hertz, kind, analog=True), np.fft.rfftfreq(padded.shape[-1], 1 / rate))
    return np.fft.irfft(np.fft.rfft(padded) * gain, padded.shape[-1])[..., margin:-margin]


def _misfit(signal: np.ndarray, beats: np.ndarray) -> float:
    """Return how far the better of the beats are from their best match in the signal."""
    windows = sliding_window_view(signal, beats.shape[1])
    windows, beats = (rows - rows.mean(axis=1, keepdims=True) for rows in (windows, beats))
    nearest = (np.square(windows).sum(axis=1) - 2 * beats @ windows.T).min(axis=1)
    return float(np.quantile(1 + nearest / (np.square(beats).sum(axis=1) + 1e-12), 0.25))
