"""Measuring how much of a change in the true ECG a model's output would follow."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.correction.far_field import GENERAL_SHARES, FarField, expected_changes
from ecg2ecg.methods.method import Examples, Inputs
from ecg2ecg.nn.filters import resample, windows
from ecg2ecg.nn.frontends import FINE_RATE, OVERSAMPLING, FrontEnd
from ecg2ecg.passband import MONITOR

_SPAN_S = 8
_AXES = 3  # the heart's dipole has three
# Each test change: when it rises, holds and falls, in seconds from the centre of the QRS complex; and its
# height in the lead that shows it best, as a share of the tallest QRS. Of 2 mV, these are 0.1, 0.5 and 0.2.
_CHANGES = {
    "P": ((-0.21, -0.17, -0.14, -0.10), 0.05),
    "QRS": ((-0.05, -0.01, 0.01, 0.05), 0.25),
    "ST-T": ((0.03, 0.07, 0.22, 0.32), 0.10),
}


def measure_sight(
    draw: Callable[[Inputs], Tensor],
    frontend: FrontEnd,
    far_field: FarField,
    examples: Examples,
    rows: list[int],
) -> dict[str, float]:
    """Return, for P, QRS and ST-T, the share of a change in the leads `rows` that reaches the output.

    A change is added to each beat of a few seconds of the fitted signal, as the inputs would see it by
    `far_field`, and `draw`, the whole model, draws it again. This is done along the three axes in which
    an ECG is likeliest to change, and they count alike: one far-field input can reach about a third.
    """
    usable = examples.usable
    length = min(_SPAN_S * MONITOR.rate, len(usable))
    first = int(usable.float().unfold(0, length, MONITOR.rate).sum(dim=1).argmax()) * MONITOR.rate
    beats = examples.beats[usable[examples.beats]]
    beats = beats[(beats >= first) & (beats < first + length)]
    if not len(beats):
        return dict.fromkeys(_CHANGES, 0.0)
    begin, end = first * OVERSAMPLING, (first + length) * OVERSAMPLING
    electrograms = examples.inputs.electrograms[:, begin:end]
    markers = [(at - begin, label) for at, label in examples.inputs.markers if begin <= at < end]

    def drawn(change: Tensor) -> Tensor:
        seen = frontend.linear_scale() * far_field.inputs_of(change)
        changed = electrograms + resample(seen, MONITOR.rate, FINE_RATE, MONITOR.rate / 2, 0.0, end - begin)
        return draw(Inputs(frontend.features(changed), changed, markers))

    qrs = windows(examples.ecg, beats, MONITOR.rate // 16, MONITOR.rate // 16)
    height = (qrs.amax(dim=-1) - qrs.amin(dim=-1)).median(dim=0).values.max()
    measured = examples.ecg[:, usable].numpy()
    covariance = expected_changes(measured, examples.surface.names, GENERAL_SHARES[-1])
    axes = torch.from_numpy(np.linalg.eigh(covariance)[1][:, -_AXES:]).float()
    lags_s = (first + np.arange(length) - beats.numpy()[:, None]) / MONITOR.rate
    usual, sees = drawn(torch.zeros(len(axes), length)), {}
    for segment, (corners_s, size) in _CHANGES.items():
        wave = torch.from_numpy(np.interp(lags_s, corners_s, (0, 1, 1, 0)).max(axis=0)).float()
        wave = (wave - wave.mean()) * usable[first : first + length]
        changes = [size * height * torch.outer(axis / axis.abs().max(), wave) for axis in axes.T]
        shares = torch.stack([_share((drawn(change) - usual)[rows], change[rows]) for change in changes])
        sees[segment] = round(float(shares.mean()), 3)
    return sees


def _share(drawn: Tensor, true: Tensor) -> Tensor:
    """Return how much of the `true` change was `drawn`. Drawing too much is as wrong as too little."""
    share = (drawn * true).sum() / (true.square().sum() + 1e-12)
    return (1 - (share - 1).abs()).clamp(min=0)
