"""Refining a few weights by gradient, from a closed-form start."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn


@torch.enable_grad()
def descend(parameters: Iterable[nn.Parameter], error: Callable[[], Tensor], steps: int) -> None:
    """Lower `error` by at most `steps` steps of L-BFGS."""
    parameters = list(parameters)
    optimizer = torch.optim.LBFGS(parameters, max_iter=steps, line_search_fn="strong_wolfe")
    size = float(error().detach()) + 1e-30

    def closure() -> Tensor:
        optimizer.zero_grad()
        relative = error() / size
        relative.backward(inputs=parameters)
        return relative.detach()

    optimizer.step(closure)
