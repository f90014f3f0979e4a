"""Levenberg-Marquardt with MacKay's evidence updates (MacKay 1992; Foresee and Hagan 1997).

Each one-output network minimizes F = β·E_D + α·E_W with its own α, β and damping μ, where E_D is its
sum of squared errors and E_W that of its weights. All the networks take their steps together, as a batch,
on whatever device holds the samples. A large network's step is solved in its dual form: see `Jacobian`.

F and its gradient are exact. The curvature comes from a weighted subset of the samples, since most
of an ECG is baseline and says the same thing many times. A subset as large as the data is exact.

The output layer is linear, so each step ends by solving for it (Golub and Pereyra's variable
projection). The minima of F stay where they are, but the steps toward them can be far longer.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.nn.utils.rnn import pad_sequence

from ecg2ecg.solvers.cholesky import invert_factor, ridge_cholesky, solve_factored
from ecg2ecg.solvers.jacobian import Jacobian, hidden_layer, output_layer

_INITIAL_DAMPING, _AFTER_SUCCESS, _AFTER_FAILURE = 10.0, 0.5, 4.0
_PATIENCE = 4
_STEPS_PER_GAMMA = 4  # γ drifts slowly, and costs as much as a step.
_ROWS_PER_PARAMETER = 2
_MAX_GROWN_ROWS = 768
_SAVED = ("weights", "gamma", "damping", "stalls", "error", "squared_weights", "error_gradient")


class TrainingSet(NamedTuple):
    """What a group of networks learns from, one network for each row of `targets`."""

    taps: Tensor  # (samples, taps)
    targets: Tensor  # (networks, samples)


def nguyen_widrow(networks: int, taps: int, units: int) -> Tensor:
    """Return weights, laid out as `TDNN.flat_weights`, that spread the units' active regions over [−1, 1]."""
    length = 0.7 * units ** (1 / taps)
    slopes = length * F.normalize(torch.rand(networks, units, taps) - 0.5, dim=-1)
    biases = length * torch.linspace(-1, 1, units)[:, None] * slopes[..., :1].sign()
    return torch.cat(
        [torch.cat([slopes, biases], dim=-1).flatten(1), torch.zeros(networks, units + 1)], dim=1
    )


def with_best_output(weights: Tensor, taps: Tensor, targets: Tensor) -> Tensor:
    """Return the same hidden layers, with the output layers at their least-squares solution."""
    hidden = hidden_layer(weights, _with_constant(taps)[None])
    ridge = weights.new_full((len(weights),), 0.1)
    return _solve_output(weights, hidden, targets, ridge, len(taps))[0]


