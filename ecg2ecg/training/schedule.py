"""The default schedule of the learning rate."""

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from ecg2ecg.errors import InputError


def warmup_linear(optimizer: Optimizer, total_steps: int, warmup: float = 0.1) -> LambdaLR:
    """Return a schedule that rises from zero over the share `warmup` of the steps, and then falls to zero."""
    if not (isinstance(warmup, int | float) and 0 < warmup < 1):
        raise InputError(f"scheduler.warmup is {warmup!r}. Choose a share between 0 and 1.")

    def factor(step: int) -> float:
        progress = (min(step, total_steps - 1) + 0.5) / total_steps
        return min(progress / warmup, (1 - progress) / (1 - warmup))

    return LambdaLR(optimizer, factor)
