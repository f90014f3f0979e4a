"""How well the members of an ensemble agree."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.nn.filters import trailing_sum


def agreement(members: Tensor) -> Tensor:
    """From `(members, leads, samples)` at 128 Hz to `(samples,)`: 1 if all draw the same, 0 if unrelated.

    It is the members' mean covariance over their mean variance (the intraclass correlation), in the
    span of a beat around each sample, as a mean over the leads.
    """
    return _intraclass_correlation(members, _moving_mean)


def agreement_at(members: Tensor, moments: Tensor) -> Tensor:
    """Return `agreement(members)[moments]`, without the work for all other samples."""
    cuts = F.pad(members, (BEFORE, AFTER - 1)).unfold(2, BEFORE + AFTER, 1)[:, :, moments]
    return _intraclass_correlation(cuts, partial(torch.mean, dim=-1))


def _intraclass_correlation(members: Tensor, mean_over_beat: Callable[[Tensor], Tensor]) -> Tensor:
    count, levels = members.shape[0], mean_over_beat(members)
    each = mean_over_beat(members.square().mean(dim=0)) - levels.square().mean(dim=0)
    joint = mean_over_beat(members.mean(dim=0).square()) - levels.mean(dim=0).square()
    return ((count * joint - each) / ((count - 1) * each + 1e-12)).clamp(-1, 1).mean(dim=0)


def _moving_mean(signals: Tensor) -> Tensor:
    """Return the mean over the span of a beat around each sample. Outside is zero."""
    return trailing_sum(F.pad(signals, (0, AFTER - 1)), BEFORE + AFTER)[..., AFTER - 1 :] / (BEFORE + AFTER)
