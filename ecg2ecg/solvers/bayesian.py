"""Levenberg-Marquardt with MacKay's evidence updates (MacKay 1992; Foresee and Hagan 1997).

Each one-output network minimizes F = β·E_D + α·E_W with its own α, β and damping μ. All of them
take their steps together, as a batch, on whatever device holds the samples.

The Jacobian J is never formed. Its row for a sample is (g ⊗ x, h, 1), where x is the input, h the
hidden activations and g their slopes times the output weights. So JJᵀ = (GGᵀ)∘(XXᵀ) + HHᵀ + 1, and
the step is solved in that dual form, at a cost that hardly depends on the number of weights.

F and its gradient are exact. The curvature comes from a weighted subset of the samples, since most
of an ECG is baseline and says the same thing many times. A subset as large as the data is exact.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ecg2ecg.solvers.cholesky import ridge_cholesky, solve_factored

_INITIAL_DAMPING = 0.005
_MAX_DAMPING = 1e10
_PATIENCE = 3
_ROWS_PER_PARAMETER = 2.5
_MAX_GROWN_ROWS = 768
_SAVED = ("weights", "gamma", "damping", "stalls", "active", "rows")


def nguyen_widrow(networks: int, taps: int, units: int) -> Tensor:
    """Weights, laid out as `TDNN.flat_weights`, that spread the units' active regions over [−1, 1]."""
    length = 0.7 * units ** (1 / taps)
    slopes = length * torch.nn.functional.normalize(torch.rand(networks, units, taps) - 0.5, dim=-1)
    biases = length * torch.linspace(-1, 1, units)[:, None] * slopes[..., :1].sign()
    return torch.cat(
        [torch.cat([slopes, biases], dim=-1).flatten(1), torch.zeros(networks, units + 1)], dim=1
    )


def with_best_output(weights: Tensor, taps: Tensor, targets: Tensor) -> Tensor:
    """The same hidden layers, with the output layers at their least-squares solution."""
    units = (weights.shape[1] - 1) // (taps.shape[1] + 2)
    design = _with_ones(_forward(weights, _with_ones(taps), units)[0]).double()
    factor = ridge_cholesky(design.mT @ design, design.new_full((len(targets),), 0.1))
    output = torch.cholesky_solve(design.mT @ targets.double()[..., None], factor)
    return torch.cat([weights[:, : -units - 1], output[..., 0].to(weights.dtype)], dim=1)


@dataclass(frozen=True)
class Jacobian:
    """The derivative of each network's outputs by its weights, held as its factors."""

    inputs: Tensor  # (samples, taps + 1)
    slopes: Tensor  # (networks, samples, units)
    hidden: Tensor  # (networks, samples, units)
    scale: Tensor  # (samples,), which multiplies the rows

    def subset(self, rows: Tensor, scale: Tensor) -> "Jacobian":
        parts = self.inputs[rows], self.slopes[:, rows], self.hidden[:, rows], scale
        return Jacobian(*(part.double() for part in parts))

    def times(self, step: Tensor) -> Tensor:
        first, output, bias = _split(step, self.hidden.shape[-1])
        inner = (self.inputs @ first.mT * self.slopes).sum(dim=-1)
        return (inner + (self.hidden @ output[..., None])[..., 0] + bias) * self.scale

    def transposed_times(self, residuals: Tensor) -> Tensor:
        scaled = (residuals * self.scale)[..., None]
        first = (self.inputs * scaled).mT @ self.slopes
        return torch.cat([first.mT.flatten(1), (scaled.mT @ self.hidden)[:, 0], scaled.sum(dim=1)], dim=1)

    def gram(self) -> Tensor:
        """JJᵀ."""
        gram = (self.slopes @ self.slopes.mT).mul_(self.inputs @ self.inputs.T)
        return gram.baddbmm_(self.hidden, self.hidden.mT).add_(1).mul_(self.scale[:, None] * self.scale)


