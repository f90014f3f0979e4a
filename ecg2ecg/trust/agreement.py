"""How well the members of an ensemble agree, at every sample."""

from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.nn.filters import trailing_sum
from ecg2ecg.passband import MONITOR

# A beat spans its P wave and its T wave, around the centre of its QRS complex.
BEFORE, AFTER = MONITOR.samples(0.156), MONITOR.samples(0.352)


def agreement(members: Tensor) -> Tensor:
    """From `(members, leads, samples)` at 128 Hz to `(samples,)`: 1 if all draw the same, 0 if unrelated.

    It is the members' mean covariance over their mean variance (the intraclass correlation), in the
    span of a beat around each sample, as a mean over the leads.
    """
    count, levels = members.shape[0], _local(members)
    each = _local(members.square().mean(dim=0)) - levels.square().mean(dim=0)
    joint = _local(members.mean(dim=0).square()) - levels.mean(dim=0).square()
    return ((count * joint - each) / ((count - 1) * each + 1e-12)).clamp(-1, 1).mean(dim=0)


def _local(signals: Tensor) -> Tensor:
    """The mean over the span of a beat. Outside is zero."""
    return trailing_sum(F.pad(signals, (0, AFTER - 1)), BEFORE + AFTER)[..., AFTER - 1 :] / (BEFORE + AFTER)
