"""Levenberg-Marquardt with MacKay's evidence updates (MacKay 1992; Foresee and Hagan 1997).

Each one-output network minimizes F = β·E_D + α·E_W with its own α, β and damping μ. All of them
take their steps together, as a batch, on whatever device holds the samples.

The Jacobian J is never formed. Its row for a sample is (g ⊗ x, h, 1), where x is the input, h the
hidden activations and g their slopes times the output weights. So JJᵀ = (GGᵀ)∘(XXᵀ) + HHᵀ + 1, and
the step is solved in that dual form, at a cost that hardly depends on the number of weights.

F and its gradient are exact. The curvature comes from a weighted subset of the samples, since most
of an ECG is baseline and says the same thing many times. A subset as large as the data is exact.

The output layer is linear, so each step ends by solving for it (Golub and Pereyra's variable
projection). The minima of F stay where they are, but the steps toward them can be far longer.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ecg2ecg.solvers.cholesky import ridge_cholesky, solve_factored

_INITIAL_DAMPING, _AFTER_SUCCESS, _AFTER_FAILURE = 10.0, 0.5, 4.0
_PATIENCE = 4
_STEPS_PER_GAMMA = 4  # γ drifts slowly, and costs as much as two steps.
_ROWS_PER_PARAMETER = 2
_MAX_GROWN_ROWS = 768
_SAVED = ("weights", "residuals", "gamma", "damping", "stalls", "active", "rows", "steps")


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
    hidden, outputs = _forward(weights, _with_ones(taps), units)
    return _solve_output(weights, hidden, outputs - targets, weights.new_full((len(targets),), 0.1))[0]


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

    A network is done when four steps in a row have each lowered F by less than `tolerance` of it.
    A step that would raise F is not taken, and raises μ. The subset holds `curvature_samples`, and
    grows where γ would come near its size. A step waits for the device once.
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
        self.active, self.rows, self.steps = list(range(len(targets))), curvature_samples, 0
        self.hidden, outputs = _forward(self.weights, self.inputs, self.units)
        self.residuals = outputs - targets

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value.to(self.inputs.device, copy=True) if torch.is_tensor(value) else value)
        self.hidden = _forward(self.weights, self.inputs, self.units)[0]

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
        """Try one step in each network that is not done. α and β follow its weights, its error and γ."""
        if not self.active:
            return
        device = self.inputs.device
        active = torch.tensor(self.active, device=device)
        alpha, beta, weights = self.alpha[active], self.beta[active], self.weights[active]
        damping = self.damping[active]
        before = beta * self.error[active] + alpha * weights.square().sum(dim=1)
        jacobian = self.jacobian(active)
        gradient = jacobian.transposed_times(self.residuals[active]) + (alpha / beta)[:, None] * weights
        jacobian = jacobian.subset(*(part.to(device) for part in _sample_rows(*self.importance, self.rows)))
        gram = jacobian.gram()
        if self.steps % _STEPS_PER_GAMMA == 0:
            self.gamma[active] = effective_parameters(gram, alpha / beta, self.inputs.dtype)

        # (JᵀJ + λI)⁻¹g = (g − Jᵀ(JJᵀ + λI)⁻¹Jg) / λ
        ridge = (alpha + damping) / beta
        dual = solve_factored(ridge_cholesky(gram, ridge), jacobian.times(gradient)[..., None])[..., 0]
        trial = weights - (gradient - jacobian.transposed_times(dual)) / ridge[:, None]
        hidden, outputs = _forward(trial, self.inputs, self.units)
        trial, residuals = _solve_output(trial, hidden, outputs - self.targets[active], alpha / beta)
        after = beta * residuals.double().square().sum(dim=1) + alpha * trial.square().sum(dim=1)

        better = after < before
        raised = torch.maximum(damping * _AFTER_FAILURE, alpha)  # Far below α, a damping changes nothing.
        self.damping[active] = (damping * _AFTER_SUCCESS).where(better, raised)
        gained = after < (1 - self.tolerance) * before
        self.stalls[active] = (self.stalls[active] + 1) * ~gained
        news = torch.stack([better, self.stalls[active], self.gamma[active]]).cpu()
        for row, network in enumerate(self.active):
            if news[0, row]:
                self.weights[network], self.residuals[network] = trial[row], residuals[row]
                self.hidden[network] = hidden[row]
        self.active = [network for network, n in zip(self.active, news[1], strict=True) if n < _PATIENCE]
        self.rows = max(
            self.curvature_samples, min(int(_ROWS_PER_PARAMETER * news[2].mean()), _MAX_GROWN_ROWS)
        )
        self.steps += 1


def effective_parameters(gram: Tensor, ridge: Tensor, precision: torch.dtype = torch.float64) -> Tensor:
    """γ = N − α·tr((βJᵀJ + αI)⁻¹), from `gram` = JJᵀ or JᵀJ and `ridge` = α/β."""
    identity = torch.eye(gram.shape[-1], dtype=precision, device=gram.device)
    # The factor's condition number is the root of the matrix's, so its inverse needs less precision.
    inverse = torch.linalg.solve_triangular(
        ridge_cholesky(gram.clone(), ridge).to(precision), identity, upper=False
    )
    return (len(identity) - ridge * inverse.square_().sum(dim=(1, 2))).nan_to_num().clamp(0, len(identity))


def _solve_output(weights: Tensor, hidden: Tensor, residuals: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """The weights, and their residuals, after the Newton step for the output layers alone."""
    design = _with_ones(hidden)
    samples, count = design.shape[1:]
    gradient = (residuals[:, None] @ design)[:, 0] + ridge[:, None] * weights[:, -count:]
    rounding = torch.finfo(design.dtype).eps * samples * count  # of the product below
    factor = ridge_cholesky((design.mT @ design).double(), ridge + rounding)
    step = solve_factored(factor, gradient.double()[..., None]).mT
    solved = torch.cat([weights[:, :-count], weights[:, -count:] - step[:, 0].to(weights.dtype)], dim=1)
    return solved, residuals - (step.to(design.dtype) @ design.mT)[:, 0]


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
