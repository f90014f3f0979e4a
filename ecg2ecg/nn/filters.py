"""Fixed finite filters: resampling between any two rates, and filter banks."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

_ZERO_CROSSINGS = 6
_PHASES = 4096
_BLOCK = 32


def _lowpass_taps(time_s: np.ndarray, cutoff_hz: float) -> np.ndarray:
    """A Kaiser-windowed sinc at the given times, which span its last axis. Its gain at 0 Hz is one."""
    position = 2 * cutoff_hz * time_s
    inside = 1 - (position / _ZERO_CROSSINGS) ** 2
    window = torch.special.i0(torch.from_numpy(6 * np.sqrt(inside.clip(0)))).numpy()
    taps = np.sinc(position) * window * (inside > 0)
    return taps / taps.sum(axis=-1, keepdims=True)


class Resampler(nn.Module):
    """Zero-phase low-pass and band-limited interpolation in one, between any two rates.

    The edge samples are repeated outward, so that an offset makes no spike at either end.
    """

    table: Tensor

    def __init__(self, source_rate: float, target_rate: float, cutoff_hz: float) -> None:
        super().__init__()
        self.step = source_rate / target_rate
        self.reach_samples = math.ceil(self.reach_s(cutoff_hz) * source_rate)
        offsets = (
            np.arange(1 - self.reach_samples, self.reach_samples + 1)
            - np.linspace(0, 1, _PHASES + 1)[:, None]
        )
        table = torch.tensor(_lowpass_taps(offsets / source_rate, cutoff_hz), dtype=torch.float32)
        self.register_buffer("table", table, persistent=False)

    @staticmethod
    def reach_s(cutoff_hz: float) -> float:
        """How far the filter sees, each way."""
        return _ZERO_CROSSINGS / (2 * cutoff_hz)

    def forward(self, signals: Tensor, first: float, count: int | Tensor) -> Tensor:
        """Return `count` samples of `(channels, samples)`, the first at fractional input index `first`."""
        device = signals.device
        step = torch.tensor(self.step, dtype=torch.float64)
        steps = torch.arange(count, dtype=torch.float64)  # type: ignore[arg-type]  # A tensor, when traced.
        position = (steps * step + first).to(device)
        whole = position.floor()
        weights = self.table.index_select(0, ((position - whole) * _PHASES).round().long())
        index = whole.long()[:, None] + torch.arange(
            1 - self.reach_samples, self.reach_samples + 1, device=device
        )
        index = index.clamp(min=0).clamp(max=signals.shape[-1] - 1)
        rows = signals.T.contiguous()
        if torch.jit.is_tracing():  # ONNX would turn the fused kernel into a loop over samples.
            return (rows[index] * weights[..., None]).sum(dim=1).T
        return F.embedding_bag(index, rows, per_sample_weights=weights, mode="sum").T


class FilterBank(nn.Module):
    """Runs each filter over each channel, keeping every `stride`-th sample. Outside is zero.

    `taps` is `(filters, length)`, oldest sample first; the last `ahead` of them lie in the future.
    A convolution with one output channel wastes the processor's vector units, so a block of
    neighbouring outputs is computed as the channels of one strided convolution.
    """

    kernel: Tensor

    def __init__(self, taps: np.ndarray, *, ahead: int | None = None, stride: int = 1) -> None:
        super().__init__()
        taps = np.atleast_2d(taps)
        self.filters, length = taps.shape
        self.ahead = length // 2 if ahead is None else ahead
        self.past = length - 1 - self.ahead
        self.stride = stride
        shifted = [np.pad(taps, ((0, 0), (n * stride, (_BLOCK - 1 - n) * stride))) for n in range(_BLOCK)]
        kernel = torch.tensor(np.stack(shifted, axis=1), dtype=torch.float32).flatten(0, 1)
        self.register_buffer("kernel", kernel[:, None], persistent=False)

    def forward(self, signals: Tensor) -> Tensor:
        """`(channels, samples)` to `(channels, filters, samples / stride)`."""
        channels, samples = signals.shape
        hop = _BLOCK * self.stride
        blocks = F.conv1d(F.pad(signals, (self.past, self.ahead + hop))[:, None], self.kernel, stride=hop)
        filtered = blocks.reshape(channels, self.filters, _BLOCK, -1).transpose(2, 3).flatten(2)
        return filtered[..., : (samples + self.stride - 1) // self.stride]


def trailing_sum(signals: Tensor, length: int) -> Tensor:
    """The sum of the last `length` samples, at a cost that does not depend on `length`."""
    total = signals.double().cumsum(dim=-1)
    return (total - F.pad(total, (length, 0))[..., :-length]).float()


def shift(signals: Tensor, delay: int) -> Tensor:
    """Delay by whole samples, or advance if `delay` is negative. Zeros move in."""
    if delay > 0:
        return F.pad(signals, (delay, 0))[..., :-delay]
    return F.pad(signals, (0, -delay))[..., -delay:]


def peaks(score: Tensor, threshold: Tensor | float, distance: int) -> Tensor:
    """Where a 1-D score passes `threshold` and is the highest within `distance` samples each way."""
    highest = F.max_pool1d(score[None], 2 * distance + 1, stride=1, padding=distance)[0]
    return ((score >= highest) & (score > shift(score, 1)) & (score > threshold)).nonzero()[:, 0]


def windows(signals: Tensor, centres: Tensor, before: int, after: int) -> Tensor:
    """`(centres, channels, before + after)`. Past an edge, its sample is repeated."""
    index = centres[:, None] + torch.arange(-before, after, device=centres.device)
    return signals[:, index.clamp(0, signals.shape[1] - 1)].transpose(0, 1)
