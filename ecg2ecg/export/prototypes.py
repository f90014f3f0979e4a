"""A few typical beats that stand, in an export, for the hundreds that a model keeps to measure novelty."""

import warnings

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor

from ecg2ecg.trust import monitor
from ecg2ecg.trust.thresholds import THRESHOLDS as T

PATCH = monitor.PATCH_BEFORE + monitor.PATCH_AFTER
PROTOTYPE_COUNTS = (1, 2, 4, 8)
_SPARE_FLAGS = 0.02  # Fewer prototypes are taken if they flag at most this share of the training beats more.


def prototypes(judge: monitor.Monitor) -> tuple[Tensor, Tensor]:
    """Return few patches that stand for the bank, and each channel's limit.

    The patches are `(channels, prototypes, features, samples)`.

    Each half of the bank is measured against the other half's prototypes. Where those lie further from it
    than the monitor's own patches do, the limit grows to match.
    """
    bank, limit = judge.bank.float(), judge.limit[:, 0]
    margin = T.vouched_margin if judge.expectation.can_vouch else T.margin
    distances = {count: torch.stack([_held_out(one, count) for one in bank]) for count in PROTOTYPE_COUNTS}
    flagged = {
        count: (found / limit[:, None] > T.margin / margin).any(dim=0).float().mean()
        for count, found in distances.items()
    }
    count = next(count for count, share in flagged.items() if share <= min(flagged.values()) + _SPARE_FLAGS)
    usual = distances[count].quantile(0.9, dim=1).minimum(2 * distances[count].median(dim=1).values)
    patches = torch.stack([centres(one, count) for one in bank])
    return patches.unflatten(2, (-1, PATCH)), limit.maximum(margin * usual)


def _held_out(patches: Tensor, count: int) -> Tensor:
    """Return each patch's RMS distance from the nearest prototype of the other half."""
    halves = patches.chunk(2)
    nearest = [
        torch.cdist(one, centres(other, count)).amin(dim=1)
        for one, other in zip(halves, halves[::-1], strict=True)
    ]
    return torch.cat(nearest) / patches.shape[1] ** 0.5


def centres(rows: Tensor, count: int) -> Tensor:
    """Return the centres of `count` clusters of the rows, or the rows themselves if they are no more."""
    if len(rows) <= count:
        return rows
    with warnings.catch_warnings(action="ignore"):  # of rows that are all alike, and so of empty clusters
        means, _ = kmeans2(rows.double().numpy(), count, minit="++", rng=np.random.default_rng(0))
    return torch.from_numpy(means).float()
