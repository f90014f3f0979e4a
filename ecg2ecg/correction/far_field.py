"""Fitting how each input sees the heart's far field, and from that the correction of a model's ECG."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import butter, lfilter, welch
from torch import Tensor

from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.correction.layer import (
    AHEAD_S,
    BASELINE_AHEAD_S,
    BASELINE_PAST_S,
    DELAY_S,
    INVERSE_PAST_S,
    RESPONSE_PAST_S,
    Correction,
)
from ecg2ecg.leads import population_covariance
from ecg2ecg.methods.method import Examples, Method
from ecg2ecg.nn.filters import filtered, windows
from ecg2ecg.nn.frontends import FINE_RATE, OVERSAMPLING, FrontEnd, reference_gain
from ecg2ecg.passband import MONITOR

_HIGH_PASSES_HZ = (0.5, 1, 2, 3, 5)  # that a far-field channel may have passed, of first or second order
_PREFERENCE = 1.3  # A filter must lower the unexplained power this many times to be believed.
_RIDGE = 2e-3  # of the ECG's power

# An input sees the far field if the ECG explains this much of it, and that much of it lies below 10 Hz.
_EXPLAINED, _SLOW_SHARE, _SLOW_HZ = 0.55, 0.1, 10
# With this much of its power above the ECG's band, an input is a local one, and more of it must be explained.
# Its far field is faint, so the correction would draw each of its artefacts as a huge wave.
_LOCAL_SHARE, _EXPLAINED_IF_LOCAL = 0.1, 0.8
_MOST_INPUTS = 8

# A change is expected along the patient's own axes and along those of hearts in general. This is the
# weight of the latter, for a small change and for a beat of another kind.
GENERAL_SHARES = (0.15, 0.5)
_NOISE = 1e-3  # of an input's power, beside what the ECG does not explain of it
_MOST_GAIN = 2.0

_UNUSUAL = 2.0  # times the RMS that the residual stays under in nine tenths of the held-back signal
_FAINT, _LARGE = 0.03, 0.25  # of the RMS of the usual QRS complex
_LOWER_THRESHOLDS = (1 / 3, 1 / 2, 1)  # to try in turn, as shares of the first of those limits
_HARMLESS = 0.005  # the most that a lower threshold may cost in correlation on the held-back signal


class FarField(NamedTuple):
    """Each input as one lead of the heart, seen through a filter.

    Attributes:
        inputs: `(inputs, samples)`: the linear feature of each.
        baseline_ahead: How many samples ahead `baseline` sees.
        baseline: The filter that gives the inputs the baseline of the reference ECG.
        lead_field: `(inputs, leads)`.
        response: `(inputs, taps)`, oldest sample first.
        rest: `(inputs, usable samples)`: what the ECG does not explain.
        explained: `(inputs,)`: the share of each input's power that it does explain.
        suitable: `(inputs,)`: whether an input sees the far field well enough to correct the ECG by.
    """

    inputs: Tensor
    baseline_ahead: int
    baseline: Tensor
    lead_field: Tensor
    response: Tensor
    rest: Tensor
    explained: Tensor
    suitable: Tensor

    def inputs_of(self, ecg: Tensor) -> Tensor:
        """Return what the inputs would show of `ecg`."""
        return filtered(self.lead_field @ ecg, self.response, MONITOR.samples(DELAY_S))


def allows_correction(method: Method) -> bool:
    """Return whether the method is to be corrected, and may see as much further ahead as that takes."""
    return method.wants_correction and method.ahead / method.feature_rate + AHEAD_S <= method.most_ahead_s


def fit_far_field(frontend: FrontEnd, method: Method, examples: Examples) -> FarField:
    """Explain the linear feature of each input by the measured ECG.

    In a steady rhythm, a free filter would explain anything that keeps time with the beats, and would
    fail on the first beat of another kind. So an input gets only what physics allows: one mix of the
    leads, one of a few high-pass filters, and a few taps for a small delay.
    """
    # The baseline filter waits no longer than the networks do anyway.
    ahead = min(max(method.ahead * MONITOR.rate // frontend.band.rate, 0), MONITOR.samples(BASELINE_AHEAD_S))
    inputs, baseline = frontend.linear(examples.inputs.features), _baseline_filter(frontend, ahead)
    x, delay = filtered(inputs, baseline, ahead).double().numpy(), MONITOR.samples(DELAY_S)
    y, known = examples.ecg.double().numpy(), examples.usable.numpy()
    x, impulse = x[:, known], np.eye(1, MONITOR.samples(RESPONSE_PAST_S) + 1 - delay)[0]
    designs = [butter(order, hz, "high", fs=MONITOR.rate) for order, hz in product((1, 2), _HIGH_PASSES_HZ)]
    filters = [impulse, *(lfilter(*design, impulse) for design in designs)]
    mixes, errors = [], []
    for high_pass in filters:
        leads = lfilter(high_pass, 1, y)[:, known]
        mixes.append(_regression(x, leads, _RIDGE))
        errors.append((x - mixes[-1] @ leads).var(axis=1) * (1 if high_pass is impulse else _PREFERENCE))
    rows = []
    for channel, best in enumerate(np.argmin(errors, axis=0)):
        lead = lfilter(filters[best], 1, mixes[best][channel] @ y)
        shifted = np.stack([np.roll(lead, lag)[known] for lag in range(-delay, delay + 1)])
        taps = _regression(x[channel], shifted, _RIDGE / 10)
        rows.append(
            (mixes[best][channel], np.convolve(filters[best], taps)[::-1], x[channel] - taps @ shifted)
        )
    lead_field, response, rest = map(np.array, zip(*rows, strict=True))
    explained = (1 - (rest.var(axis=1) + 1e-12) / (x.var(axis=1) + 1e-12)).clip(0)
    electrograms = examples.inputs.electrograms.numpy()[:, known.repeat(OVERSAMPLING)]
    local = 1 - _share_below(MONITOR.high_hz, electrograms, FINE_RATE) > _LOCAL_SHARE
    slow = _share_below(_SLOW_HZ, x, MONITOR.rate) > _SLOW_SHARE
    suitable = slow & (explained > np.where(local, _EXPLAINED_IF_LOCAL, _EXPLAINED))
    fitted = (torch.from_numpy(array).float() for array in (lead_field, response, rest, explained))
    return FarField._make([inputs, ahead, baseline, *fitted, torch.from_numpy(suitable)])


def _share_below(limit_hz: float, signals: np.ndarray, rate: int) -> np.ndarray:
    """Return the share of each row's power that lies below that frequency."""
    hertz, power = welch(signals, rate, nperseg=rate)
    return power[:, hertz < limit_hz].sum(axis=1) / (power.sum(axis=1) + 1e-12)


