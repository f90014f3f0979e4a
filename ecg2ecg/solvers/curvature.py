"""MacKay's effective number of parameters for any network, from a few of its gradients.

A probe is Jᵀz, where J is the Jacobian of the outputs in the weights and z holds random signs. Its expected
outer product is the Gauss-Newton curvature JᵀJ, whose eigenvalues s give γ = Σ s / (s + α/β).

Kronecker factors for each tensor (Immer et al., ICML 2021) estimate all the eigenvalues, and are exact for a
linear map. But they overlook that layers can stand in for each other. The probes' own Gram matrix does not,
yet it resolves only the largest eigenvalues. So it says by how much to scale the count of the factors down.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

_RIDGES = np.logspace(-9, 1, 61)  # relative to the trace of the curvature
_RESOLVED = 0.6  # A Gram matrix counts well up to this share of its rows.


class Curvature:
    """Holds a network's γ for each of a range of `ridges`, which are values of α/β.

    Args:
        probes: For each tensor of weights, `(probes, rows, columns)`.
    """

    def __init__(self, probes: Sequence[Tensor]) -> None:
        joined = torch.cat([tensor.flatten(1) for tensor in probes], dim=1)
        sketched = _spectrum(joined) / len(joined)
        factored = np.concatenate([_kronecker_spectrum(tensor) for tensor in probes])
        self.ridges = _RIDGES * max(sketched.sum(), 1e-20)
        counts = _count(sketched, self.ridges)
        # Sampling acts as a further ridge (Marchenko and Pastur), so these counts belong to larger ridges.
        resolved = counts <= _RESOLVED * len(joined)
        true_ridges = self.ridges[resolved] / (1 - counts[resolved] / len(joined))
        shares = counts[resolved] / np.maximum(_count(factored, true_ridges), 1e-12)
        share = np.interp(np.log(self.ridges), np.log(true_ridges), shares.clip(max=1))
        self.gammas = np.minimum.accumulate(share * _count(factored, self.ridges))

    def gamma(self, ridge: float) -> float:
        return float(np.interp(np.log(ridge), np.log(self.ridges), self.gammas))

    def best_ridge(self, error: float, squared_weights: float, samples: float) -> float:
        """Return the α/β at which α = γ / 2E_W and β = (samples − γ) / 2E_D hold (MacKay 1992)."""
        implied = self.gammas * error / (np.maximum(samples - self.gammas, 1e-9) * squared_weights + 1e-30)
        return float(np.exp(np.interp(0, np.log(self.ridges / (implied + 1e-30)), np.log(self.ridges))))


def correlated_samples(residuals: Tensor, lags: int) -> float:
    """Return how many samples of `(..., samples)` are worth one independent one.

    That is the sum of the squared autocorrelations up to `lags` each way (Bartlett 1935).
    """
    power = torch.fft.rfft(residuals, 2 * residuals.shape[-1]).abs().square().flatten(0, -2).sum(dim=0)
    covariances = torch.fft.irfft(power)[: min(lags + 1, residuals.shape[-1])]
    return 1 + 2 * float((covariances[1:] / (covariances[0] + 1e-30)).square().sum())


def _kronecker_spectrum(probes: Tensor) -> np.ndarray:
    """Return the eigenvalues of the product of the covariances of the rows and of the columns."""
    rows, columns = (_spectrum(side.flatten(1)) for side in (probes.transpose(0, 1), probes.movedim(2, 0)))
    return np.outer(rows, columns).ravel() / (len(probes) * rows.sum() + 1e-30)


def _spectrum(matrix: Tensor) -> np.ndarray:
    """Return the squared singular values."""
    wide = (matrix if len(matrix) <= matrix.shape[1] else matrix.T).double()
    return torch.linalg.eigvalsh((wide @ wide.T).cpu()).clamp(min=0).numpy()


def _count(eigenvalues: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    return np.array([(eigenvalues / (eigenvalues + ridge)).sum() for ridge in ridges])
