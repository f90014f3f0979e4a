"""An ensemble of small dilated convolutional networks, run side by side as the groups of one."""

from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.delay_lines import check_size
from ecg2ecg.nn.filters import shift
from ecg2ecg.nn.streaming import Delayed, Samples, Signal, Step, local

_KERNEL = 5


class TCN(nn.Module):
    """`members` independent residual networks whose dilations double from one block to the next.

    Each sees as far ahead as back, unless `max_ahead` (in samples) is less. Then the widest layers
    give up their future first. Below zero, the networks predict. Time is the last axis of an image
    one pixel high, because only 2-D convolutions have the fast channels-last kernels.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        *,
        members: int = 1,
        width: int = 32,
        blocks: int = 5,
        max_ahead: int | None = None,
    ) -> None:
        super().__init__()
        max_ahead = _KERNEL * 2**blocks if max_ahead is None else max_ahead
        check_size(members * _KERNEL * width * (inputs + blocks * width))
        self.members, self.inputs, self.delay = members, members * inputs, max(-max_ahead, 0)
        dilations = [1, *(2**block for block in range(blocks))]
        self.aheads: list[int] = []
        for dilation in dilations:
            self.aheads.append(min(_KERNEL // 2 * dilation, max(max_ahead, 0) - sum(self.aheads)))
        self.pasts = [
            (_KERNEL - 1) * step - ahead for step, ahead in zip(dilations, self.aheads, strict=True)
        ]
        self.past, self.ahead = sum(self.pasts) + self.delay, sum(self.aheads)

        def layer(before: int, after: int, kernel: int = _KERNEL, dilation: int = 1) -> nn.Conv2d:
            return nn.Conv2d(
                members * before, members * after, (1, kernel), dilation=(1, dilation), groups=members
            )

        sizes = [inputs, *[width] * blocks]
        self.layers = nn.ModuleList(
            layer(size, width, dilation=dilation) for size, dilation in zip(sizes, dilations, strict=True)
        )
        self.output = layer(width, outputs, kernel=1)

    def forward(self, features: Samples) -> Samples:
        """Map `(batch, members × inputs, samples)` to `(batch, members × outputs, samples)`."""
        if isinstance(features, Signal):
            return self._stream(features)  # type: ignore[return-value]
        if features.ndim == 2:
            return self(features[None])[0]
        hidden = self._enter(shift(features, self.delay) if self.delay else features)
        for index in range(1, len(self.layers)):
            hidden = self._block(index, hidden)
        return self.output(hidden)[:, :, 0]

    def _stream(self, hidden: Signal) -> Signal:
        if self.delay:
            hidden = Delayed(hidden, self.output.weight.new_zeros(1, self.inputs, self.delay))
        for index, (layer, past, ahead) in enumerate(zip(self.layers, self.pasts, self.aheads, strict=True)):
            step = partial(self._block, index) if index else self._enter
            few = partial(_few_of_block, _as_product(layer), past) if index else _as_product(layer)
            hidden = local(step, hidden, past=past, ahead=ahead, few=few)
        output = _as_product(self.output)
        return local(lambda last: output(last)[:, :, 0], hidden)

    def _enter(self, features: Tensor) -> Tensor:
        return self._convolve(0, features[:, :, None].contiguous(memory_format=torch.channels_last))

    def _block(self, index: int, hidden: Tensor) -> Tensor:
        return F.gelu(self._convolve(index, hidden)).add_(hidden)

    def _convolve(self, index: int, hidden: Tensor) -> Tensor:
        layer, past, ahead = self.layers[index], self.pasts[index], self.aheads[index]
        assert isinstance(layer, nn.Conv2d)
        padded = F.conv2d(hidden, layer.weight, layer.bias, 1, (0, past), layer.dilation, self.members)
        return padded if past == ahead else padded[..., : ahead - past]


def _as_product(layer: nn.Module) -> Step:
    """Return the layer, unpadded, as a matrix product for each member, which is quicker to set up."""
    assert isinstance(layer, nn.Conv2d) and layer.bias is not None
    members, dilation, kernel = layer.groups, layer.dilation[1], layer.kernel_size[1]
    weights = layer.weight.detach().flatten(1).unflatten(0, (members, -1))
    bias = layer.bias.detach().view(members, -1, 1)

    def product(hidden: Tensor) -> Tensor:
        samples = hidden.shape[-1] - dilation * (kernel - 1)
        taps = hidden.unfold(-1, samples, dilation).reshape(members, -1, samples)
        return torch.baddbmm(bias, weights, taps).view(1, -1, 1, samples)

    return product


def _few_of_block(product: Step, past: int, hidden: Tensor) -> Tensor:
    """Run a residual block without padding. GELU is spelled out, as its kernel also takes long to set up."""
    new = product(hidden)
    return hidden.narrow(3, past, new.shape[3]).addcmul(new, torch.special.ndtr(new))


class Polyphase(nn.Module):
    """Runs a network at a fraction of the rate, with each `step` neighbouring samples as its channels."""

    def __init__(self, network: TCN, step: int) -> None:
        super().__init__()
        self.network, self.step = network, step

    def forward(self, features: Samples) -> Samples:
        """Map `(batch, inputs, samples)` to `(batch, outputs, samples)`."""
        if isinstance(features, Tensor):
            return self._unfolded(self.network(self._folded(features)))[..., : features.shape[-1]]  # type: ignore[return-value]
        folded = local(self._folded, features, ahead=self.step - 1, rate=features.rate / self.step)
        return local(self._unfolded, self.network(folded), rate=features.rate)

    def _folded(self, signals: Tensor) -> Tensor:
        padded = F.pad(signals, (0, self.step - 1))
        return padded.unfold(2, self.step, self.step).transpose(2, 3).flatten(1, 2)

    def _unfolded(self, phases: Tensor) -> Tensor:
        batch, channels, _ = phases.shape
        return phases.reshape(batch, channels // self.step, self.step, -1).transpose(2, 3).flatten(2)
