"""Loop registration (Sörnmo 1998, as used by Kachenoura 2008, eq. 7 to 12)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.filters import shift
from ecg2ecg.nn.pca import rotation

_SINC_HALF_WIDTH = 4


class Registration(nn.Module):
    """y(t) = α R x(t − τ): scales, turns and delays a loop of any number of axes.

    R is orthonormal whatever the gradients do, and τ may be a fraction of a sample. R may be a
    reflection, as the signs of principal axes are arbitrary.
    """

    def __init__(self, axes: int, max_shift: int) -> None:
        super().__init__()
        self.max_shift = max_shift
        self.reach = max_shift + _SINC_HALF_WIDTH
        self.initial_rotation = nn.Buffer(torch.eye(axes))
        self.turn = nn.Parameter(torch.zeros(axes, axes))
        self.log_scale = nn.Parameter(torch.zeros(()))
        self.delay = nn.Parameter(torch.zeros(()))

    @property
    def rotation(self) -> Tensor:
        return rotation(self.turn) @ self.initial_rotation

    @property
    def scale(self) -> Tensor:
        return self.log_scale.exp()

    def kernel(self) -> Tensor:
        """Return the whole map as the weights of one convolution; the delay is a Lanczos interpolator."""
        lags = torch.arange(self.reach, -self.reach - 1, -1, device=self.delay.device)
        offset = lags - self.delay.clamp(-self.max_shift, self.max_shift)
        taps = torch.sinc(offset) * torch.sinc(offset / _SINC_HALF_WIDTH) * (offset.abs() < _SINC_HALF_WIDTH)
        return self.scale * self.rotation[..., None] * taps / taps.sum()

    def forward(self, loop: Tensor) -> Tensor:
        return F.conv1d(loop, self.kernel(), padding=self.reach)

    @torch.no_grad()
    def frozen(self) -> nn.Conv1d:
        """Return the same map as a plain convolution."""
        axes = len(self.turn)
        layer = nn.utils.skip_init(nn.Conv1d, axes, axes, 2 * self.reach + 1, padding=self.reach, bias=False)
        layer.weight = nn.Parameter(self.kernel(), requires_grad=False)
        return layer

    @torch.no_grad()
    def fit(self, loop: Tensor, reference: Tensor) -> None:
        """Take the α, R and whole τ that bring `loop` nearest to `reference`, both `(axes, samples)`.

        A planar loop leaves the sign of its normal free. A faint pull toward the identity settles it.
        """
        inner = slice(self.max_shift, loop.shape[1] - self.max_shift)
        delays = range(-self.max_shift, self.max_shift + 1)
        moved = torch.stack([shift(loop, delay)[:, inner] for delay in delays]).double()
        cross = reference[:, inner].double() @ moved.mT
        pull = 1e-9 * cross.norm(dim=(1, 2), keepdim=True) * torch.eye(len(loop), device=loop.device)
        left, singular, right = torch.linalg.svd(cross + pull)
        match = singular.sum(dim=1)
        scale = match / moved.square().sum(dim=(1, 2)).clamp(min=1e-30)
        best = int((scale * match).argmax())  # The error of eq. 11 is ‖reference‖² − scale · match.
        self.initial_rotation.copy_(left[best] @ right[best])
        self.turn.zero_()
        self.log_scale.copy_(scale[best].clamp(min=1e-12).log())
        self.delay.fill_(delays[best])