class Search:
    """Trains `weights`, one row per network: those of the first training set, and then those of the next.

    A network is done when four steps in a row have each lowered F by less than `tolerance` of it.
    A step that would raise F is not taken, and raises μ. Each training set has its own subset for the
    curvature, which holds `curvature_samples`, and grows where γ would come near its size. Shorter sets and
    subsets are padded with zeros, so the sets share each operation, but none bears on another's result.

    Weights and samples are on the device, and each network's few scalars on the CPU. A step waits for the
    device once, to read how its trials did.

    Attributes:
        groups: The rows of the networks of each training set.
        error_gradient: Jᵀ times the residuals, which is half the gradient of E_D.
        error: E_D, kept above the rounding noise of a perfect fit.
    """

    def __init__(
        self,
        weights: Tensor,
        sets: Sequence[TrainingSet],
        *,
        curvature_samples: int,
        tolerance: float,
        device: torch.device | None = None,
    ) -> None:
        """Put the weights and the samples on the `device`. By default, that is where the samples are."""
        device = device or sets[0].taps.device
        self.curvature_samples, self.tolerance = curvature_samples, tolerance
        counts = [len(one.targets) for one in sets]
        self.groups = [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]
        self.set_of = torch.arange(len(sets)).repeat_interleave(torch.tensor(counts))
        self.samples = torch.tensor([len(one.taps) for one in sets]).double()[self.set_of]
        self.inputs = torch.stack(_padded([_with_constant(one.taps) for one in sets])).to(device)
        self.targets = torch.cat(_padded([one.targets for one in sets])).to(device)
        self.importance = [_importance(one.taps.cpu()).sort(stable=True) for one in sets]

        self.weights = weights.to(device, torch.float64, copy=True)
        self.gamma = (self.samples / 2).clamp(max=weights.shape[1])
        self.damping = torch.full_like(self.gamma, _INITIAL_DAMPING)
        self.stalls = torch.zeros_like(self.gamma, dtype=torch.long)
        self.rows, self.steps = [curvature_samples] * len(sets), 0
        self._subsets: dict[tuple[int, int], tuple[Tensor, Tensor]] = {}  # by training set and size
        self._measure_errors()

    def state_dicts(self) -> list[dict[str, Any]]:
        """Return the state of each training set's networks."""
        return [
            {name: getattr(self, name)[group].clone() for name in _SAVED}
            | {"rows": rows, "steps": self.steps}
            for group, rows in zip(self.groups, self.rows, strict=True)
        ]

    def load_state_dicts(self, states: Sequence[dict[str, Any]]) -> None:
        for name in states[0].keys() & _SAVED:
            setattr(self, name, torch.cat([state[name] for state in states]).to(getattr(self, name).device))
        self.rows, self.steps = [state["rows"] for state in states], max(state["steps"] for state in states)
        if "error" not in states[0]:  # The checkpoints of earlier releases lack it.
            self._measure_errors()

    @property
    def active(self) -> Tensor:
        """The rows of the networks that are not done."""
        return (self.stalls < _PATIENCE).nonzero()[:, 0]

    @property
    def alpha(self) -> Tensor:
        return (self.gamma + 1e-9) / (2 * self.squared_weights + 1e-12)

    @property
    def beta(self) -> Tensor:
        return (self.samples - self.gamma).clamp(min=1) / (2 * self.error)

    def step(self) -> None:
        """Try one step in each network that is not done. α and β follow its weights, its error and γ."""
        active = self.active
        for batch in self._batches(active):
            self._try_steps(batch)
        self._grow_subsets(active)
        self.steps += 1

    def _batches(self, active: Tensor) -> list[Tensor]:
        """Return the active networks, in the batches that suit the device.

        A GPU takes them all at once. The CPU is faster with one training set at a time, unpadded.
        """
        if not self.inputs.is_cpu:
            return [active] if len(active) else []
        sets = [active[self.set_of[active] == index] for index in range(len(self.groups))]
        return [own for own in sets if len(own)]

    def _try_steps(self, active: Tensor) -> None:
        alpha, beta, damping = self.alpha[active], self.beta[active], self.damping[active]
        networks, sets = self._to_device(torch.stack([active, self.set_of[active]]))
        of_networks = self.set_of[active].tolist()
        if len({*of_networks}) == 1:  # The networks of one set share their inputs.
            sets, of_networks = sets[:1], of_networks[:1]
        decay, ridge, samples = self._to_device(
            torch.stack([alpha / beta, (alpha + damping) / beta, self.samples[active]])
        )
        width = int(self.samples[active].max())
        weights, targets = self.weights[networks], self.targets[networks, :width]
        inputs = self.inputs[sets, :, :width]

        updates_gamma = self.steps % _STEPS_PER_GAMMA == 0
        rows, scales = self._curvature_subsets(of_networks)
        subset = inputs.gather(2, rows.expand(-1, inputs.shape[1], -1)).double()
        jacobian = Jacobian.at(weights, subset).scaled(scales)
        gradient = self.error_gradient[networks].addcmul_(decay[:, None], weights)
        step, gamma = _damped_step(jacobian, gradient, ridge, decay if updates_gamma else None, inputs.dtype)
        trial = weights - step
        hidden = hidden_layer(trial, inputs)
        trial, residuals = _solve_output(trial, hidden, targets, decay, samples)
        error_gradient = Jacobian.at(trial, inputs, hidden).transposed_times(residuals).double()
        outcome = torch.stack([*_sums_of_squares(residuals, trial), *gamma]).cpu()

        before = beta * self.error[active] + alpha * self.squared_weights[active]
        after = beta * outcome[0] + alpha * outcome[1]
        better = after < before
        trials, improved = self._to_device(torch.stack([better.nonzero()[:, 0], active[better]]))
        self.weights[improved], self.error_gradient[improved] = trial[trials], error_gradient[trials]
        self._note_sums(active[better], outcome[:2, better])

        raised = torch.maximum(damping * _AFTER_FAILURE, alpha)  # Far below α, a damping changes nothing.
        self.damping[active] = (damping * _AFTER_SUCCESS).where(better, raised)
        self.stalls[active] = (self.stalls[active] + 1) * ~(after < (1 - self.tolerance) * before)
        if updates_gamma:
            self.gamma[active] = outcome[2]

    def _measure_errors(self) -> None:
        """Work out E_D, its gradient and E_W at the present weights."""
        jacobian = Jacobian.at(self.weights, self.inputs[self._to_device(self.set_of)])
        residuals = output_layer(self.weights, jacobian.hidden) - self.targets
        self.error_gradient = jacobian.transposed_times(residuals).double()
        self.error, self.squared_weights = torch.empty_like(self.gamma), torch.empty_like(self.gamma)
        self._note_sums(slice(None), torch.stack(_sums_of_squares(residuals, self.weights)).cpu())

    def _note_sums(self, networks: Tensor | slice, sums: Tensor) -> None:
        self.error[networks] = sums[0] + 1e-10 * self.samples[networks]
        self.squared_weights[networks] = sums[1]

    def _grow_subsets(self, networks: Tensor) -> None:
        for index in self.set_of[networks].unique().tolist():
            needed = int(_ROWS_PER_PARAMETER * self.gamma[networks[self.set_of[networks] == index]].mean())
            self.rows[index] = max(self.curvature_samples, min(needed, _MAX_GROWN_ROWS))

    def _curvature_subsets(self, sets: list[int]) -> tuple[Tensor, Tensor]:
        """Return the samples of these sets' subsets, and their scales. Each is `(sets, 1, rows)`."""
        keys = [(index, self.rows[index]) for index in sets]
        for index, size in {*keys} - self._subsets.keys():
            self._subsets[index, size] = _sample_rows(*self.importance[index], size)
        columns = zip(*(self._subsets[key] for key in keys), strict=True)
        rows, scales = (pad_sequence(list(column), batch_first=True)[:, None] for column in columns)
        # At a size such as 256, the rows of JJᵀ evict each other from the CPU's cache, and its Cholesky
        # factor takes twice as long as at 260. So pad to an odd multiple of 4.
        padding = 0, (4 - rows.shape[-1]) % 8
        return self._to_device(F.pad(rows, padding)), self._to_device(F.pad(scales, padding))

    def _to_device(self, values: Tensor) -> Tensor:
        return values.to(self.inputs.device, non_blocking=True)


