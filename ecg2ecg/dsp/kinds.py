"""Telling surface leads from electrograms by their signal, since no list of labels is complete."""

from dataclasses import replace

import numpy as np

from ecg2ecg.leads import is_intracardiac, is_surface, standard_lead
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused

_WINDOW_S, _WINDOWS = 2, 20
_LOW_HZ, _ECG_HZ = 1, 40
# The shares of a channel's power that the surface leads must explain. Of the simulator's far-field
# electrograms they explain up to 0.995 below 40 Hz, and 0.986 over the whole band.
_IN_ECG_BAND, _IN_WHOLE_BAND = 0.997, 0.99
# The correlation of a copy. Neighbouring leads of one ECG reach 0.999 in PTB-XL.
_COPY, _COPY_OF_A_LEAD = 0.999, 0.9999


def surface_channels(recording: Recording) -> list[str]:
    """Return the channels that are surface leads by their label, or by what the file says of them."""
    return [name for name in recording.names if name in recording.surface or is_surface(name)]


@reused
def with_surface_marked(recording: Recording) -> Recording:
    """Add to `recording.surface` the channels that its surface leads explain, sample by sample."""
    voltages = [name for name, unit in zip(recording.names, recording.units, strict=True) if unit == "mV"]
    leads = [name for name in surface_channels(recording) if name in voltages]
    others = [name for name in voltages if name not in leads]
    if not (leads and others) or recording.simulated or recording.duration < 1:
        return recording
    spectra, hertz = _spectra(recording, [*leads, *others])
    in_ecg_band, in_whole_band = (
        _explained(part[: len(leads)], part[len(leads) :])
        for part in (spectra[..., hertz <= _ECG_HZ], spectra)
    )
    # A label that names a site in the heart is overruled only by the stricter test.
    unlabelled = np.array([not is_intracardiac(name) for name in others])
    found = (in_ecg_band > _IN_ECG_BAND) | (unlabelled & (in_whole_band > _IN_WHOLE_BAND))
    # An analog output delays and smooths its lead. That lead and its first derivatives then explain it.
    band, ratio = spectra[..., hertz <= _ECG_HZ], hertz[hertz <= _ECG_HZ] / _ECG_HZ
    derivatives = (1j * ratio) ** np.arange(4)[:, None, None]
    for lead in band[: len(leads)]:
        found |= _explained(derivatives * lead, band[len(leads) :]) > _IN_ECG_BAND
    marked = [name for name, explained in zip(others, found, strict=True) if explained]
    return replace(recording, surface=[*recording.surface, *marked]) if marked else recording


def copied_inputs(recording: Recording, inputs: list[str], targets: list[str]) -> dict[str, str]:
    """Return, for each target that is an input under another name, gain or sign, that input."""
    spectra, hertz = _spectra(recording, [*inputs, *targets])
    rows = _as_rows(spectra[..., hertz <= _ECG_HZ])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    correlations = np.abs(rows[len(inputs) :] @ rows[: len(inputs)].T)
    least = np.array([_COPY_OF_A_LEAD if standard_lead(name) else _COPY for name in inputs])
    return {
        target: inputs[own.argmax()]
        for target, own in zip(targets, correlations, strict=True)
        if (own > least).any() and target not in inputs
    }


def _spectra(recording: Recording, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return `(channels, windows, frequencies)` above the baseline's wander, and those frequencies."""
    length = max(min(round(_WINDOW_S * recording.rate), recording.samples), 1)
    starts = np.linspace(0, recording.samples - length, min(recording.samples // length, _WINDOWS))
    at = starts.astype(int)[:, None] + np.arange(length)
    windows = np.array([recording[name][at] for name in names])
    missing = np.isnan(windows)
    # A sample that one channel lacks is left out of all, unless that channel is mostly gap.
    known = ~missing[missing.mean(axis=(1, 2)) < 0.5].any(axis=0)
    windows = np.where(missing, 0, windows) * known
    level = windows.sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True).clip(1)
    hertz = np.fft.rfftfreq(length, 1 / recording.rate)
    spectra = np.fft.rfft((windows - level) * known * np.hanning(length))
    return spectra[..., hertz >= _LOW_HZ], hertz[hertz >= _LOW_HZ]


def _as_rows(spectra: np.ndarray) -> np.ndarray:
    """Return the spectra as real rows, whose products are those of the signals in that band."""
    return np.concatenate([spectra.real, spectra.imag], axis=-1).reshape(len(spectra), -1)


def _explained(leads: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the share of each other channel's power that a weighted sum of the leads accounts for."""
    leads, others = _as_rows(leads), _as_rows(others)
    if leads.shape[1] < 4 * len(leads):  # So few values would fit anything.
        return np.zeros(len(others))
    products = leads @ others.T
    weights = np.linalg.lstsq(leads @ leads.T, products, rcond=1e-10)[0]
    return (weights * products).sum(axis=0) / (np.square(others).sum(axis=1) + 1e-20)
