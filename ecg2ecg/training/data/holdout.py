"""Which samples a network learns from, and which are held back to judge it.

A recording gives both, unless it is too short for a gap between them: then it is learned or held back whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Method
from ecg2ecg.settings.schema import receptive_s

_EARLY_SHARE = 0.7
_SAMPLES_PER_BLOCK_GAP, _SAMPLES_PER_TWIN_GAP = 20, 12  # A gap may cost a 20th or a 12th of a recording.


class Division(NamedTuple):
    """Masks of `(networks, samples)`."""

    learned: Tensor
    held_back: Tensor


def into_blocks(examples: Examples, method: Method, members: int, patients: Sequence[str]) -> Division:
    """Give each member of an ensemble another block to hold back, with a gap of its reach around it."""
    learned, held_back = torch.zeros(2, members, len(examples.usable), dtype=torch.bool)
    reach = max(method.past, method.ahead)
    split, whole = _split_and_whole(examples, patients, reach * _SAMPLES_PER_BLOCK_GAP, members)
    for usable in split:
        own = _blocks(usable, members)
        gap = min(reach, int(usable.sum()) // _SAMPLES_PER_BLOCK_GAP)
        learned |= usable & ~_widened(own, gap, gap)
        held_back |= own
    for number, usable in enumerate(whole):
        judged = (torch.arange(members) == number * members // len(whole))[:, None]
        learned |= usable & ~judged
        held_back |= usable & judged
    return Division(learned, held_back)


def early_and_late(examples: Examples, method: Method, patients: Sequence[str]) -> Division:
    """Give the twin of a single model the first 70 % to learn, and after a gap the rest to be judged on."""
    learned, held_back = torch.zeros(2, 1, len(examples.usable), dtype=torch.bool)
    reach = round(receptive_s(method) * examples.rate)
    split, whole = _split_and_whole(examples, patients, reach * _SAMPLES_PER_TWIN_GAP, 2)
    for usable in split:
        samples = usable.nonzero()[:, 0]
        cut, gap = int(_EARLY_SHARE * len(samples)), min(reach, len(samples) // _SAMPLES_PER_TWIN_GAP)
        learned[0, samples[:cut]] = held_back[0, samples[cut + gap :]] = True
    for number, usable in enumerate(whole):
        (learned if number < round(_EARLY_SHARE * len(whole)) else held_back)[0] |= usable
    return Division(learned, held_back)


def by_validation(examples: Examples, networks: int) -> Division:
    """Let each network learn all but the last recording, and judge each on another block of that one."""
    last = examples.part == examples.part[-1]
    if not (judged := examples.usable & last).any():
        raise InputError("The validation recording has gaps throughout. Give another.")
    return Division((examples.usable & ~last).expand(networks, -1), _blocks(judged, networks))


def _blocks(usable: Tensor, count: int) -> Tensor:
    """Return `(count, samples)`: the usable samples, cut into consecutive blocks of one size."""
    return ((usable.cumsum(dim=0) - 1) * count // usable.sum() == torch.arange(count)[:, None]) & usable


def _split_and_whole(
    examples: Examples, patients: Sequence[str], needed: int, fewest: int
) -> tuple[list[Tensor], list[Tensor]]:
    """Return the recordings that are split inside, and the patients or recordings that stay whole.

    Several patients always stay whole, and one patient's recordings do if they are under `needed` samples.
    If all are short, and fewer than `fewest`, they must be split all the same, with a narrower gap.
    """
    if len(set(patients)) > 1:
        own = (torch.tensor([one == patient for one in patients]) for patient in dict.fromkeys(patients))
        return [], [usable for parts in own if (usable := examples.usable & parts[examples.part]).any()]
    with_signal = examples.part[examples.usable].unique()
    recordings = [examples.usable & (examples.part == part) for part in with_signal]
    long = [usable for usable in recordings if usable.sum() >= needed]
    if not long and len(recordings) < fewest:
        return recordings, []
    return long, [usable for usable in recordings if usable.sum() < needed]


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
