"""`template`: the mean training beat, pasted at each beat found in the inputs.

It knows when the heart beats and nothing else, so it is the baseline that every method must beat.
"""

import torch
from torch import Tensor

from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import Options
from ecg2ecg.methods.parts.detector import EventDetector
from ecg2ecg.methods.parts.loops import training_beats
from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf

_BEFORE, _AFTER = 38, 70  # samples around the QRS complex: 300 and 550 ms


class Template(Method):
    """The mean beat is the least-squares response to a pulse at each beat, so overlapping beats add up."""

    options_types = (Options,)
    family = "beatwise"
    any_band = False

    def __init__(self, options: Options, shape: Shape) -> None:
        super().__init__(options, shape)
        self.detector = EventDetector(shape.features)
        self.beat = FIR(1, shape.leads, _AFTER, _BEFORE)
        self.past, self.ahead = _AFTER + self.detector.reach, _BEFORE + self.detector.reach

    def prepare(self, examples: Examples) -> None:
        beats = training_beats(examples)
        self.detector.fit(examples.inputs.features, [beats], examples.usable)
        solve_wiener_hopf(self.beat, _pulses(examples.inputs, beats), examples.ecg, examples.usable)

    def forward(self, inputs: Inputs) -> Tensor:
        return self.beat(_pulses(inputs, self.detector(inputs.features)[0])[None])


def _pulses(inputs: Inputs, beats: Tensor) -> Tensor:
    return torch.zeros_like(inputs.features[:1]).index_fill(1, beats, 1.0)


METHOD = Template
