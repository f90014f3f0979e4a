"""The Wiener-Hopf equations (R + λI) h = p, with R the autocorrelation of the input."""

import os

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.errors import InputError, warn
from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.solvers.cholesky import ridge_cholesky, solve_factored

_RIDGES = tuple(10.0**power for power in range(2, -9, -1))
_HOPELESS = 1.05  # times the least error so far
_FOLDS = 4
_CHUNK = 2048
_MANY_UNKNOWNS = 4096  # Memory grows with their square, to 2.3 GB here, and time with their cube.
_BYTES_PER_PAIR = 140  # of unknowns


@torch.no_grad()
def solve_wiener_hopf(
    fir: FIR, signals: Tensor, targets: Tensor, usable: Tensor, ridge: float | None = None
) -> None:
    """Set the taps and the bias of `fir` so that it best maps `signals` to `targets` where `usable`.

    Each input is scaled to unit variance first, so λ is a share of its power. Without a `ridge`, each output
    gets the one that does best when blocks of time are left out in turn.
    """
    groups = fir.filter.groups
    _check_cost(fir.filter.weight[0].numel(), len(signals) // groups)
    solved = [
        _solve(inputs, outputs, usable, fir.past, fir.ahead, ridge)
        for inputs, outputs in zip(signals.chunk(groups), targets.chunk(groups), strict=True)
    ]
    fir.filter.weight.copy_(torch.cat([taps for taps, _ in solved]))
    fir.get_parameter("filter.bias").copy_(torch.cat([bias for _, bias in solved]))


def _check_cost(unknowns: int, features: int) -> None:
    """Warn of a filter that is slow to solve for, and refuse one that would exhaust the memory."""
    if unknowns <= _MANY_UNKNOWNS:
        return
    needed = _BYTES_PER_PAIR * unknowns**2
    message = (
        f"Each lead's filter has {unknowns:,} taps, of {features} features, and solving for them takes "
        f"minutes and about {needed / 1e9:.0f} GB. Use fewer inputs, a lower model.k or model.lookahead_ms, "
        "frontend=lowpass, or model=wiener_indirect."
    )
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(f"This machine has too little memory. {message}")
    warn(message)


def _solve(
    signals: Tensor, targets: Tensor, usable: Tensor, past: int, ahead: int, ridge: float | None
) -> tuple[Tensor, Tensor]:
    signals, targets = signals.double(), targets.double()
    spread = signals[:, usable].std(dim=1, keepdim=True)
    # An axis that holds only rounding noise, as of inputs that follow from one another, gets no taps.
    signals = signals * (spread > 1e-5 * spread.max())
    spread = spread.clamp(min=1e-4 * float(spread.max()) + 1e-12)
    blocks = _block_moments(signals / spread, targets, usable, past, ahead)
    if ridge is None:
        ridges = _best_ridges(blocks, targets[:, usable].square().sum(dim=1))
    else:  # Even plain least squares needs a trace of one, as an input may be empty.
        ridges = [max(ridge, _RIDGES[-1])] * len(targets)
    whole = _Centred(blocks.sum(dim=0, keepdim=True))
    solutions = {one: whole.solved(one)[0].T for one in {*ridges}}
    weights = torch.stack([solutions[one][output] for output, one in enumerate(ridges)])
    return weights[:, 1:].reshape(len(targets), len(signals), -1) / spread, weights[:, 0]


def _best_ridges(blocks: Tensor, energy: Tensor) -> list[float]:
    """Return each output's ridge. The search goes down from the largest, until all clearly overfit."""
    others, size, errors = _Centred(blocks.sum(dim=0, keepdim=True) - blocks), blocks.shape[1], []
    for ridge in _RIDGES:
        weights = others.solved(ridge)
        error = energy + (weights * (blocks[..., :size] @ weights - 2 * blocks[..., size:])).sum(dim=(0, 1))
        errors.append(error.nan_to_num(torch.inf))
        if (errors[-1] > _HOPELESS * torch.stack(errors).amin(dim=0).abs()).all():
            break
    return [_RIDGES[index] for index in torch.stack(errors).argmin(dim=0).tolist()]


def _block_moments(signals: Tensor, targets: Tensor, usable: Tensor, past: int, ahead: int) -> Tensor:
    """For each block of time, [R p] of the delay line with a constant 1 in front of it.

    R is Toeplitz but for the ends of the block's stretches: a step along a diagonal adds the sample
    after each stretch, and drops its first. So only the rows of the oldest taps cost a pass over time.
    """
    channels, length = len(signals), past + 1 + ahead
    lines = F.pad(signals, (past, ahead + 1)).unfold(1, length, 1).transpose(0, 1)
    moments = signals.new_empty(_FOLDS, 1 + channels * length, 1 + channels * length + len(targets))
    for moment, block in zip(moments, usable.nonzero()[:, 0].tensor_split(_FOLDS), strict=True):
        sums = signals.new_zeros(1 + channels + len(targets), len(moment))
        for rows in block.split(_CHUNK):
            line = F.pad(lines[rows].flatten(1), (1, 0), value=1)
            sums += torch.cat([line[:, :1].T, line[:, 1::length].T, targets[:, rows]]) @ line
        ones, oldest, cross = sums.split([1, channels, len(targets)])
        moment[0, : len(moment)], moment[:, 0], moment[:, len(moment) :] = ones[0], ones[0], cross.T

        change = -F.pad(torch.zeros_like(signals[0]).index_fill(0, block, 1), (1, 1)).diff()
        edges = lines[change != 0].flatten(1)
        steps = ((edges.T * change[change != 0]) @ edges).view(channels, length, channels, length)
        inner = moment[1:, 1 : len(moment)].view(steps.shape)
        inner[:, 0] = oldest[:, 1:].view(channels, channels, length)
        inner[..., 0] = oldest[:, 1:].T.view(channels, length, channels)
        for tap in range(1, length):
            torch.add(inner[:, tap - 1, :, :-1], steps[:, tap - 1, :, :-1], out=inner[:, tap, :, 1:])
    return moments


class _Centred:
    """A batch of moments about their means, so that the bias is not shrunk."""

    def __init__(self, moments: Tensor) -> None:
        taps, count = moments.shape[1] - 1, moments[:, :1, :1]
        mean = moments[:, :1, 1:] / count
        covariance = (moments[:, 1:, 1:] / count).baddbmm_(mean[..., :taps].mT, mean, alpha=-1)
        self.inputs, self.targets = mean.split([taps, mean.shape[-1] - taps], dim=-1)
        self.auto, self.cross = covariance.split([taps, mean.shape[-1] - taps], dim=-1)

    def solved(self, ridge: float) -> Tensor:
        """`(batch, 1 + taps, outputs)`: the bias and the taps."""
        matrix = self.auto.clone(memory_format=torch.contiguous_format)
        taps = solve_factored(ridge_cholesky(matrix, matrix.new_full((len(matrix),), ridge)), self.cross)
        return torch.cat([self.targets - self.inputs @ taps, taps], dim=1)
