"""Relating moments to the events near them. Both are given as samples, and the events are in order."""

import torch
from torch import Tensor


def none_near(moments: Tensor, events: Tensor, past: int, ahead: int) -> Tensor:
    """Return which `moments` have no event from `past` samples before them to `ahead` after."""
    return torch.searchsorted(events, moments - past) == torch.searchsorted(
        events, moments + ahead, right=True
    )


def recent(moments: Tensor, events: Tensor, past: int) -> tuple[Tensor, Tensor]:
    """Return the events from `past` samples before each moment up to that moment.

    The result is their indices, as `(moments, most events of one)`, and a mask of those that count. If there
    are moments, there must be an event.
    """
    first, stop = torch.searchsorted(events, moments - past), torch.searchsorted(events, moments, right=True)
    indices = first[:, None] + torch.arange(int((stop - first).numpy().max(initial=1)))
    return indices.clamp(max=len(events) - 1), indices < stop[:, None]


def upper_median(values: Tensor) -> Tensor:
    """Return the median of the last axis without its NaNs. Of two middle values it is the greater."""
    return -(-values).nanmedian(dim=-1).values


def evenly_chosen(beats: Tensor, most: int) -> Tensor:
    """Return at most so many of the `beats`, spread evenly from the first to the last."""
    return beats[torch.linspace(0, len(beats) - 1, min(len(beats), most)).round().long()]


def from_elsewhere(beats: Tensor, kept: Tensor, samples: int) -> Tensor:
    """Return `(beats, kept)`: which kept beats lie in another part of the span, or all if none does.

    A training beat is compared only with those, as a later beat has no neighbour among the kept ones either.
    """
    far = (beats[:, None] - kept).abs() > samples / 8
    return far | ~far.any(dim=1, keepdim=True)
