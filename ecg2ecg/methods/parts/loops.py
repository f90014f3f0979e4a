"""The VGM and the VCG of the indirect methods: their bases, their mean beats and their registration."""

import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Shape
from ecg2ecg.nn.filters import windows
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration
from ecg2ecg.passband import MONITOR

VCG_AXES = 3
# The longest beat, in samples before and after its QRS complex.
MAX_BEFORE, MAX_AFTER = MONITOR.rate // 2, MONITOR.rate
MAX_SHIFT = 6  # the Δ of Kachenoura 2008, here 47 ms


class Bases(nn.Module):
    """The input and output bases of Kachenoura 2009, eq. 2, or none at all for a direct method."""

    def __init__(
        self, shape: Shape, *, indirect: bool, vgm_axes: int | None = None, trainable: bool = False
    ) -> None:
        super().__init__()
        self.vgm = PCA(shape.features, vgm_axes or shape.features, trainable=trainable) if indirect else None
        self.vcg = PCA(shape.leads, VCG_AXES, trainable=trainable) if indirect else None
        self.inputs = self.vgm.components if self.vgm else shape.features
        self.outputs = self.vcg.components if self.vcg else shape.leads

    @torch.no_grad()
    def fit(self, examples: Examples) -> tuple[Tensor, Tensor]:
        """Fit both, and return the examples' inputs and targets in them."""
        if self.vgm is None or self.vcg is None:
            return examples.inputs.features, examples.ecg
        self.vgm.fit(examples.inputs.features[:, examples.usable])
        self.vcg.fit(examples.ecg[:, examples.usable])
        return self.vgm(examples.inputs.features), self.vcg(examples.ecg)

    def encode(self, features: Tensor) -> Tensor:
        return self.vgm(features) if self.vgm else features

    def decode(self, outputs: Tensor) -> Tensor:
        return self.vcg.inverse(outputs) if self.vcg else outputs


def training_beats(examples: Examples) -> Tensor:
    beats = examples.beats[examples.usable[examples.beats]]
    if len(beats) < 2:
        raise InputError("This method needs heartbeats, and the ECG shows too few. Fit on a longer span.")
    return beats


def beat_extent(beats: Tensor) -> tuple[int, int]:
    """Return a third of the median RR interval before the QRS complex, and two thirds after it."""
    interval = max(int(beats.diff().median()), MONITOR.rate // 4)
    return min(interval // 3, MAX_BEFORE), min(interval - interval // 3, MAX_AFTER)


def register_mean_loops(registration: Registration, vgm: Tensor, vcg: Tensor, beats: Tensor) -> None:
    """Average each over the beats, and register the VGM to the VCG (Kachenoura 2008, eq. 6 to 11)."""
    registration.fit(*(windows(loop, beats, *beat_extent(beats)).mean(dim=0) for loop in (vgm, vcg)))
