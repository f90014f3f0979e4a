"""Convolutions in integers: 8-bit weights, 16-bit inputs and 32-bit sums."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.export.c.layers import Convolution, Layer
from ecg2ecg.export.prototypes import PATCH
from ecg2ecg.torch_state import generator
from ecg2ecg.trust.monitor import Monitor

_HEADROOM = 16  # An input saturates at this many times the most that the calibration gave it.
_DAMPING = 3e-3  # of the inputs' mean power. It keeps the weights near their own for beats never seen.
_BLOCK = 1024  # weights of a row that make up for one another's rounding
# In a short row the rounding errors do not average out, so several step sizes are tried and the best is kept.
_SHORT_ROW, _STEPS_TRIED = 128, 24
_BURSTS, _BURST_LENGTH = 128, 8  # how many random bursts the calibration has, and the frames of each
_DEPENDENT = 0.01  # Below this eigenvalue of their correlations, inputs count as following from one another.


class Quantized(NamedTuple):
    """A convolution's result is `step * (weight @ round(gain * input)) + bias`."""

    weight: Tensor  # int8, in the shape of the layer's
    step: Tensor  # for each output
    gain: Tensor  # for each input
    limit: int  # the magnitude at which a scaled input saturates, so that no sum can overflow

    def rounded(self, signals: Tensor) -> Tensor:
        """Return the inputs as the C sees them."""
        gain = self.gain[:, None]
        return (signals * gain).clamp(-self.limit, self.limit).round() / gain


def calibration(monitor: Monitor) -> Tensor:
    """Return `(features, samples)` that stand in for the training signal, which a model file does not keep.

    The file has the features around each QRS complex, and how strongly each input moves between them. Random
    bursts of that strength stand for what lies between, such as an atrial deflection or a stimulus.
    """
    patches = monitor.bank.float().unflatten(2, (-1, PATCH))
    restored = patches + patches.mean(dim=-1, keepdim=True)  # A patch has lost half of its mean.
    beats = restored.transpose(1, 2).flatten(0, 1).flatten(1)

    linear, random = beats[:: monitor.width], generator(0)
    noise = 2 * torch.rand(len(linear), _BURSTS * _BURST_LENGTH + 1, generator=random) - 1
    heights = torch.rand(len(linear), _BURSTS, generator=random).pow(4).repeat_interleave(_BURST_LENGTH, 1)
    bursts = 2 * monitor.finder.ceiling * heights * F.avg_pool1d(noise, 2, stride=1)
    # Inputs such as I, II and III keep their identity, or the weights that cancel on it would set the step.
    spread = linear.std(dim=1, keepdim=True) + 1e-12
    powers, axes = torch.linalg.eigh(torch.atleast_2d(torch.cov(linear / spread)))
    kept = axes * (powers / _DEPENDENT).clamp(0, 1) @ axes.T
    between = beats.median(dim=1, keepdim=True).values.repeat(1, bursts.shape[1])
    between[:: monitor.width] = linear.mean(dim=1, keepdim=True) + spread * (kept @ (bursts / spread))
    return torch.cat([beats, between], dim=1)


def quantize(layers: list[Layer], features: Tensor) -> dict[str, Quantized]:
    """Return each convolution in integers, with the ranges that these `features` give it.

    The model's own layers are rounded likewise, so that it then gives the ECG that the C does.
    """
    quantized, exact, rounded = {}, features, features
    for layer in layers:
        following = layer(exact)
        if isinstance(layer, Convolution):
            quantized[layer.name] = own = _quantize(layer, exact, rounded)
            layer.module.register_forward_pre_hook(lambda _, inputs, own=own: own.rounded(*inputs))
        exact, rounded = following, layer(rounded)
    return quantized


def _quantize(layer: Convolution, exact: Tensor, rounded: Tensor) -> Quantized:
    """Round the layer so that it gives from its `rounded` inputs what it gave from the `exact` ones."""
    ranges = exact.abs().amax(dim=1)
    ranges = ranges.clamp(min=1e-4 * float(ranges.max()) + 1e-12)
    # With every input scaled to ±1, a weight's size is its importance, and one step suits its whole row.
    before, after = (_windows(layer, signals / ranges[:, None]) for signals in (exact, rounded))
    scale = ranges.view(layer.groups, 1, -1).repeat_interleave(layer.weight.shape[2], dim=2)
    weights = (layer.weight.reshape(layer.groups, -1, scale.shape[2]) * scale).double()

    largest = 127 - torch.arange(_STEPS_TRIED if scale.shape[2] <= _SHORT_ROW else 1).view(-1, 1, 1, 1)
    steps = weights.abs().amax(dim=2, keepdim=True) / largest + 1e-20
    blocks = list(map(_round, *(rows.split(_BLOCK, dim=-1) for rows in (weights / steps, before, after))))
    best = (steps**2 * sum(errors for _, errors in blocks)).argmin(dim=0, keepdim=True)
    integers = torch.cat([block for block, _ in blocks], dim=-1).take_along_dim(best, dim=0)[0]
    step = steps.take_along_dim(best, dim=0)[0]

    layer.weight.copy_((integers * step / scale).view(layer.weight.shape))
    lost = weights * before.mean(dim=1, keepdim=True) - integers * step * after.mean(dim=1, keepdim=True)
    layer.bias.add_(lost.sum(dim=2).flatten())
    limit = min(2**15 - 1, (2**31 - 1) // (int(integers.abs().sum(dim=2).max()) + 1))
    unit = limit / _HEADROOM
    as_bytes = integers.view(layer.weight.shape).to(torch.int8)
    return Quantized(as_bytes, step.flatten() / unit, unit / ranges, limit)


def _windows(layer: Convolution, signals: Tensor) -> Tensor:
    """Return what each group's weights are multiplied with: `(groups, samples, weights)`."""
    windows = signals.unfold(1, layer.span, 1)[..., :: layer.dilation]
    return windows.unflatten(0, (layer.groups, -1)).transpose(1, 2).flatten(2)


def _round(weights: Tensor, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
    """Return integers that give with the windows `after` what `weights` gave with `before`, and their error.

    Neighbouring taps are so alike that a fit gives them large weights which nearly cancel, and plain rounding
    upsets that. Here the weights not yet rounded make up for each error, as in the method GPTQ.

    Args:
        weights: `(steps tried, groups, outputs, weights)`.
    """
    before, after = ((windows - windows.mean(dim=1, keepdim=True)).double() for windows in (before, after))
    power = after.mT @ after
    damping = _DAMPING * power.diagonal(dim1=1, dim2=2).mean() + 1e-12
    inverse = torch.linalg.inv(power + damping * torch.eye(power.shape[1]))
    # First make up for the rounding of the layers before.
    weights = weights + weights @ ((before - after).mT @ after @ inverse)
    spread, squares = torch.linalg.cholesky(inverse, upper=True), torch.zeros_like(weights[..., :1])
    for index in range(weights.shape[-1]):
        column = weights[..., index, None]
        error = (column - column.round().clamp(-127, 127)) / spread[:, None, index, index, None]
        weights[..., index:] -= error * spread[:, None, index, index:]
        squares += error.square()
    return weights.round(), squares
