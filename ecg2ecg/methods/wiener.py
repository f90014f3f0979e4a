"""`wiener_direct` and `wiener_indirect`: the linear counterparts of the time-delay networks."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import Options, between, training_key
from ecg2ecg.methods.parts.loops import Bases
from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf


@dataclass
class WienerOptions(Options):
    indirect: bool
    k: int = between(1, 512)
    lookahead_ms: float = between(0, 2000)
    ridge: float | None = training_key(None, between=(0, 1e6))


class Wiener(Method):
    """A multichannel FIR filter: `k` taps up to the present, and `lookahead_ms` more beyond it."""

    options_types = (WienerOptions,)
    family = "linear"

    def __init__(self, options: WienerOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        self.past, self.ahead = options.k - 1, int(options.lookahead_ms * shape.rate / 1000)
        self.bases = Bases(shape, indirect=options.indirect)
        self.fir = FIR(self.bases.inputs, self.bases.outputs, self.past, self.ahead)

    def prepare(self, examples: Examples) -> None:
        solve_wiener_hopf(self.fir, *self.bases.fit(examples), examples.usable, self.options.ridge)

    def forward(self, inputs: Inputs) -> Tensor:
        return self.bases.decode(self.fir(self.bases.encode(inputs.features)[None]))

    @torch.no_grad()
    def taps(self) -> Tensor:
        """Return the filter with the bases folded in: `(leads, features, taps)`, oldest sample first."""
        taps, vgm, vcg = self.fir.filter.weight, self.bases.vgm, self.bases.vcg
        return torch.einsum("lo,oit,fi->lft", vcg.basis, taps, vgm.basis) if vgm and vcg else taps.clone()


METHOD = Wiener
