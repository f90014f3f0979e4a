"""Maps from a few delayed samples of each input: the FIR filter and the time-delay network."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.errors import InputError

MAX_WEIGHTS = 20_000_000


def check_size(weights: int) -> None:
    if weights > MAX_WEIGHTS:
        raise InputError(
            f"The model would have {weights:,} weights; the limit is {MAX_WEIGHTS:,}. "
            "Use fewer inputs, taps or units."
        )


def delayed(signals: Tensor, past: int, ahead: int) -> Tensor:
    """Return each sample's delay line as `(samples, channels × taps)`, in the order of a kernel's weights."""
    return F.pad(signals, (past, ahead)).unfold(1, past + 1 + ahead, 1).transpose(0, 1).flatten(1)


def tanh_(values: Tensor) -> Tensor:
    """Apply tanh in place. On AMD processors torch's own takes four times as long as 2σ(2x) − 1."""
    if values.requires_grad or not values.is_cpu:
        return values.tanh_()
    return torch.add(values.new_tensor(-1), values.mul_(2).sigmoid_(), alpha=2, out=values)


class FIR(nn.Module):
    """A multichannel filter over the present sample, `past` earlier ones and `ahead` later ones."""

    def __init__(self, inputs: int, outputs: int, past: int, ahead: int = 0, *, groups: int = 1) -> None:
        super().__init__()
        check_size(inputs * outputs * (past + 1 + ahead))
        self.past, self.ahead = past, ahead
        self.filter = nn.Conv1d(inputs, outputs, past + 1 + ahead, groups=groups)

    def forward(self, signals: Tensor) -> Tensor:
        return self.filter(F.pad(signals, (self.past, self.ahead)))


class TDNN(nn.Module):
    """One network per output, each with `k` taps per input, `hidden` tanh units and a linear output.

    The networks share no weights. They run as two convolutions, the second grouped.

    Attributes:
        hold: Before the start, the delay line holds the first sample times this. A step from zero into
            the middle of a QRS complex is like nothing in training, and would be drawn as a spike.
    """

    def __init__(self, inputs: int, outputs: int, k: int, hidden: int) -> None:
        super().__init__()
        check_size(inputs * k * hidden * outputs)
        self.k, self.networks, self.units = k, outputs, hidden
        self.hidden = nn.Conv1d(inputs, outputs * hidden, k)
        self.output = nn.Conv1d(outputs * hidden, outputs, 1, groups=outputs)
        self.hold = nn.Buffer(torch.ones(()))

    def forward(self, signals: Tensor) -> Tensor:
        return self.output(tanh_(self.hidden(self.padded(signals))))

    def padded(self, signals: Tensor) -> Tensor:
        start = (self.hold * signals[..., :1]).expand(*signals.shape[:-1], self.k - 1)
        return torch.cat([start, signals], dim=-1)

    def flat_weights(self) -> Tensor:
        """Return a row per network: each unit's taps and bias, then the output's weights and bias."""
        first = torch.cat([self.hidden.weight.flatten(1), self.get_parameter("hidden.bias")[:, None]], dim=1)
        last = [self.output.weight[..., 0], self.get_parameter("output.bias")[:, None]]
        return torch.cat([first.reshape(self.networks, -1), *last], dim=1)

    @torch.no_grad()
    def load_flat_weights(self, weights: Tensor) -> None:
        first = weights[:, : -self.units - 1].reshape(self.networks * self.units, -1)
        self.hidden.weight.copy_(first[:, :-1].reshape(self.hidden.weight.shape))
        self.get_parameter("hidden.bias").copy_(first[:, -1])
        self.output.weight.copy_(weights[:, -self.units - 1 : -1, None])
        self.get_parameter("output.bias").copy_(weights[:, -1])


class MinMaxScaler(nn.Module):
    """Scales each channel so that the training signal spans −1 to 1. A constant channel maps to 0."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.centre = nn.Buffer(torch.zeros(channels, 1))
        self.radius = nn.Buffer(torch.ones(channels, 1))

    @torch.no_grad()
    def fit(self, signals: Tensor) -> None:
        low, high = signals.aminmax(dim=1, keepdim=True)
        radius = (high - low) / 2
        self.centre.copy_((high + low) / 2)
        # The empty axes of rank-deficient input hold rounding noise, which must not be blown up.
        self.radius.copy_(radius.clamp(min=1e-4 * float(radius.max()) + 1e-12))

    def forward(self, signals: Tensor) -> Tensor:
        return (signals - self.centre) / self.radius

    def inverse(self, scaled: Tensor) -> Tensor:
        return scaled * self.radius + self.centre
