"""What makes a method indirect: it maps a VGM to a VCG, not electrodes to leads."""

import torch
from torch import Tensor, nn

from ecg2ecg.methods.method import Examples, Shape
from ecg2ecg.nn.pca import PCA

VCG_AXES = 3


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