def bytes_for_a_step(taps: int, units: int, samples: int) -> int:
    """Return about how much memory one network takes in a step: a few copies of its signals and of JJᵀ."""
    return 4 * 4 * (taps + units) * samples + 4 * 8 * _MAX_GROWN_ROWS**2


def effective_parameters(gram: Tensor, ridge: Tensor, precision: torch.dtype = torch.float64) -> Tensor:
    """Return γ = N − α·tr((βJᵀJ + αI)⁻¹), from `gram` = JJᵀ or JᵀJ and `ridge` = α/β."""
    # The factor's condition number is the root of the matrix's, so its inverse needs less precision.
    inverse = invert_factor(ridge_cholesky(gram.clone(), ridge).to(precision))
    size = gram.shape[-1]
    return (size - ridge * inverse.square_().sum(dim=(1, 2))).nan_to_num().clamp(0, size)


def _damped_step(
    jacobian: Jacobian, gradient: Tensor, ridge: Tensor, decay: Tensor | None, precision: torch.dtype
) -> tuple[Tensor, list[Tensor]]:
    """Return (JᵀJ + λI)⁻¹g, and γ if the `decay` α/β is given. It factors JJᵀ, or a far smaller JᵀJ."""
    few_weights = 2 * gradient.shape[1] < jacobian.inputs.shape[-1]
    gram = (transposed := jacobian.transposed()) @ transposed.mT if few_weights else jacobian.gram()
    gamma = [] if decay is None else [effective_parameters(gram, decay, precision)]
    factor = ridge_cholesky(gram, ridge)
    if few_weights:
        return solve_factored(factor, gradient[..., None])[..., 0], gamma
    # (JᵀJ + λI)⁻¹g = (g − Jᵀ(JJᵀ + λI)⁻¹Jg) / λ
    dual = solve_factored(factor, jacobian.times(gradient)[..., None])[..., 0]
    return (gradient - jacobian.transposed_times(dual)) / ridge[:, None], gamma


