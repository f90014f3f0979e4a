"""What `tcn` and a user's own network share: several networks on scaled features, whose mean is the ECG.

Each member leaves out another block of the training span. So every block has a network that never
saw it, which is what the verdict and the band are measured on, and yet all the signal is learned.
A single member is judged by a second one that is fitted without a held-out block, as any single model is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import GradientOptions, between, training_key


@dataclass(kw_only=True)
class EnsembleOptions(GradientOptions):
    members: int = between(1, 32, default=4)
    correction: bool = training_key(True)


class Ensemble(Method):
    """A subclass sets `networks`, from `(batch, members × features, samples)` to the leads likewise."""

    family = "nonlinear"
    networks: nn.Module

    def __init__(self, options: EnsembleOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.wants_correction = options.correction
        self.feature_scale = nn.Buffer(torch.ones(shape.features, 1))
        self.feature_limit = nn.Buffer(torch.ones(shape.features, 1))
        self.lead_scale = nn.Buffer(torch.ones(shape.leads, 1))

    def prepare(self, examples: Examples) -> None:
        features = examples.inputs.features[:, examples.usable]
        self.feature_scale.copy_(features.std(dim=1, keepdim=True) + 1e-6)
        usual = features.abs().kthvalue(math.ceil(0.998 * features.shape[1]), keepdim=True).values
        self.feature_limit.copy_(usual / self.feature_scale)
        self.lead_scale.copy_(examples.lead_scale())

    def start_from(self, earlier: Any, leads: Sequence[int | None], examples: Examples) -> None:
        """Take the earlier weights, but not the scales: another placement has other heights."""
        weights = earlier.networks.state_dict()
        if leads != [*range(earlier.shape.leads)]:
            # The weights that belong to the leads are those that grow if there is one more.
            wider = type(self)(self.options, self.shape._replace(leads=len(leads) + 1)).networks.state_dict()
            groups = 1 if isinstance(self.networks, nn.ModuleList) else self.options.members
            weights = {
                name: _by_lead(own, weights.get(name, own), wider.get(name, own), leads, groups)
                for name, own in self.networks.state_dict().items()
            }
        self.networks.load_state_dict(weights)

    def scaled(self, features: Tensor) -> Tensor:
        """Return the features in standard deviations, clipped to the training range against huge outputs."""
        return (features / self.feature_scale).maximum(-self.feature_limit).minimum(self.feature_limit)

    def forward(self, inputs: Inputs) -> Tensor:
        return self._members(self.networks(self._copies(inputs.features)))

    def _copies(self, features: Tensor) -> Tensor:
        return torch.cat([self.scaled(features)] * self.options.members)[None]

    def _members(self, outputs: Tensor) -> Tensor:
        # Not `unflatten`, which fixes the length in an exported graph.
        return outputs.reshape(self.options.members, len(self.lead_scale), -1) * self.lead_scale


def _by_lead(own: Tensor, earlier: Tensor, wider: Tensor, leads: Sequence[int | None], groups: int) -> Tensor:
    """Return the `earlier` weights of the trunk. Of an output, return `own` with the shared leads' rows."""
    axes = [axis for axis, size in enumerate(own.shape) if size != wider.shape[axis]]
    if not axes:
        return earlier if earlier.shape == own.shape else own
    rows = (wider.shape[axes[0]] - own.shape[axes[0]]) // groups  # of one lead in one member
    if len(axes) == 1 and own.shape[axes[0]] == groups * len(leads) * rows:
        new, old = (one.movedim(axes[0], 0).unflatten(0, (groups, -1, rows)) for one in (own, earlier))
        for place, lead in enumerate(leads):
            if lead is not None:
                new[:, place] = old[:, lead]
    return own
