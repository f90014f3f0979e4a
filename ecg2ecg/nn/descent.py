"""Refining a few weights by gradient, from a closed-form start."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn

from ecg2ecg.torch_state import temporarily


@torch.enable_grad()
@temporarily(torch.backends.cudnn, enabled=False)  # `cudnn.flags` raises once `fp32_precision` is set.
def descend(parameters: Iterable[nn.Parameter], error: Callable[[], Tensor], steps: int) -> None:
    """Lower `error` by at most `steps` steps of L-BFGS.

    A filter's taps are large and nearly cancel, so the error first creeps and then plunges. A few steps
    end within that plunge, at a depth that rounding decides. So cuDNN, which rounds to 11 bits, is off.
    """
    parameters = list(parameters)
    optimizer = torch.optim.LBFGS(parameters, max_iter=steps, line_search_fn="strong_wolfe")
    size = float(error().detach()) + 1e-30

    def closure() -> Tensor:
        optimizer.zero_grad()
        relative = error() / size
        relative.backward(inputs=parameters)
        return relative.detach()

    optimizer.step(closure)
