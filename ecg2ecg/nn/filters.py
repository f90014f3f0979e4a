"""Fixed finite filters: resampling between any two rates, and filter banks."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.streaming import Reader, Samples, Signal

_ZERO_CROSSINGS = 6
_PHASES = 4096
_BLOCK = 32
_FEW_PRODUCTS = 100_000  # For fewer, as in a stream, a convolution takes longer to set up than to run.
_SMALL_MATRIX = 10_000  # entries
_LONGEST_PERIOD = 512  # output samples
_CHUNK = 16_384  # output samples, whose taps are held at once


def _lowpass_taps(time_s: np.ndarray, cutoff_hz: float) -> np.ndarray:
    """Return a Kaiser-windowed sinc at the given times, which span its last axis. Its gain at 0 Hz is one."""
    position = 2 * cutoff_hz * time_s
    inside = 1 - (position / _ZERO_CROSSINGS) ** 2
    window = torch.special.i0(torch.from_numpy(6 * np.sqrt(inside.clip(0)))).numpy()
    taps = np.sinc(position) * window * (inside > 0)
    return taps / taps.sum(axis=-1, keepdims=True)


class Resampler(nn.Module):
    """Zero-phase low-pass and band-limited interpolation in one, between any two rates.

    The edge samples are repeated outward, so that an offset makes no spike at either end.
    """

    def __init__(self, source_rate: float, target_rate: float, cutoff_hz: float) -> None:
        super().__init__()
        self.step = source_rate / target_rate
        self.hop, self.period = (Fraction(source_rate) / Fraction(target_rate)).as_integer_ratio()
        self.reach_samples = math.ceil(self.reach_s(cutoff_hz) * source_rate)
        offsets = (
            np.arange(1 - self.reach_samples, self.reach_samples + 1)
            - np.linspace(0, 1, _PHASES + 1)[:, None]
        )
        table = torch.tensor(_lowpass_taps(offsets / source_rate, cutoff_hz), dtype=torch.float32)
        self.table = nn.Buffer(table, persistent=False)

    @staticmethod
    def reach_s(cutoff_hz: float) -> float:
        """Return how far the filter sees, each way."""
        return _ZERO_CROSSINGS / (2 * cutoff_hz)

    def forward(self, signals: Tensor, first: float, count: int) -> Tensor:
        """Return `count` samples of `(channels, samples)`, the first at fractional input index `first`."""
        if torch.compiler.is_compiling():  # ONNX would turn the fused kernel below into a loop over samples.
            index, weights = self._taps(first, 0, count)
            rows = signals.T[index.clamp(min=0).clamp(max=signals.shape[1] - 1)]
            return (rows * weights[..., None]).sum(dim=1).T
        if self.period <= _LONGEST_PERIOD < count:
            return self._periodic(signals, first, count)
        rows, parts = signals.T.contiguous(), []
        for begin in range(0, max(count, 1), _CHUNK):
            index, weights = self._taps(first, begin, min(begin + _CHUNK, count))
            index = index.clamp(0, len(rows) - 1)
            parts.append(F.embedding_bag(index, rows, per_sample_weights=weights, mode="sum"))
        return torch.cat(parts).T

    def _taps(self, first: float, begin: int, end: int) -> tuple[Tensor, Tensor]:
        """Return the input samples that each output from `begin` to `end` reads, and their weights."""
        device, step = self.table.device, torch.tensor(self.step, dtype=torch.float64)
        position = (torch.arange(begin, end, dtype=torch.float64) * step + first).to(device)
        whole = position.floor()
        lags = torch.arange(1 - self.reach_samples, self.reach_samples + 1, device=device)
        phases = ((position - whole) * _PHASES).round().long()
        return whole.long()[:, None] + lags, self.table.index_select(0, phases)

    def matrix(self, first: float, count: int, samples: int) -> Tensor:
        """Return `forward` as a matrix, `(samples, count)`."""
        index, weights = self._taps(first, 0, count)
        return weights.new_zeros(count, samples).scatter_add(1, index.clamp(0, samples - 1), weights).T

    def _periodic(self, signals: Tensor, first: float, count: int) -> Tensor:
        """Resample by one matrix for every hop of input, which is quicker where the taps soon repeat."""
        repeats = math.ceil(_BLOCK / self.period)
        hop, period = repeats * self.hop, repeats * self.period
        start = math.floor(first) + 1 - self.reach_samples
        width = hop + 2 * self.reach_samples
        matrix = self.matrix(first - start, period, width)
        stop, samples = start + (count - 1) // period * hop + width, signals.shape[1]
        padded = F.pad(signals, (max(-start, 0), max(stop - samples, 0)), mode="replicate")
        frames = padded[:, max(start, 0) :][:, : stop - start].unfold(1, width, hop)
        return (frames.contiguous() @ matrix).flatten(1)[:, :count]


@lru_cache(maxsize=16)
def resampler(source_rate: float, target_rate: float, cutoff_hz: float, device: torch.device) -> Resampler:
    with torch.inference_mode(False):
        return Resampler(source_rate, target_rate, cutoff_hz).to(device)


def resample(
    signals: Samples,
    rate: float,
    target_rate: float,
    cutoff_hz: float,
    first: float,
    count: int | None = None,
) -> Samples:
    """Return `count` samples at `target_rate`, from the fractional index `first`. A `Signal` has no count."""
    if isinstance(signals, Tensor):
        return resampler(rate, target_rate, cutoff_hz, signals.device)(signals, first, count)
    return _Resampled(signals, target_rate, cutoff_hz, first)


class _Resampled(Signal):
    def __init__(self, source: Signal, rate: float, cutoff_hz: float, first: float) -> None:
        super().__init__(rate)
        self._read, self._first = Reader(source), first
        self._resampler = resampler(source.rate, rate, cutoff_hz, torch.device("cpu"))
        self._matrix = lru_cache(maxsize=256)(self._resampler.matrix)  # Small pushes repeat the same few.
        self._reach = Resampler.reach_s(cutoff_hz) * source.rate - 1e-6  # A tap at the very reach is zero.

    def _compute(self, first: int, last: int) -> Tensor:
        earliest, latest = (self._first + sample * self._resampler.step for sample in (first, last - 1))
        begin = max(math.floor(earliest - self._reach), 0)
        span = self._read(begin, max(math.ceil(latest + self._reach), 1))
        if span.shape[1] * (last - first) <= _SMALL_MATRIX:
            return span @ self._matrix(round(earliest - begin, 9), last - first, span.shape[1])
        return self._resampler(span, earliest - begin, last - first)


class FilterBank(nn.Module):
    """Runs each filter over each channel, keeping every `stride`-th sample. Outside is zero.

    `taps` is `(filters, length)`, oldest sample first; the last `ahead` of them lie in the future.
    """

    def __init__(self, taps: np.ndarray, *, ahead: int | None = None, stride: int = 1) -> None:
        super().__init__()
        taps = np.atleast_2d(taps)
        self.filters, length = taps.shape
        self.ahead = length // 2 if ahead is None else ahead
        self.past = length - 1 - self.ahead
        self.stride = stride
        self.taps = nn.Buffer(torch.tensor(taps.T, dtype=torch.float32), persistent=False)
        self.kernel = nn.Buffer(_block_kernel(self.taps.T, stride), persistent=False)

    def forward(self, signals: Tensor) -> Tensor:
        """Filter `(channels, samples)` to `(channels, filters, samples / stride)`."""
        if _is_brief(signals, self.past + self.ahead):
            return self.unpadded(F.pad(signals, (self.past, self.ahead)))
        return _in_blocks(signals[:, None], self.kernel, self.past, self.ahead, self.stride)

    def unpadded(self, signals: Tensor) -> Tensor:
        """Return only the samples whose whole reach is given. Its memory grows with samples × taps."""
        return (signals.unfold(1, self.past + 1 + self.ahead, self.stride) @ self.taps).mT


def filtered(signals: Tensor, taps: Tensor, ahead: int) -> Tensor:
    """Filter each row of `signals` with its own row of `taps`, or all of them with the only one.

    The taps are ordered oldest sample first, and the last `ahead` lie in the future. Outside is zero.
    """
    filters, length = taps.shape
    past = length - 1 - ahead
    if _is_brief(signals, length):
        return unpadded(F.pad(signals, (past, ahead)), taps)
    groups = signals[:, None] if filters == 1 else signals[None]
    return _in_blocks(groups, _block_kernel(taps), past, ahead).flatten(0, 1)


def unpadded(signals: Tensor, taps: Tensor) -> Tensor:
    """Return `filtered`, for only the samples whose whole reach is given."""
    return (taps[:, None] @ signals.unfold(1, signals.shape[1] - taps.shape[1] + 1, 1))[:, 0]


def _is_brief(signals: Tensor, taps: int) -> bool:
    return not torch.compiler.is_compiling() and signals.shape[1] * taps < _FEW_PRODUCTS


def _block_kernel(taps: Tensor, stride: int = 1) -> Tensor:
    """Return `(filters × _BLOCK, 1, width)`: each filter's taps, shifted for each output of a block."""
    margin = (_BLOCK - 1) * stride
    return (
        F.pad(taps, (margin, margin)).unfold(1, taps.shape[1] + margin, stride).flip(1).flatten(0, 1)[:, None]
    )