class Search:
    """Trains `weights`, one row per network, to map `taps` (samples, taps) to `targets` (networks, samples).

    A network is done when three steps in a row have each lowered F by less than `tolerance` of it,
    or when no step lowers it. The subset holds `curvature_samples`, and grows where γ would come
    near its size. A step waits for the device once for each damping that it tries, and once more.
    """

    def __init__(
        self, weights: Tensor, taps: Tensor, targets: Tensor, *, curvature_samples: int, tolerance: float
    ) -> None:
        self.inputs, self.targets = _with_ones(taps), targets
        self.units = (weights.shape[1] - 1) // (self.inputs.shape[1] + 1)
        self.curvature_samples, self.tolerance = curvature_samples, tolerance
        self.importance = _importance(taps).cpu().sort(stable=True)

        self.weights = weights.to(taps.device, torch.float64, copy=True)
        self.gamma = self.weights.new_full((len(targets),), min(weights.shape[1], len(taps) / 2))
        self.damping = torch.full_like(self.gamma, _INITIAL_DAMPING)
        self.stalls = torch.zeros_like(self.gamma, dtype=torch.long)
        self.active, self.rows = list(range(len(targets))), curvature_samples
        self._run_networks()

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value.to(self.inputs.device, copy=True) if torch.is_tensor(value) else value)
        self._run_networks()

    @property
    def error(self) -> Tensor:
        """E_D, kept above the rounding noise of a perfect fit."""
        return self.residuals.double().square().sum(dim=1) + 1e-10 * len(self.inputs)

    @property
    def alpha(self) -> Tensor:
        return (self.gamma + 1e-9) / (2 * self.weights.square().sum(dim=1) + 1e-12)

    @property
    def beta(self) -> Tensor:
        return (len(self.inputs) - self.gamma).clamp(min=1) / (2 * self.error)

    def jacobian(self, networks: Tensor) -> Jacobian:
        hidden = self.hidden[networks]
        output = _split(self.weights[networks], self.units)[1].to(hidden.dtype)[:, None]
        slopes = hidden.square().mul_(-output).add_(output)
        return Jacobian(self.inputs, slopes, hidden, torch.ones_like(self.inputs[:, 0]))

    def step(self) -> None:
        """Take one step in each network that is not done, then update its γ, and with it α and β."""
        if not self.active:
            return
        device = self.inputs.device
        active = torch.tensor(self.active, device=device)
        alpha, beta, weights = self.alpha[active], self.beta[active], self.weights[active]
        before = beta * self.error[active] + alpha * weights.square().sum(dim=1)
        jacobian = self.jacobian(active)
        gradient = jacobian.transposed_times(self.residuals[active]) + (alpha / beta)[:, None] * weights
        jacobian = jacobian.subset(*(part.to(device) for part in _sample_rows(*self.importance, self.rows)))
        gram, projected = jacobian.gram(), jacobian.times(gradient)

        gain = torch.zeros_like(before)
        dual = torch.zeros_like(projected)
        trying = torch.arange(len(active), device=device)
        while len(trying):
            networks = active[trying]
            # (JᵀJ + λI)⁻¹g = (g − Jᵀ(JJᵀ + λI)⁻¹Jg) / λ
            ridge = (alpha + self.damping[active]) / beta
            dual[trying] = solve_factored(ridge_cholesky(gram[trying], ridge[trying]), projected[trying, :, None])[..., 0]
            trial = (weights - (gradient - jacobian.transposed_times(dual)) / ridge[:, None])[trying]
            hidden, outputs = _forward(trial, self.inputs, self.units)
            residuals = outputs - self.targets[networks]
            after = beta[trying] * residuals.double().square().sum(dim=1)
            after += alpha[trying] * trial.square().sum(dim=1)
            better = after < before[trying]
            self.weights[networks] = trial.where(better[:, None], self.weights[networks])
            self.hidden[networks] = hidden.where(better[:, None, None], self.hidden[networks])
            self.residuals[networks] = residuals.where(better[:, None], self.residuals[networks])
            gain[trying] = (1 - after / before[trying]).where(better, 0)
            # A damping far below α changes nothing, so a failed step goes straight to one that does.
            raised = torch.maximum(self.damping[networks] * 10, alpha[trying])
            self.damping[networks] = torch.where(better, self.damping[networks] / 10, raised)
            trying = trying[~better & (self.damping[networks] <= _MAX_DAMPING)]

        self.gamma[active] = effective_parameters(gram, alpha / beta, self.inputs.dtype)
        stalls = torch.where(gain < self.tolerance, self.stalls[active] + 1, 0)
        self.stalls[active] = torch.where(gain > 0, stalls, _PATIENCE)
        gamma, stalls = torch.stack([self.gamma, self.stalls])[:, active].cpu()
        self.active = [network for network, n in zip(self.active, stalls, strict=True) if n < _PATIENCE]
        self.rows = max(self.curvature_samples, min(int(_ROWS_PER_PARAMETER * gamma.mean()), _MAX_GROWN_ROWS))

    def _run_networks(self) -> None:
        self.hidden, outputs = _forward(self.weights, self.inputs, self.units)
        self.residuals = outputs - self.targets


