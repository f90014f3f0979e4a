"""Principal components: from the leads to a VCG, from the electrodes to a VGM, and back."""

import torch
from torch import Tensor, nn


def principal_axes(centred: Tensor, count: int) -> Tensor:
    """Return `(..., channels, count)`: the orthonormal directions of largest variance, the largest first."""
    precise = centred.double()
    return torch.linalg.eigh(precise @ precise.mT).eigenvectors.flip(-1)[..., :count].to(centred.dtype)


def rotation(generator: Tensor) -> Tensor:
    """Return the orthonormal matrix that a square matrix generates. Zero gives the identity."""
    skew = (generator - generator.mT).to(torch.promote_types(generator.dtype, torch.float32))
    return torch.linalg.matrix_exp(skew).to(generator.dtype)  # In half precision it gives NaN.


class PCA(nn.Module):
    """z = Wᵀ(x − mean), with W orthonormal (Kachenoura 2009, eq. 2).

    `fit` sets W in closed form. With `trainable`, gradients then turn W by a rotation, so it stays
    orthonormal whatever the optimizer does. Nothing is whitened, so rank-deficient input is safe.
    """

    def __init__(self, channels: int, components: int, *, trainable: bool = False) -> None:
        super().__init__()
        self.components = min(components, channels)
        self.mean = nn.Buffer(torch.zeros(channels, 1))
        self.axes = nn.Buffer(torch.eye(channels, self.components))
        self.turn = nn.Parameter(torch.zeros(channels, channels)) if trainable else None

    @property
    def basis(self) -> Tensor:
        return self.axes if self.turn is None else rotation(self.turn) @ self.axes

    @property
    def is_unfitted(self) -> bool:
        """Whether it still takes the first channels as they are."""
        return not (self.mean.any() or (self.axes.cpu() != torch.eye(*self.axes.shape)).any())

    @torch.no_grad()
    def fit(self, signals: Tensor) -> None:
        """Fit to `(..., channels, samples)`. The largest entry of each axis is made positive."""
        signals = signals.movedim(-2, 0).flatten(1)
        self.mean.copy_(signals.mean(dim=1, keepdim=True))
        axes = principal_axes(signals - self.mean, self.components)
        self.axes.copy_(axes * axes.gather(0, axes.abs().argmax(dim=0, keepdim=True)).sign())
        if self.turn is not None:
            self.turn.zero_()

    @torch.no_grad()
    def freeze(self) -> None:
        """Fold what was learned into the axes, and stop being trainable."""
        self.axes.copy_(self.basis)
        self.turn = None

    def forward(self, signals: Tensor) -> Tensor:
        return self.basis.T @ (signals - self.mean)

    def inverse(self, components: Tensor) -> Tensor:
        return self.basis @ components + self.mean
