"""`tdnn_direct` and `tdnn_indirect`: Kachenoura et al., Computers in Cardiology 2009.

Departures from the paper:

- The input layer has (channels × k) taps. The paper's 12×k and 3×k count outputs by mistake.
- Any number of inputs and any subset of the leads may be used.
- The output layers are solved for after each step, and the curvature comes from a subset of
  the samples: see `ecg2ecg.solvers.bayesian`.
- Beyond `max_samples`, the networks learn from samples spread evenly over the span.
- `registration`, `refine_steps` and training by gradient are additions, and off by default.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import GradientOptions, Options, between, training_key
from ecg2ecg.methods.parts.loops import MAX_SHIFT, VCG_AXES, Bases, register_mean_loops, training_beats
from ecg2ecg.nn.delay_lines import TDNN, MinMaxScaler, delayed
from ecg2ecg.nn.descent import descend
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration
from ecg2ecg.solvers.bayesian import nguyen_widrow, with_best_output

_START_SAMPLES = 8192


@dataclass(kw_only=True)
class TimeDelayOptions(Options):
    indirect: bool
    k: int = between(1, 256)
    hidden: int = between(1, 1000)
    registration: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("registration", "refine_steps", "freeze_bases"):
            if getattr(self, key, None) and not self.indirect:
                raise InputError(f"model.{key} acts on a VGM. Use model=tdnn_indirect.")


@dataclass(kw_only=True)
class BayesianOptions(TimeDelayOptions):
    solver = "levenberg_marquardt"

    iterations: int = training_key(60, between=(1, 10_000))
    tolerance: float = training_key(0.02, between=(0, 1))
    max_samples: int = training_key(8192, between=(100, 100_000))
    curvature_samples: int = training_key(256, between=(32, 8192))
    refine_steps: int = training_key(0, between=(0, 1000))


@dataclass(kw_only=True)
class DescentOptions(GradientOptions, TimeDelayOptions):
    freeze_bases: bool = training_key(False)


class TimeDelay(Method):
    """One time-delay network for each lead or, if indirect, for each axis of the VCG."""

    options_types = (BayesianOptions, DescentOptions)
    family = "nonlinear"

    def __init__(self, options: BayesianOptions | DescentOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.refine_steps = options.refine_steps if isinstance(options, BayesianOptions) else 0
        end_to_end = isinstance(options, DescentOptions) and not options.freeze_bases
        axes = min(VCG_AXES, shape.leads) if options.registration else None
        trainable = end_to_end or self.refine_steps > 0
        self.bases = Bases(shape, indirect=options.indirect, vgm_axes=axes, trainable=trainable)
        self.registration = Registration(self.bases.inputs, MAX_SHIFT) if options.registration else None
        if self.registration:
            self.registration.requires_grad_(trainable)
        self.input_span, self.output_span = MinMaxScaler(self.bases.inputs), MinMaxScaler(self.bases.outputs)
        self.networks = TDNN(self.bases.inputs, self.bases.outputs, options.k, options.hidden)
        self.ahead = self.registration.reach if self.registration else 0
        self.past = self.ahead + options.k - 1

    @torch.no_grad()
    def prepare(self, examples: Examples) -> None:
        sources, targets = self.bases.fit(examples)
        if self.registration:
            register_mean_loops(self.registration, sources, targets[: len(sources)], training_beats(examples))
        self.input_span.fit(self._sources(examples.inputs.features)[:, examples.usable])
        self.output_span.fit(targets[:, examples.usable])
        weights = nguyen_widrow(len(targets), len(sources) * self.options.k, self.options.hidden)
        self.networks.load_flat_weights(with_best_output(weights, *self.samples(examples, _START_SAMPLES)))

    @torch.no_grad()
    def samples(self, examples: Examples, most: int) -> tuple[Tensor, Tensor]:
        """Return the training set: `(samples, taps)` and `(networks, samples)`, both scaled."""
        rows = examples.usable.nonzero()[:, 0]
        rows = rows[torch.linspace(0, len(rows) - 1, min(len(rows), most)).round().long()]
        sources = self.networks.padded(self.input_span(self._sources(examples.inputs.features)))
        taps = delayed(sources, 0, self.options.k - 1)
        targets = self.bases.vcg(examples.ecg) if self.bases.vcg else examples.ecg
        return taps[rows], self.output_span(targets)[:, rows]

    def start_from(self, earlier: "TimeDelay", leads: Sequence[int | None], examples: Examples) -> None:
        """Take the earlier weights, whether or not the bases were trainable there or are here."""
        frozen = deepcopy(earlier)
        for module in frozen.modules():
            if isinstance(module, PCA):
                module.freeze()
        state = frozen.state_dict()
        if leads == [*range(earlier.shape.leads)]:
            self.load_state_dict(self.state_dict() | state)
            return
        # With other leads, each network keeps an earlier one's hidden layer, and its output is solved anew.
        if earlier.bases.inputs != self.bases.inputs:
            raise InputError("A registered model cannot go on with another number of axes. Leave out --init.")
        trunk = ("bases.vgm", "registration", "input_span")
        self.load_state_dict(
            self.state_dict() | {name: state[name] for name in state if name.startswith(trunk)}
        )
        weights, old = self.networks.flat_weights().detach(), earlier.networks.flat_weights().detach()
        for row, source in enumerate(range(min(len(weights), len(old))) if self.bases.vcg else leads):
            if source is not None:
                weights[row] = old[source]
        self.networks.load_flat_weights(with_best_output(weights, *self.samples(examples, _START_SAMPLES)))

    def geometry(self) -> list[nn.Parameter]:
        """Return the parameters of the bases and of the registration."""
        return [value for name, value in self.named_parameters() if not name.startswith("networks")]

    def finish(self, examples: Examples) -> None:
        """Turn the bases, and move the registration, by the gradient of the error in the leads."""
        if self.refine_steps:
            descend(
                self.geometry(),
                lambda: (self(examples.inputs)[0] - examples.ecg)[:, examples.usable].square().mean(),
                self.refine_steps,
            )

    def forward(self, inputs: Inputs) -> Tensor:
        return self.leads(inputs.features[None])

    def leads(self, features: Tensor) -> Tensor:
        """Map `(batch, features, samples)` to `(batch, leads, samples)`, in mV."""
        outputs = self.networks(self.input_span(self._sources(features)))
        return self.bases.decode(self.output_span.inverse(outputs))

    def _sources(self, features: Tensor) -> Tensor:
        sources = self.bases.encode(features)
        return self.registration(sources) if self.registration else sources


METHOD = TimeDelay
