"""A batch of networks with one tanh layer and one output: their activations, and their Jacobians.

`weights` has a row for each network, laid out as `TDNN.flat_weights`. `inputs` is
`(networks, taps + 1, samples)`, or `(1, taps + 1, samples)` if they share it. Its last row is the constant
that the biases multiply. A sample that is zero throughout, that constant included, has no output and no
derivative, so it can serve as padding.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.nn.delay_lines import tanh_


def hidden_layer(weights: Tensor, inputs: Tensor) -> Tensor:
    """Return `(networks, units + 1, samples)`: the units' activations, and then the constant."""
    first = _layers(weights.to(inputs.dtype), inputs)[0]
    hidden = tanh_(F.pad(first, (0, 0, 0, 1)) @ inputs)
    hidden[:, -1] = inputs[:, -1]
    return hidden


def output_layer(weights: Tensor, hidden: Tensor) -> Tensor:
    """Return `(networks, samples)`. Of the weights, it reads the last, which are the output layer's."""
    return (weights[:, None, -hidden.shape[1] :].to(hidden.dtype) @ hidden)[:, 0]


@dataclass(frozen=True)
class Jacobian:
    """The derivative J of each network's outputs by its weights, held as its factors.

    Its row for a sample is (g ⊗ x, h), where x is the input, h the hidden activations, and g their slopes
    times the output weights. So JJᵀ = (GGᵀ)∘(XXᵀ) + HHᵀ, whose cost hardly depends on the number of weights.
    """

    inputs: Tensor  # (networks, taps + 1, samples)
    slopes: Tensor  # (networks, units, samples)
    hidden: Tensor  # (networks, units + 1, samples)

    @classmethod
    def at(cls, weights: Tensor, inputs: Tensor, hidden: Tensor | None = None) -> "Jacobian":
        """Return the Jacobian at these weights. Give their `hidden_layer` if it is at hand."""
        hidden = hidden_layer(weights, inputs) if hidden is None else hidden
        output = _layers(weights, inputs)[1][:, :-1, None].to(hidden.dtype)
        units = hidden[:, :-1]
        return cls(inputs, torch.addcmul(units.new_ones(()), units, units, value=-1).mul_(output), hidden)

    def scaled(self, scales: Tensor) -> "Jacobian":
        """Return the Jacobian with its rows multiplied by `scales`, of shape `(networks, 1, samples)`."""
        return Jacobian(self.inputs * scales, self.slopes, self.hidden * scales)

    def times(self, step: Tensor) -> Tensor:
        first = _layers(step, self.inputs)[0]
        return (first @ self.inputs).mul_(self.slopes).sum(dim=1) + output_layer(step, self.hidden)

    def transposed_times(self, residuals: Tensor) -> Tensor:
        first = (self.inputs * residuals[:, None]) @ self.slopes.mT
        return torch.cat([first.mT.flatten(1), (residuals[:, None] @ self.hidden.mT)[:, 0]], dim=1)

    def transposed(self) -> Tensor:
        """Return Jᵀ itself, `(networks, weights, samples)`, which pays only for a small network."""
        return torch.cat([(self.slopes[:, :, None] * self.inputs[:, None]).flatten(1, 2), self.hidden], dim=1)

    def gram(self) -> Tensor:
        """Return JJᵀ."""
        gram = (self.slopes.mT @ self.slopes).mul_(self.inputs.mT @ self.inputs)
        return gram.baddbmm_(self.hidden.mT, self.hidden)


def _layers(weights: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weights of the hidden layer, `(networks, units, taps + 1)`, and of the output layer."""
    units = (weights.shape[1] - 1) // (inputs.shape[1] + 1)
    return weights[:, : -units - 1].unflatten(1, (units, -1)), weights[:, -units - 1 :]
