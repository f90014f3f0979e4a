"""Convolutions in integers: 8-bit weights, 16-bit inputs and 32-bit sums."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.export.c.layers import Convolution, Layer

_HEADROOM = 8  # An input saturates at this many times the most that the training beats gave it.
_DAMPING = 1e-4  # of the inputs' mean power
_BLOCK = 1024  # weights of a row that make up for one another's rounding


class Quantized(NamedTuple):
    """A convolution's result is `step * (weight @ round(gain * input)) + bias`."""

    weight: Tensor  # int8, in the shape of the layer's
    step: Tensor  # for each output
    gain: Tensor  # for each input
    most: int  # the magnitude at which a scaled input saturates, so that no sum can overflow


def quantize(layers: list[Layer], features: Tensor) -> dict[str, Quantized]:
    """Return each convolution in integers, with the ranges that the training beats' `features` give it.

    The layers' own weights are overwritten with the rounded ones, so the model then draws what the C does.
    """
    quantized, signals = {}, features
    for layer in layers:
        if isinstance(layer, Convolution):
            quantized[layer.name] = _quantize(layer, signals)
        signals = layer(signals)
    return quantized


def _quantize(layer: Convolution, signals: Tensor) -> Quantized:
    ranges = signals.abs().amax(dim=1)
    ranges = ranges.clamp(min=1e-4 * float(ranges.max()) + 1e-12)
    # With every input scaled to ±1, a weight's size is its importance, and one step suits its whole row.
    windows = layer.padded(signals / ranges[:, None]).unfold(1, layer.span, 1)[..., :: layer.dilation]
    per_group = windows.unflatten(0, (layer.groups, -1)).transpose(1, 2)
    row_ranges = ranges.view(layer.groups, 1, -1, 1)
    weights = layer.weight.unflatten(0, (layer.groups, -1)) * row_ranges
    steps = weights.abs().amax(dim=(2, 3), keepdim=True) / 127 + 1e-20
    rows, columns = (weights / steps).flatten(2), per_group.flatten(2)
    blocks = map(_round, rows.split(_BLOCK, dim=2), columns.split(_BLOCK, dim=2))
    whole = torch.cat(list(blocks), dim=2).view(weights.shape)
    layer.weight.copy_((whole * steps / row_ranges).flatten(0, 1))
    most = min(2**15 - 1, (2**31 - 1) // (int(whole.abs().sum(dim=(2, 3)).max()) + 1))
    unit = most / _HEADROOM
    return Quantized(whole.flatten(0, 1).to(torch.int8), steps.flatten() / unit, unit / ranges, most)


def _round(weights: Tensor, inputs: Tensor) -> Tensor:
    """Round `(groups, outputs, weights)` so that its products with the samples of `inputs` change least.

    Neighbouring taps are so alike that a fit gives them large weights which nearly cancel, and plain rounding
    upsets that. Here the weights not yet rounded make up for each error, as in the method GPTQ.
    """
    weights, inputs = weights.double(), inputs.double()
    power = inputs.mT @ inputs
    damping = _DAMPING * power.diagonal(dim1=1, dim2=2).mean() + 1e-12
    inverse = torch.linalg.inv(power + damping * torch.eye(power.shape[1]))
    spread = torch.linalg.cholesky(inverse, upper=True)
    for index in range(weights.shape[2]):
        error = weights[..., index] - weights[..., index].round().clamp(-127, 127)
        shares = spread[:, index, index:] / spread[:, index, index, None]
        weights[..., index:] -= error[..., None] * shares[:, None]
    return weights.round().float()