def _solve_output(
    weights: Tensor, hidden: Tensor, targets: Tensor, ridge: Tensor, samples: Tensor | int
) -> tuple[Tensor, Tensor]:
    """Return the weights, and their residuals, after the Newton step for the output layers alone."""
    count, residuals = hidden.shape[1], output_layer(weights, hidden) - targets
    gradient = (residuals[:, None] @ hidden.mT)[:, 0] + ridge[:, None] * weights[:, -count:]
    rounding = torch.finfo(hidden.dtype).eps * count * samples  # of the product below
    factor = ridge_cholesky((hidden @ hidden.mT).double(), ridge + rounding)
    step = solve_factored(factor, gradient.double()[..., None])[..., 0].to(weights.dtype)
    solved = torch.cat([weights[:, :-count], weights[:, -count:] - step], dim=1)
    return solved, residuals - output_layer(step, hidden)


def _sums_of_squares(*rows: Tensor) -> list[Tensor]:
    return [values.double().square().sum(dim=1) for values in rows]


def _with_constant(taps: Tensor) -> Tensor:
    """Turn `(samples, taps)` into `(taps + 1, samples)`, with a last row of ones."""
    return F.pad(taps.T, (0, 0, 0, 1), value=1).contiguous()


def _padded(parts: Sequence[Tensor]) -> list[Tensor]:
    """Return the tensors with zeros after their last column, up to the width of the widest."""
    widest = max(part.shape[-1] for part in parts)
    return [F.pad(part, (0, widest - part.shape[-1])) for part in parts]


def _importance(taps: Tensor) -> Tensor:
    """Return how much each sample says about the curvature: more, the further it lies from the baseline."""
    centred = (taps - taps.median(dim=0).values).double()
    covariance = centred.T @ centred / len(taps)
    factor = ridge_cholesky(covariance[None], 1e-6 * covariance.trace()[None] + 1e-12)[0]
    distance = torch.linalg.solve_triangular(factor, centred.T, upper=False).norm(dim=0) ** 1.5
    return distance + 0.1 * distance.mean() + 1e-12


def _sample_rows(chance: Tensor, order: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return a systematic sample of about `count` rows, and scales with which it estimates JᵀJ.

    `chance` holds the importances in rising order, and `order` their rows.
    """
    if count >= len(chance):
        return torch.arange(len(chance)), torch.ones_like(chance)
    for _ in range(10):
        chance = (chance * count / chance.sum()).clamp(max=1)
    taken = torch.diff((chance.cumsum(dim=0) + 0.5).floor(), prepend=chance.new_zeros(1)) > 0
    return order[taken], chance[taken].rsqrt()
