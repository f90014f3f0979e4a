"""The solvers that need no gradients, as torch optimizers, so that Lightning steps and saves them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ecg2ecg.nn.delay_lines import TDNN
from ecg2ecg.solvers.bayesian import Search, TrainingSet


class BayesianLevenbergMarquardt(Optimizer):
    """Trains several TDNNs of one shape, such as a model and its twin, as one batch.

    Where another optimizer's closure returns a loss, this one's returns the `TrainingSet` of each TDNN.
    They must be the same at every step.
    """

    def __init__(self, networks: Sequence[TDNN], *, curvature_samples: int, tolerance: float) -> None:
        groups = [{"params": list(network.parameters())} for network in networks]
        super().__init__(groups, {"curvature_samples": curvature_samples, "tolerance": tolerance})
        self.networks = networks
        self.search: Search | None = None
        self._loaded: list[dict[str, Any]] = []

    @torch.no_grad()
    def step(self, closure: Callable[[], Sequence[Sequence[Tensor]]]) -> None:  # type: ignore[override]
        sets = closure()
        with torch.autocast(sets[0][0].device.type, enabled=False):
            self.search = search = self.search or self._new_search(sets)
            search.step()
            for network, group in zip(self.networks, search.groups, strict=True):
                network.load_flat_weights(search.weights[group])

    def state_dict(self) -> dict[str, Any]:
        """Keep the search apart from `state`, which torch would round to the parameters' float32."""
        return super().state_dict() | {"searches": self.search.state_dicts() if self.search else self._loaded}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self.search, self._loaded = None, state_dict["searches"]

    def _new_search(self, sets: Sequence[Sequence[Tensor]]) -> Search:
        precision = torch.promote_types(sets[0][0].dtype, torch.float32)
        search = Search(
            torch.cat([network.flat_weights() for network in self.networks]),
            [TrainingSet(taps.to(precision), targets.to(precision)) for taps, targets in sets],
            **{key: self.param_groups[0][key] for key in ("curvature_samples", "tolerance")},
        )
        if self._loaded:
            search.load_state_dicts(self._loaded)
        return search


class Solution(Optimizer):
    """For a closed form: the closure sets the parameters, so one step is all that it takes."""

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, {})

    def step(self, closure: Callable[[], None]) -> None:  # type: ignore[override]
        closure()
