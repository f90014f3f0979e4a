"""The Wiener-Hopf equations (R + λI) h = p, with R the autocorrelation of the input."""

import torch
from torch import Tensor

from ecg2ecg.nn.delay_lines import FIR, delayed

_RIDGES = tuple(10.0**power for power in range(-8, 3))
_FOLDS = 4
_CHUNK = 8192


@torch.no_grad()
def solve_wiener_hopf(fir: FIR, signals: Tensor, targets: Tensor, usable: Tensor) -> None:
    """Set the taps and the bias of `fir` so that it best maps `signals` to `targets` where `usable`.

    Each input is scaled to unit variance first. Each output gets the ridge that does best when blocks
    of time are left out in turn.
    """
    groups = fir.filter.groups
    solved = [
        _solve(inputs, outputs, usable, fir.past, fir.ahead)
        for inputs, outputs in zip(signals.chunk(groups), targets.chunk(groups), strict=True)
    ]
    fir.filter.weight.copy_(torch.cat([taps for taps, _ in solved]))
    fir.get_parameter("filter.bias").copy_(torch.cat([bias for _, bias in solved]))


def _solve(signals: Tensor, targets: Tensor, usable: Tensor, past: int, ahead: int) -> tuple[Tensor, Tensor]:
    signals, targets = signals.double(), targets.double()
    spread = signals[:, usable].std(dim=1, keepdim=True)
    spread = spread.clamp(min=1e-4 * float(spread.max()) + 1e-12)
    moments = _block_moments(signals / spread, targets, usable, past, ahead)
    total = moments.sum(dim=0)
    size = len(signals) * (past + 1 + ahead) + 1
    ridges = signals.new_tensor(_RIDGES)[:, None]

    error = signals.new_zeros(len(ridges), len(targets))
    for block in moments:
        candidates = _ridge_path(total - block, ridges)
        error += (candidates * (block[:, :size] @ candidates - 2 * block[:, size:])).sum(dim=1)
    weights = _ridge_path(total, ridges[error.argmin(dim=0), 0][None])[0].T
    return weights[:, 1:].reshape(len(targets), len(signals), -1) / spread, weights[:, 0]


def _block_moments(signals: Tensor, targets: Tensor, usable: Tensor, past: int, ahead: int) -> Tensor:
    """For each block of time, [R p] of the delay line with a constant 1 in front of it."""
    moments = []
    for block in usable.nonzero()[:, 0].tensor_split(_FOLDS):
        moment = signals.new_zeros(())
        for rows in block.split(_CHUNK):
            first, last = max(int(rows[0]) - past, 0), int(rows[-1]) + ahead + 1
            taps = delayed(signals[:, first:last], past, ahead)[rows - first]
            both = torch.cat([torch.ones_like(taps[:, :1]), taps, targets[:, rows].T], dim=1)
            moment = moment + both[:, : -len(targets)].T @ both
        moments.append(moment)
    return torch.stack(moments)


def _ridge_path(moment: Tensor, ridges: Tensor) -> Tensor:
    """`(ridges, 1 + taps, outputs)`: the bias, which is not shrunk, and the taps."""
    size = len(moment)
    mean = moment[0, 1:] / moment[0, 0]
    covariance = moment[1:, 1:] / moment[0, 0] - mean[: size - 1, None] * mean
    values, vectors = torch.linalg.eigh(covariance[:, : size - 1])
    taps = vectors @ (
        vectors.T @ covariance[:, size - 1 :] / (values.clamp(min=0)[:, None] + ridges[:, None])
    )
    return torch.cat([(mean[size - 1 :] - mean[: size - 1] @ taps)[:, None], taps], dim=1)
