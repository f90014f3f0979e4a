"""Bayesian weight decay for networks that are trained by gradient (MacKay 1992).

Each network minimizes β·E_D + α·E_W, as under Levenberg-Marquardt: E_D is its sum of squared errors, in each
lead's standard deviations, and E_W that of its weights. α and β are updated while it trains, as in Immer et
al. (ICML 2021). An ECG's residuals are autocorrelated, so β counts the samples for what they are worth.
"""

from contextlib import ExitStack
from copy import copy
from typing import Any, NamedTuple

import torch
from lightning import Callback, Trainer
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods.parts.side_by_side import SideBySide, as_entries
from ecg2ecg.methods.tdnn import TimeDelay
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration
from ecg2ecg.solvers.curvature import Curvature, correlated_samples
from ecg2ecg.torch_state import forked, temporarily
from ecg2ecg.training.batch import Batch

_CORRELATED_S = 0.5  # the longest lag at which residuals count as correlated


class _Group(NamedTuple):
    """Networks whose `weights` lie one after another along the first axis of each tensor."""

    weights: list[nn.Parameter]
    networks: int


class Evidence(Callback):
    """Decays the weights of a `GradientModule`, each network by its own α/β.

    Args:
        every: The steps between two updates. A short fit takes a quarter of its length. The weights do not
            decay before the first update.
        probes: The crops on which an update measures the curvature and the noise.
    """

    def __init__(self, every: int = 75, probes: int = 64) -> None:
        if not (type(every) is int and type(probes) is int and every >= 1 and probes >= 8):
            raise InputError("regularization.every must be 1 or more, and regularization.probes 8 or more.")
        self.every, self.probes = every, probes
        self.decays: list[float] = []  # for each network: the multiple of its weights that joins the gradient
        self._by_weight: list[tuple[nn.Parameter, Tensor]] = []

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._spread_decays(module)

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        done = module.batches_done - 1
        if done and done % min(self.every, max(module.planned_steps // 4, 1)) == 0:
            self.decays = self.measure(module)
            self._spread_decays(module)

    @torch.no_grad()
    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        for weight, decay in self._by_weight:
            if weight.grad is not None:
                weight.grad.addcmul_(weight, decay)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.measure(module)

    def state_dict(self) -> dict[str, Any]:
        return {"decays": self.decays}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.decays = state_dict["decays"]

    def measure(self, module: Any) -> list[float]:
        """Note and log each network's α, β and γ at the present weights, and return its decay."""
        groups = _groups(module)
        batch, outputs, gradients = self._probe(module, [one for group in groups for one in group.weights])
        residuals = (outputs["leads"] - batch.targets) * batch.mask
        if not residuals.isfinite().all():
            raise InputError("The training diverged. Lower optimizer.lr, or check the recording's unit.")
        errors = _residuals_by_network(module, residuals)
        probes = _by_network(groups, gradients)
        weights = _by_network(groups, {weight: weight.detach()[None] for weight in gradients})
        learned, probed = module.pending.masks.sum(dim=1).tolist(), batch.mask.sum(dim=(0, 2, 3)).tolist()
        slope, lags = _slope(module, outputs, batch), round(_CORRELATED_S * module.examples.rate)
        found: dict[str, list[float]] = {"alpha": [], "beta": [], "gamma": []}
        decays = []
        for network, own in enumerate(errors):
            row = network * len(learned) // len(errors)  # Time-delay networks share their crops.
            coverage = probed[row] / learned[row]  # how often the crops cover what it learns
            curvature = Curvature([(self.probes / coverage) ** 0.5 * tensor for tensor in probes[network]])
            error = float(own.square().sum()) / coverage + 1e-10 * learned[row]
            squared_weights = sum(float(tensor.square().sum()) for tensor in weights[network])
            samples = learned[row] * own.shape[1] / correlated_samples(own, lags)
            ridge = curvature.best_ridge(error, squared_weights, samples)
            gamma = curvature.gamma(ridge)
            alpha = gamma / (2 * squared_weights + 1e-12)
            for name, value in zip(found, (alpha, alpha / ridge, gamma), strict=True):
                found[name].append(value)
            decays.append(2 * slope * coverage * ridge)
        module.log_evidence(module.pending.note_evidence(found))
        return decays

    def _probe(
        self, module: Any, weights: list[nn.Parameter]
    ) -> tuple[Batch, dict[str, Tensor], dict[nn.Parameter, Tensor]]:
        """Return crops without augmentation, the outputs for them, and each weight's probe on each crop."""
        crops = copy(module.crops)
        crops.size, crops.augment = self.probes, None
        batch = Batch(*(values.to(module.device) for values in crops(module.batches_done)))
        features = batch.features.to(weights[0].real.dtype)
        outputs, probes = [], []
        with forked(module.batches_done, module.device), torch.enable_grad(), ExitStack() as modes:
            for layer in module.modules():  # Outside training, cuDNN gives no gradients of a recurrent layer.
                modes.enter_context(temporarily(layer, training=isinstance(layer, nn.RNNBase)))
            signs = (2 * torch.randint(2, batch.targets.shape) - 1).to(module.device) * batch.mask
            for crop, own in zip(features.split(1), signs.split(1), strict=True):
                entries = as_entries(module(crop))
                total = (entries["leads"] * own).sum()
                probes.append(torch.autograd.grad(total, weights, materialize_grads=True))
                outputs.append({name: value.detach() for name, value in entries.items() if name != "loss"})
        joined = {name: torch.cat([one[name] for one in outputs]).float() for name in outputs[0]}
        return batch, joined, dict(zip(weights, map(torch.stack, zip(*probes, strict=True)), strict=True))

    def _spread_decays(self, module: Any) -> None:
        """Give each tensor of weights its networks' decays, in a shape that broadcasts over it."""
        self._by_weight, left = [], torch.tensor(self.decays, device=module.device)
        for group in _groups(module) if self.decays else ():
            own, left = left[: group.networks], left[group.networks :]
            for weight in group.weights:
                decay = own.repeat_interleave(weight.numel() // group.networks).view(weight.shape)
                self._by_weight.append((weight, decay.to(weight.dtype)))


def _groups(module: Any) -> list[_Group]:
    """Return the networks in the order of a batch. A rotation, a delay or a scale does not decay."""
    are_apart, groups = isinstance(module.pipeline.method.networks, SideBySide), []
    for network in module.networks:
        geometry = (layer for layer in network.modules() if isinstance(layer, PCA | Registration))
        exempt = {value for layer in geometry for value in layer.parameters()}
        weights = [value for value in network.parameters() if value.requires_grad and value not in exempt]
        if not weights:
            raise InputError("The network has no weights to decay. Leave out regularization=evidence.")
        groups.append(_Group(weights, 1 if are_apart else len(module.pending.network_names)))
    return groups


def _by_network(groups: list[_Group], stacks: dict[nn.Parameter, Tensor]) -> list[list[Tensor]]:
    """Return each network's share of the stacks, each `(n, *weight.shape)`, as `(n, rows, columns)`."""

    def shares(stack: Tensor, networks: int) -> Tensor:
        rows = stack.shape[1] // networks if stack.ndim > 1 else 1
        real = torch.view_as_real(stack) if stack.is_complex() else stack
        return real.float().reshape(len(stack), networks, rows, -1)

    return [
        [shares(stacks[weight], group.networks)[:, network] for weight in group.weights]
        for group in groups
        for network in range(group.networks)
    ]


def _residuals_by_network(module: Any, residuals: Tensor) -> list[Tensor]:
    """Return each network's residuals, as `(crops, outputs, samples)`.

    A time-delay network has one output: a lead, or the part of all leads that lies along its axis of the VCG.
    """
    if not isinstance(module.pipeline.method, TimeDelay):
        return list(residuals.unbind(1))
    parts: list[Tensor] = []
    for method, own in zip(module.trained_methods, residuals.unbind(1), strict=True):
        if method.bases.vcg:
            axes = method.bases.vcg.basis.detach().float()
            own = (axes / module.lead_scale).norm(dim=0)[:, None] * (axes.T @ (own * module.lead_scale))
        parts += own.split(1, dim=1)
    return parts


def _slope(module: Any, outputs: dict[str, Tensor], batch: Batch) -> float:
    """Return the gradient of a training batch's loss, as a multiple of that of these crops' squared error."""
    size = min(module.crops.size, len(batch.mask))
    outputs = {name: own[:size] for name, own in outputs.items()}
    first = Batch(*(own[:size] for own in batch))
    leads = outputs["leads"].clone().requires_grad_()
    with torch.enable_grad():
        (gradient,) = torch.autograd.grad(module.criterion(outputs | {"leads": leads}, first), leads)
    residuals = (outputs["leads"] - first.targets) * first.mask
    slope = float((gradient * residuals).sum() / (2 * residuals.square().sum() + 1e-30))
    return max(slope, 0) * size / len(batch.mask)
