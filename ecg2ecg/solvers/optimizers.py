"""The solvers that need no gradients, as torch optimizers, so that Lightning steps and saves them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ecg2ecg.nn.delay_lines import TDNN
from ecg2ecg.solvers.bayesian import Search


class BayesianLevenbergMarquardt(Optimizer):
    """Each TDNN is a parameter group, with a `Search` of its own.

    Where another optimizer's closure returns a loss, this one's returns what each TDNN learns from:
    `(samples, taps)` and `(outputs, samples)`. They must be the same at every step.
    """

    def __init__(self, networks: Sequence[TDNN], *, curvature_samples: int, tolerance: float) -> None:
        groups = [{"params": list(network.parameters())} for network in networks]
        super().__init__(groups, {"curvature_samples": curvature_samples, "tolerance": tolerance})
        self.networks = networks
        self.searches: list[Search] = []
        self._loaded: list[dict[str, Any]] = []

    @property
    def converged(self) -> bool:
        return bool(self.searches) and not any(search.active for search in self.searches)

    @torch.no_grad()
    def step(self, closure: Callable[[], Sequence[Sequence[Tensor]]]) -> None:  # type: ignore[override]
        samples = closure()
        with torch.autocast(samples[0][0].device.type, enabled=False):
            if not self.searches:
                self._begin(samples)
            for network, search in zip(self.networks, self.searches, strict=True):
                search.step()
                network.load_flat_weights(search.weights)

    def state_dict(self) -> dict[str, Any]:
        """The searches stand apart from `state`, which torch would round to the parameters' float32."""
        searches = [search.state_dict() for search in self.searches] or self._loaded
        return super().state_dict() | {"searches": searches}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.searches[:], self._loaded[:] = [], state_dict["searches"]

    def _begin(self, samples: Sequence[Sequence[Tensor]]) -> None:
        for network, group, pair in zip(self.networks, self.param_groups, samples, strict=True):
            taps, targets = (part.to(torch.promote_types(part.dtype, torch.float32)) for part in pair)
            settings = {key: group[key] for key in ("curvature_samples", "tolerance")}
            self.searches.append(Search(network.flat_weights(), taps, targets, **settings))
        for search, state in zip(self.searches, self._loaded, strict=False):
            search.load_state_dict(state)


class Solution(Optimizer):
    """For a closed form: the closure sets the parameters, so one step is all that it takes."""

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, {})

    def step(self, closure: Callable[[], None]) -> None:  # type: ignore[override]
        closure()
