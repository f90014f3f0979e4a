"""A model's mapping as a list of three kinds of layer, each of which has a template in C."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.errors import InputError
from ecg2ecg.methods.tcn import Convolutional
from ecg2ecg.methods.tdnn import TimeDelay
from ecg2ecg.methods.wiener import Wiener
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.nn.tcn import TCN


@dataclass
class Scaling:
    """Each channel less its `centre`, times its `weight`, and kept within its `limit`."""

    kind: ClassVar[str] = "scaling"
    name: str
    centre: Tensor
    weight: Tensor
    limit: Tensor

    def __call__(self, signals: Tensor) -> Tensor:
        return ((signals.T - self.centre) * self.weight).clamp(-self.limit, self.limit).T


@dataclass
class Matrix:
    """A change of basis: `weight @ signals + bias`."""

    kind: ClassVar[str] = "matrix"
    name: str
    weight: Tensor
    bias: Tensor

    @classmethod
    def of(cls, name: str, affine: Callable[[Tensor], Tensor], inputs: int) -> "Matrix":
        """Return the matrix that does what a chain of affine steps does."""
        bias = affine(torch.zeros(inputs, 1))
        return cls(name, affine(torch.eye(inputs)) - bias, bias[:, 0])

    def __call__(self, signals: Tensor) -> Tensor:
        return self.weight @ signals + self.bias[:, None]


@dataclass
class Convolution:
    """A convolution over time. A `residual` one adds the GELU of its result to its input.

    Attributes:
        module: The model's own `nn.Conv1d`, or an `nn.Conv2d` that is one pixel high.
        ahead: By how many frames the result lags the newest input.
        shared_input: All the module's groups read the same input, so the layer needs only one copy of it.
    """

    kind: ClassVar[str] = "convolution"
    name: str
    module: Any
    ahead: int = 0
    activation: Literal["linear", "tanh", "residual"] = "linear"
    shared_input: bool = False

    def __post_init__(self) -> None:
        if self.module.bias is None:
            self.module.bias = nn.Parameter(torch.zeros(self.module.out_channels), requires_grad=False)
        self.weight: Tensor = self.module.weight.flatten(2)  # (outputs, inputs / groups, taps)
        self.bias: Tensor = self.module.bias
        self.groups: int = 1 if self.shared_input else self.module.groups
        self.dilation: int = self.module.dilation[-1]

    @property
    def inputs(self) -> int:
        return self.groups * self.weight.shape[1]

    @property
    def span(self) -> int:
        """How many frames it sees."""
        return (self.weight.shape[2] - 1) * self.dilation + 1

    def __call__(self, signals: Tensor) -> Tensor:
        padded = F.pad(signals, (self.span - 1 - self.ahead, self.ahead))
        sums = F.conv1d(padded, self.weight, self.bias, 1, 0, self.dilation, self.groups)
        if self.activation == "residual":
            return signals + F.gelu(sums)
        return sums.tanh() if self.activation == "tanh" else sums


Layer = Scaling | Matrix | Convolution


def mapping_layers(pipeline: Pipeline) -> tuple[list[Layer], Matrix]:
    """Return the layers from the features to all members' outputs, and the matrix from one's to the leads."""
    method, to_leads = pipeline.method, pipeline.gain * pipeline.limb_map
    layers: list[Layer] = []
    if isinstance(method, Convolutional):
        scale, networks = method.feature_scale[:, 0], method.networks
        layers.append(Scaling("scaling", torch.zeros_like(scale), 1 / scale, method.feature_limit[:, 0]))
        assert isinstance(networks, TCN)
        first, *blocks = zip(networks.layers, networks.aheads, strict=True)
        layers.append(Convolution("entry", first[0], ahead=first[1], shared_input=True))
        for number, (block, ahead) in enumerate(blocks, 1):
            layers.append(Convolution(f"block{number}", block, ahead=ahead, activation="residual"))
        layers.append(Convolution("readout", networks.output))
        return layers, Matrix("to_leads", to_leads * method.lead_scale.T, torch.zeros(len(to_leads)))
    if not isinstance(method, Wiener | TimeDelay):
        raise InputError(
            f"There is no C for the layers of {pipeline.blueprint.options.name}. Export it as ONNX, with "
            "--out NAME.onnx, or fit a tcn, TDNN or Wiener model."
        )
    bases = method.bases
    if bases.vgm:
        layers.append(Matrix.of("to_vgm", bases.encode, len(bases.vgm.mean)))
    if isinstance(method, Wiener):
        layers.append(Convolution("wiener", method.fir.filter, ahead=method.ahead))
        return layers, Matrix.of("to_leads", lambda axes: to_leads @ bases.decode(axes), bases.outputs)
    if method.registration:
        layers.append(Convolution("registration", method.registration, ahead=method.ahead))
    centre, radius = method.input_span.centre[:, 0], method.input_span.radius[:, 0]
    layers.append(Scaling("scaling", centre, 1 / radius, torch.full_like(radius, torch.inf)))
    layers.append(Convolution("hidden", method.networks.hidden, activation="tanh"))
    layers.append(Convolution("readout", method.networks.output))
    unscaled = method.output_span.inverse
    return layers, Matrix.of("to_leads", lambda axes: to_leads @ bases.decode(unscaled(axes)), bases.outputs)