def fit_correction(
    far_field: FarField, examples: Examples, limb_map: Tensor, drawn: Tensor, held: Tensor, rows: list[int]
) -> Correction | None:
    """Return the correction of a model's ECG, or None if no input sees the far field.

    Args:
        limb_map: The matrix that makes the leads obey the limb identities.
        drawn: The ECG as the networks draw it. It sets the thresholds.
        held: Where `drawn` comes from networks that did not learn that signal.
        rows: The leads to score.
    """
    inputs, ecg, usable = far_field.inputs, examples.ecg, examples.usable
    beats = examples.beats[(usable | held)[examples.beats]]

    def score(leads: Tensor) -> Tensor:
        """Return the mean correlation of the held-back beats."""
        pair = torch.stack([windows(side[rows], beats[held[beats]], BEFORE, AFTER) for side in (leads, ecg)])
        ours, true = pair - pair.mean(dim=-1, keepdim=True)
        return torch.cosine_similarity(ours, true, dim=-1).mean()

    count = min(int(far_field.suitable.sum()), _MOST_INPUTS)
    if not count or not held[beats].any():
        return None
    channels = (far_field.explained * far_field.suitable).topk(count).indices.sort().values
    correction = Correction(count, len(ecg), MONITOR.rate, far_field.baseline_ahead)
    correction.channels.copy_(channels)
    correction.baseline.copy_(far_field.baseline)
    correction.lead_field.copy_(far_field.lead_field[channels])
    correction.response.copy_(far_field.response[channels])
    levelled, measured = correction.levelled(inputs), ecg[:, usable].double().numpy()
    for taps, share in zip(correction.inverse, GENERAL_SHARES, strict=True):
        changes = expected_changes(measured, examples.surface.names, share)
        wiener = _wiener_filter(correction, changes, measured, far_field.rest[channels], levelled[:, usable])
        taps.copy_(torch.einsum("tl,lck->tck", limb_map, wiener))
    # Least squares draws too little of what few inputs see, and a small beat looks like no beat at all.
    gain = (ecg[:, usable].norm() / correction.estimate(levelled)[:, usable].norm()).clamp(1, _MOST_GAIN)
    correction.inverse[1] *= gain

    qrs = correction.power(ecg)[0, beats].median() / gain**2
    usual = correction.power(correction.residual(drawn, levelled))[0, held].quantile(0.9)
    unusual = torch.maximum(_UNUSUAL**2 * usual, _FAINT**2 * qrs) + 1e-12
    large, plain = torch.maximum(_LARGE**2 * qrs, 4 * unusual), score(drawn)
    # Where the inputs see the whole heart, even the usual residual is mostly true, and more of it is added.
    for factor in _LOWER_THRESHOLDS:
        correction.thresholds.copy_(torch.stack([factor**2 * unusual, large])[:, None])
        if score(correction(inputs, drawn)[:-1]) > plain - _HARMLESS:
            break
    return correction


