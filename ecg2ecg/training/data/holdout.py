"""Which samples a network learns from, and which are held back to judge it. Each recording gives both."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.methods.method import Examples, Method
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.settings.schema import receptive_s

_EARLY_SHARE = 0.7


class Division(NamedTuple):
    """Masks of `(networks, samples)`."""

    learned: Tensor
    held_back: Tensor


def into_blocks(examples: Examples, method: Method, members: int) -> Division:
    """Each member holds back another block, and keeps clear of it as far as it can afford."""
    learned, held_back = torch.zeros(2, members, len(examples.usable), dtype=torch.bool)
    for usable in each_recording(examples):
        block = (usable.cumsum(dim=0) - 1) * members // usable.sum()
        own = (block == torch.arange(members)[:, None]) & usable
        gap = min(max(method.past, method.ahead), int(usable.sum()) // 20)
        learned |= usable & ~_widened(own, gap, gap)
        held_back |= own
    return Division(learned, held_back)


def early_and_late(examples: Examples, method: Method) -> Division:
    """For a method that is no ensemble: its twin learns the first 70 %, and after a gap the rest is held."""
    learned, held_back = torch.zeros(2, 1, len(examples.usable), dtype=torch.bool)
    for usable in each_recording(examples):
        samples = usable.nonzero()[:, 0]
        cut = int(_EARLY_SHARE * len(samples))
        gap = min(round(receptive_s(method) * RATE), len(samples) // 12)
        learned[0, samples[:cut]] = held_back[0, samples[cut + gap :]] = True
    return Division(learned, held_back)


def each_recording(examples: Examples) -> list[Tensor]:
    """The usable samples of each recording that has any, as masks."""
    return [examples.usable & (examples.part == part) for part in examples.part[examples.usable].unique()]


def with_context(held_back: Tensor, method: Method) -> Tensor:
    """Return for each network the indices of the held-back samples and of those within its reach.

    The rows have one length.
    """
    needed = _widened(held_back, method.past, method.ahead)
    length = int(needed.sum(dim=1).max())
    return (~needed).byte().argsort(dim=1, stable=True)[:, :length].sort(dim=1).values


def _widened(masks: Tensor, before: int, after: int) -> Tensor:
    total = torch.nn.functional.pad(masks, (before + 1, after)).cumsum(dim=1)
    return total[:, before + 1 + after :] > total[:, : masks.shape[1]]
