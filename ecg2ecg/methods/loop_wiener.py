"""`loop_wiener`: Kachenoura et al. 2007, and EURASIP J. Adv. Signal Process. 2008, 410630.

Departures from the papers:

- The Wiener-Hopf matrix (eq. 15) is the autocorrelation of the input, not of the output.
- It is taken over all training beats, not over their mean, and has a ridge. One mean beat has
  barely more samples than the filter has taps, and hides the noise that the filter will meet.
- A PCA per beat leaves the sign and order of its axes free. They are tied to the training basis.
- With two inputs both loops have two axes, as the paper outlines; with one, one.
- The papers give no filter length, Δ or block position. A block is one median RR interval, a third
  of it before the QRS complex. At synthesis the beats are found in the inputs.
- `per_beat=false`, `lookahead_ms` and `refine_steps` are additions.
"""

from dataclasses import dataclass
from itertools import permutations

import torch
from torch import Tensor, nn

from ecg2ecg.methods.method import Examples, Inputs, Method, Shape
from ecg2ecg.methods.options import Options, between
from ecg2ecg.methods.parts import loops
from ecg2ecg.methods.parts.detector import EventDetector
from ecg2ecg.methods.parts.loops import MAX_AFTER, MAX_BEFORE, MAX_SHIFT, VCG_AXES
from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.nn.descent import descend
from ecg2ecg.nn.filters import windows
from ecg2ecg.nn.pca import PCA, principal_axes
from ecg2ecg.nn.registration import Registration
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf


@dataclass(kw_only=True)
class LoopWienerOptions(Options):
    k: int = between(1, 512)
    lookahead_ms: float = between(0, 2000)
    per_beat: bool
    refine_steps: int = between(0, 1000)


class LoopWiener(Method):
    """EGM → VGM → registered to the VCG → one Wiener filter per axis → the leads (eq. 16)."""

    options_types = (LoopWienerOptions,)
    family = "beatwise"
    any_band = False

    def __init__(self, options: LoopWienerOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        axes = min(VCG_AXES, shape.features, shape.leads)
        self.vgm, self.vcg = PCA(shape.features, axes), PCA(shape.leads, axes)
        self.detector = EventDetector(shape.features) if options.per_beat else None
        self.registration = Registration(axes, MAX_SHIFT)
        self.fir = FIR(axes, axes, options.k - 1, int(options.lookahead_ms * shape.rate / 1000), groups=axes)
        self.extent = nn.Buffer(torch.tensor([MAX_BEFORE, MAX_AFTER]))
        reach = self.registration.reach + options.per_beat * (MAX_BEFORE + MAX_AFTER + EventDetector.reach)
        self.past, self.ahead = reach + self.fir.past, reach + self.fir.ahead

    @torch.no_grad()
    def prepare(self, examples: Examples) -> None:
        features, usable, beats = examples.inputs.features, examples.usable, loops.training_beats(examples)
        self.vgm.fit(features[:, usable])
        self.vcg.fit(examples.ecg[:, usable])
        self.extent.copy_(torch.tensor(loops.beat_extent(beats)))
        if self.detector:
            self.detector.fit(features, [beats], usable)
        vgm, vcg = self.vgm(features), self.vcg(examples.ecg)
        loops.register_mean_loops(self.registration, vgm, vcg, beats)
        solve_wiener_hopf(self.fir, self.registration(vgm), vcg, usable)
        if self.options.refine_steps:
            descend(
                [*self.registration.parameters(), *self.fir.parameters()],
                lambda: (self.fir(self.registration(vgm)) - vcg)[:, usable].square().mean(),
                self.options.refine_steps,
            )

    def forward(self, inputs: Inputs) -> Tensor:
        vgm = self.vgm(inputs.features)
        if self.detector:
            self._redo_per_beat(vgm, inputs.features - self.vgm.mean, self.detector(inputs.features)[0])
        return self.vcg.inverse(self.fir(self.registration(vgm[None])))

    def _redo_per_beat(self, vgm: Tensor, centred: Tensor, beats: Tensor) -> None:
        before, after = self.extent.clamp(1, MAX_AFTER).tolist()
        blocks = windows(centred, beats, before, after)
        axes = tie_axes(principal_axes(blocks - blocks.mean(dim=-1, keepdim=True), len(vgm)), self.vgm.basis)
        for beat, basis in zip(beats.tolist(), axes, strict=True):
            block = slice(max(beat - before, 0), beat + after)
            vgm[:, block] = basis.T @ centred[:, block]


def tie_axes(axes: Tensor, reference: Tensor) -> Tensor:
    """Give each of `(beats, channels, axes)` the order and signs that bring it nearest to `reference`."""
    orders = torch.tensor(list(permutations(range(reference.shape[1]))), device=axes.device)
    candidates = axes[:, :, orders].transpose(1, 2)
    overlap = (candidates * reference).sum(dim=2, keepdim=True)
    best = overlap.abs().sum(dim=(2, 3)).argmax(dim=1)
    return torch.where(overlap < 0, -candidates, candidates)[torch.arange(len(axes)), best]


METHOD = LoopWiener
