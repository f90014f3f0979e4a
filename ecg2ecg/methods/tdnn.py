"""`tdnn_direct` and `tdnn_indirect`: Kachenoura et al., Computers in Cardiology 2009.

Departures from the paper:

- The input layer has (channels × k) taps. The paper's 12×k and 3×k count outputs by mistake.
- Any number of inputs and any subset of the leads may be used.
- The output layers start at their least-squares solution, and the curvature comes from a subset of
  the samples: see `ecg2ecg.solvers.bayesian`.
- Beyond `max_samples`, the networks learn from samples spread evenly over the span.
- `registration` and `refine_steps` are additions, and off by default.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Method, Options, Shape
from ecg2ecg.methods.parts.bases import VCG_AXES, Bases
from ecg2ecg.methods.parts.loops import MAX_SHIFT, register_mean_loops, training_beats
from ecg2ecg.nn.delay_lines import TDNN, Span, delayed
from ecg2ecg.nn.descent import descend
from ecg2ecg.nn.registration import Registration
from ecg2ecg.solvers.bayesian import nguyen_widrow


@dataclass
class TimeDelayOptions(Options):
    indirect: bool
    k: int
    hidden: int
    iterations: int
    tolerance: float
    max_samples: int
    curvature_samples: int
    registration: bool
    refine_steps: int

    def __post_init__(self) -> None:
        self.require("k", 1, 256)
        self.require("hidden", 1, 1000)
        self.require("iterations", 1, 10_000)
        self.require("tolerance", 0, 1)
        self.require("max_samples", 100, 100_000)
        self.require("curvature_samples", 32, 8192)
        self.require("refine_steps", 0, 1000)
        if not self.indirect and (self.registration or self.refine_steps):
            raise InputError(
                "model.registration and model.refine_steps act on a VGM. Use model=tdnn_indirect."
            )


class TimeDelay(Method):
    """One time-delay network for each lead or, if indirect, for each axis of the VCG."""

    options_type = TimeDelayOptions
    solver = "bayesian"
    family = "nonlinear"

    def __init__(self, options: TimeDelayOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.options = options
        axes = min(VCG_AXES, shape.leads) if options.registration else None
        self.bases = Bases(
            shape, indirect=options.indirect, vgm_axes=axes, trainable=options.refine_steps > 0
        )
        self.registration = Registration(self.bases.inputs, MAX_SHIFT) if options.registration else None
        self.input_span, self.output_span = Span(self.bases.inputs), Span(self.bases.outputs)
        self.networks = TDNN(self.bases.inputs, self.bases.outputs, options.k, options.hidden)
        self.ahead = self.registration.reach if self.registration else 0
        self.past = self.ahead + options.k - 1

    @torch.no_grad()
    def prepare(self, examples: Examples) -> None:
        sources, targets = self.bases.fit(examples)
        if self.registration:
            register_mean_loops(self.registration, sources, targets[: len(sources)], training_beats(examples))
        self.input_span.fit(self._sources(examples.inputs)[:, examples.usable])
        self.output_span.fit(targets[:, examples.usable])
        weights = nguyen_widrow(len(targets), len(sources) * self.options.k, self.options.hidden)
        self.networks.load_flat_weights(weights)

    @torch.no_grad()
    def samples(self, examples: Examples) -> tuple[Tensor, Tensor]:
        """What the networks learn from: `(samples, taps)` and `(networks, samples)`, both scaled."""
        rows = examples.usable.nonzero()[:, 0]
        rows = rows[torch.linspace(0, len(rows) - 1, min(len(rows), self.options.max_samples)).round().long()]
        taps = delayed(self.input_span(self._sources(examples.inputs)), self.options.k - 1, 0)
        targets = self.bases.vcg(examples.ecg) if self.bases.vcg else examples.ecg
        return taps[rows], self.output_span(targets)[:, rows]

    def finish(self, examples: Examples) -> None:
        """Turn the bases, and move the registration, by the gradient of the error in the leads."""
        if self.options.refine_steps:
            descend(
                [value for name, value in self.named_parameters() if not name.startswith("networks")],
                lambda: (self(examples.inputs)[0] - examples.ecg)[:, examples.usable].square().mean(),
                self.options.refine_steps,
            )

    def forward(self, inputs: Inputs) -> Tensor:
        outputs = self.networks(self.input_span(self._sources(inputs))[None])
        return self.bases.decode(self.output_span.inverse(outputs))

    def _sources(self, inputs: Inputs) -> Tensor:
        sources = self.bases.encode(inputs.features)
        return self.registration(sources[None])[0] if self.registration else sources


METHOD = TimeDelay
