"""`tcn`: a small ensemble of dilated convolutional networks. It follows no paper.

Each member leaves out another block of the training span. So every block has a network that never
saw it, which is what the verdict and the band are measured on, and yet all the signal is learned.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Method, Options, Shape
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.nn.tcn import TCN

_MAX_PREDICTION_S = 0.25


@dataclass
class ConvolutionalOptions(Options):
    members: int
    hidden: int
    blocks: int
    lookahead_ms: float | None
    steps: int
    learning_rate: float
    weight_decay: float
    remix: float
    jitter: float
    dropout: float

    def __post_init__(self) -> None:
        self.require("members", 2, 32)
        self.require("hidden", 1, 512)
        self.require("blocks", 1, 8)
        self.require("steps", 1, 1_000_000)
        self.require("learning_rate", 1e-6, 0.1)
        self.require("weight_decay", 0, 10)
        for share in ("remix", "jitter", "dropout"):
            self.require(share, 0, 1)
        if self.lookahead_ms is not None:
            self.require("lookahead_ms", 0, 10_000)


class Convolutional(Method):
    options_type = ConvolutionalOptions
    solver = "adamw"
    family = "nonlinear"
    feature_scale: Tensor
    feature_limit: Tensor
    lead_scale: Tensor

    def __init__(self, options: ConvolutionalOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.options = options
        spare_s = 60.0 if options.lookahead_ms is None else options.lookahead_ms / 1000 - shape.latency_s
        if spare_s < -_MAX_PREDICTION_S:
            raise InputError(
                f"This front end sees {1000 * shape.latency_s:.0f} ms ahead, which is more than "
                "model.lookahead_ms allows. Use frontend=wideband."
            )
        self.networks = TCN(
            shape.features,
            shape.leads,
            members=options.members,
            width=options.hidden,
            blocks=options.blocks,
            max_ahead=math.floor(spare_s * RATE),
        )
        self.past, self.ahead = self.networks.past, self.networks.ahead - self.networks.delay
        self.register_buffer("feature_scale", torch.ones(shape.features, 1))
        self.register_buffer("feature_limit", torch.ones(shape.features, 1))
        self.register_buffer("lead_scale", torch.ones(shape.leads, 1))

    def prepare(self, examples: Examples) -> None:
        features = examples.inputs.features[:, examples.usable]
        self.feature_scale.copy_(features.std(dim=1, keepdim=True) + 1e-6)
        usual = features.abs().kthvalue(math.ceil(0.998 * features.shape[1]), keepdim=True).values
        self.feature_limit.copy_(usual / self.feature_scale)
        self.lead_scale.copy_(examples.ecg[:, examples.usable].std(dim=1, keepdim=True) + 1e-6)

    def scaled(self, features: Tensor) -> Tensor:
        """Features within the range that training knew. Beyond it, the networks would draw huge waves."""
        return torch.minimum(
            torch.maximum(features / self.feature_scale, -self.feature_limit), self.feature_limit
        )

    def held_out_blocks(self, examples: Examples) -> Tensor:
        usable, members = examples.usable, self.options.members
        block = (usable.cumsum(dim=0) - 1) * members // usable.sum()
        return (block == torch.arange(members, device=usable.device)[:, None]) & usable

    def training_masks(self, examples: Examples) -> Tensor:
        """`(members, samples)`: where each learns. It keeps clear of its block, as far as it can afford."""
        gap = min(max(self.past, self.ahead), int(examples.usable.sum()) // 20)
        near = torch.max_pool1d(self.held_out_blocks(examples).float(), 2 * gap + 1, 1, gap)
        return examples.usable & (near == 0)

    def forward(self, inputs: Inputs) -> Tensor:
        features = self.scaled(inputs.features).repeat(self.options.members, 1)
        # Not `unflatten`, which fixes the length in an exported graph.
        members = self.networks(features[None]).reshape(self.options.members, len(self.lead_scale), -1)
        return members * self.lead_scale


METHOD = Convolutional