def effective_parameters(gram: Tensor, ridge: Tensor, precision: torch.dtype = torch.float64) -> Tensor:
    """γ = N − α·tr((βJᵀJ + αI)⁻¹), from `gram` = JJᵀ or JᵀJ and `ridge` = α/β."""
    identity = torch.eye(gram.shape[-1], dtype=precision, device=gram.device)
    # The factor's condition number is the root of the matrix's, so its inverse needs less precision.
    inverse = torch.linalg.solve_triangular(
        ridge_cholesky(gram.clone(), ridge).to(precision), identity, upper=False
    )
    return (len(identity) - ridge * inverse.square_().sum(dim=(1, 2))).nan_to_num().clamp(0, len(identity))


def _with_ones(values: Tensor) -> Tensor:
    return torch.cat([values, torch.ones_like(values[..., :1])], dim=-1)


def _forward(weights: Tensor, inputs: Tensor, units: int) -> tuple[Tensor, Tensor]:
    first, output, bias = _split(weights.to(inputs.dtype), units)
    hidden = (inputs.expand(len(first), -1, -1) @ first.mT).tanh_()
    return hidden, (output[:, None] @ hidden.mT)[:, 0] + bias


def _split(weights: Tensor, units: int) -> tuple[Tensor, Tensor, Tensor]:
    first = weights[:, : -units - 1].reshape(len(weights), units, -1)
    return first, weights[:, -units - 1 : -1], weights[:, -1:]


def _importance(taps: Tensor) -> Tensor:
    """How much each sample says about the curvature: more, the further it lies from the baseline."""
    centred = (taps - taps.median(dim=0).values).double()
    covariance = centred.T @ centred / len(taps)
    factor = ridge_cholesky(covariance[None], 1e-6 * covariance.trace()[None] + 1e-12)[0]
    distance = torch.linalg.solve_triangular(factor, centred.T, upper=False).norm(dim=0) ** 1.5
    return distance + 0.1 * distance.mean() + 1e-12


def _sample_rows(chance: Tensor, order: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """A systematic sample of about `count` rows, and the scales that make its JᵀJ estimate the whole's.

    `chance` holds the importances in rising order, and `order` their rows.
    """
    if count >= len(chance):
        return torch.arange(len(chance)), torch.ones_like(chance)
    for _ in range(10):
        chance = (chance * count / chance.sum()).clamp(max=1)
    taken = torch.diff((chance.cumsum(dim=0) + 0.5).floor(), prepend=chance.new_zeros(1)) > 0
    return order[taken], chance[taken].rsqrt()