def _in_blocks(signals: Tensor, kernel: Tensor, past: int, ahead: int, stride: int = 1) -> Tensor:
    """Filter `(batch, groups, samples)` to `(batch, filters, samples / stride)` with a `_block_kernel`.

    A convolution with one output channel wastes the processor's vector units, so a block of
    neighbouring outputs is computed as the channels of one strided convolution.
    """
    (batch, groups, samples), hop = signals.shape, _BLOCK * stride
    blocks = F.conv1d(F.pad(signals, (past, ahead + hop)), kernel, stride=hop, groups=groups)
    outputs = blocks.reshape(batch, len(kernel) // _BLOCK, _BLOCK, -1).transpose(2, 3).flatten(2)
    return outputs[..., : (samples + stride - 1) // stride]


def trailing_sum(signals: Tensor, length: int) -> Tensor:
    """Return the sum of the last `length` samples, at a cost that does not depend on `length`."""
    total = F.pad(signals, (length, 0)).cumsum(dim=-1, dtype=torch.float64)
    return (total[..., length:] - total[..., :-length]).float()


def shift(signals: Tensor, delay: int) -> Tensor:
    """Delay by whole samples, or advance if `delay` is negative. Zeros move in."""
    if delay > 0:
        return F.pad(signals, (delay, 0))[..., :-delay]
    return F.pad(signals, (0, -delay))[..., -delay:]


def peaks(score: Tensor, threshold: Tensor | float, distance: int) -> Tensor:
    """Return where a 1-D score passes `threshold` and is the highest within `distance` samples each way."""
    highest = F.max_pool1d(score[None], 2 * distance + 1, stride=1, padding=distance)[0]
    return ((score >= highest) & (score > shift(score, 1)) & (score > threshold)).nonzero()[:, 0]


def windows(signals: Tensor, centres: Tensor, before: int, after: int) -> Tensor:
    """Return `(centres, channels, before + after)`. Past an edge, its sample is repeated."""
    length = before + after
    padded = torch.cat(
        [signals[:, :1].expand(-1, length), signals, signals[:, -1:].expand(-1, length)], dim=1
    )
    starts = (centres + after).clamp(0, signals.shape[1] + length)
    return padded.unfold(1, length, 1)[:, starts].transpose(0, 1)
