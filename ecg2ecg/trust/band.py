"""The 90 % band around the synthesized ECG."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.passband import MONITOR

COVERAGE = 0.9
# A width depends on the slope of the ECG within 16 ms of it, and a slope on one sample more in the past.
AHEAD = MONITOR.samples(0.016)
PAST = AHEAD + 1
_NORMAL_QUANTILE = 1.645
_FAINT = 0.02  # of the mean error


class Band(nn.Module):
    """Gives the band's half-width: a lead's expected error, which grows where the ECG is steep or tall.

    It is scaled so that it covers 90 % of held-out samples (split conformal prediction). Where the
    members of an ensemble disagree by more than that, their disagreement is taken.
    """

    weights: Tensor

    def __init__(self, leads: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(leads, 3, 1))

    @torch.no_grad()
    def fit(self, synthesized: Tensor, errors: Tensor) -> None:
        """Calibrate on a held-out ECG and the sizes of its errors. NaN in `errors` marks samples to skip."""
        if not (known := errors.isfinite().all(dim=0)).any():
            return
        # Each lead is fitted apart. On arrays this small, NumPy takes a third of torch's time.
        terms, error = _terms(synthesized)[..., known].contiguous().numpy(), errors[:, None, known].numpy()
        # A term that is next to nothing here would get a huge weight, which later signal then meets.
        sizes, usual = terms.mean(axis=2, keepdims=True), error.mean(axis=2, keepdims=True)
        present = sizes > _FAINT * usual
        present[:, 0] = True
        weights = present * usual / (3 * sizes + 1e-9)
        # Multiplicative updates: the maximum-likelihood scale of Laplace errors, never negative.
        for _ in range(30):
            inverse = 1 / (weights.mT @ terms + 1e-9)
            weights *= np.sqrt((terms @ (error * inverse**2).mT + 1e-9) / (terms @ inverse.mT + 1e-9))
        weights *= np.quantile(error / (weights.mT @ terms + 1e-9), COVERAGE, axis=2, keepdims=True)
        self.weights.copy_(torch.from_numpy(weights))

    def forward(self, ecg: Tensor, disagreement: Tensor | float = 0.0) -> Tensor:
        """Return the half-width, in mV. `disagreement` is the standard deviation over the members."""
        return (self.weights * _terms(ecg)).sum(dim=1).clamp(min=_NORMAL_QUANTILE * disagreement)


def _terms(ecg: Tensor) -> Tensor:
    slope = F.pad(ecg.diff(), (1, 0)).abs().mean(dim=0, keepdim=True)
    activity = F.avg_pool1d(slope, 2 * AHEAD + 1, stride=1, padding=AHEAD)
    return torch.stack([torch.ones_like(ecg), activity.expand_as(ecg), ecg.abs()], dim=1)