def _baseline_filter(frontend: FrontEnd, ahead: int) -> Tensor:
    """Design the filter that turns the front end's causal high-pass into the reference's zero-phase one.

    It is a least-squares fit of the frequency response. Errors count most where wander is strongest.
    """
    hertz = np.fft.rfftfreq(16 * MONITOR.rate, 1 / MONITOR.rate)[1:]
    weights = np.sqrt(1 + (0.6 / hertz.clip(0.1)) ** 3)
    lags_s = np.arange(-MONITOR.samples(BASELINE_PAST_S), ahead + 1) / MONITOR.rate
    waves = (weights * frontend.baseline_gain(hertz))[:, None] * np.exp(2j * np.pi * np.outer(hertz, lags_s))
    wanted = weights * reference_gain(hertz)
    taps = _regression(np.append(wanted, 0 * wanted), np.vstack([waves.real, waves.imag]).T, 1e-9)
    return torch.from_numpy(taps).float()[None]


def _regression(targets: np.ndarray, signals: np.ndarray, ridge: float) -> np.ndarray:
    """Return the weights of the rows of `signals` that best give `targets`. `ridge` is a share of power."""
    products = signals @ signals.T
    products += (ridge * np.trace(products) + 1e-12) * np.eye(len(signals))
    return np.linalg.solve(products, signals @ targets.T).T


def expected_changes(ecg: np.ndarray, leads: Sequence[str], general_share: float) -> np.ndarray:
    """Return the covariance, over the leads, that a change of the ECG is expected to have."""
    own, general = np.atleast_2d(np.cov(ecg)), population_covariance(leads)
    if general is None:
        return own
    return (1 - general_share) * own + general_share * general * np.trace(own) / np.trace(general)


def _wiener_filter(
    correction: Correction, changes: np.ndarray, ecg: np.ndarray, rest: Tensor, levelled: Tensor
) -> Tensor:
    """Return `(leads, inputs, taps)`: the filter that best recovers a change from what the inputs show of it.

    The change has the covariance `changes` over the leads and the spectrum of `ecg` over time. It passes
    through H, and each input adds noise like its `rest`. The Wiener-Hopf equations follow from the spectra.
    """
    size, inputs, delay = 2 * MONITOR.rate, len(rest), correction.delay
    lags = np.arange(MONITOR.samples(INVERSE_PAST_S), -delay - 1, -1)
    shifts = np.exp(2j * np.pi * delay * np.fft.rfftfreq(size))
    responses = np.fft.rfft(correction.response.flip(1).double().numpy(), size) * shifts
    forward = np.einsum("cf,cl->fcl", responses, correction.lead_field.double().numpy())
    spectrum = _spectra(ecg, size).sum(axis=0) / ecg.var(axis=1).sum()
    cross = spectrum[:, None, None] * changes @ forward.conj().mT
    noise = _spectra(rest.double().numpy(), size).T + _NOISE * levelled.var(dim=1).numpy()
    auto = np.fft.irfft(forward @ cross + noise[:, None] * np.eye(inputs), axis=0)
    matrix = auto[lags - lags[:, None]].transpose(2, 0, 3, 1).reshape(inputs * len(lags), -1)
    products = np.fft.irfft(cross, axis=0)[lags].transpose(1, 2, 0).reshape(len(changes), -1)
    return torch.from_numpy(np.linalg.solve(matrix.T, products.T).T).float().unflatten(1, (inputs, -1))


def _spectra(signals: np.ndarray, size: int) -> np.ndarray:
    """Return each row's power spectrum, scaled so that its inverse transform is the autocorrelation."""
    both_sides = welch(signals, nperseg=min(size, signals.shape[1]), nfft=size, return_onesided=False)[1]
    return both_sides[:, : size // 2 + 1]
