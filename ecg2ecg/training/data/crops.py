"""Batches for gradient training. Batch n depends on the seed and on n alone, so a fit resumes exactly."""

from collections.abc import Callable

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples
from ecg2ecg.torch_state import forked, generator
from ecg2ecg.training.augmentation import Remix
from ecg2ecg.training.batch import Batch
from ecg2ecg.user_code import takes

CROP_S = 2  # a beat or two, with their context


class Windows:
    """Cuts batches out of the training signal.

    Args:
        features: `(networks, features, samples)`, as each network is to get them.
    """

    def __init__(self, examples: Examples, features: Tensor) -> None:
        # In memory the channels stay last, where convolutions are fastest.
        self.features = features.mT.contiguous()
        self.targets = (examples.ecg / examples.lead_scale()).T.contiguous()
        self.beats = torch.zeros_like(examples.usable).index_fill(0, examples.beats, True)

    def move_to(self, device: torch.device) -> None:
        self.features, self.targets = self.features.to(device), self.targets.to(device)
        self.beats = self.beats.to(device)

    def __call__(self, positions: Tensor, masks: Tensor) -> Batch:
        """Return the batch at `(crops, samples, networks)` of positions; `masks` is `(networks, all)`."""
        networks, samples = torch.arange(len(masks), device=masks.device), len(self.targets)
        rows = (networks % len(self.features) * samples + positions).flatten()
        features = self.features.flatten(0, 1).index_select(0, rows).unflatten(0, positions.shape)
        flags = masks[networks, positions], self.beats[positions], positions
        tensors = features, self.targets[positions], *(flag[..., None] for flag in flags)
        return Batch(*(tensor.permute(0, 2, 3, 1) for tensor in tensors))


class Crops:
    """Random crops of `length` samples, for each network around the samples of its row of `masks`."""

    def __init__(
        self, windows: Windows, masks: Tensor, size: int, length: int, seed: int, augment: Callable | None
    ) -> None:
        self.windows, self.masks, self.size, self.seed, self.augment = windows, masks, size, seed, augment
        self.length = min(length, masks.shape[1])
        self.centres = [mask.nonzero()[:, 0] for mask in masks]
        self.gives_generator = augment is not None and takes(augment, "generator")

    def move_to(self, device: torch.device) -> None:
        """Keep the signal on the device, and gather the crops there. A user's augmentation needs the CPU."""
        if type(self.augment) is Remix:
            self.augment.versions = self.augment.versions.to(device)
        elif self.augment is not None:
            return
        self.windows.move_to(device)
        self.masks = self.masks.to(device)

    def __call__(self, number: int) -> Batch:
        random, length = generator(self.seed, 1, number), self.length
        centres = [own[torch.randint(len(own), (self.size,), generator=random)] for own in self.centres]
        starts = (torch.stack(centres, dim=1) - length // 2).clamp(0, self.masks.shape[1] - length)
        positions = starts[:, None] + torch.arange(length)[:, None]
        batch = self.windows(positions.to(self.masks.device, non_blocking=True), self.masks)
        if self.augment is None:
            return batch
        with forked(generator(self.seed, 4, number).initial_seed()):  # for one that uses torch.rand
            batch = self.augment(batch, generator=random) if self.gives_generator else self.augment(batch)
        if not isinstance(batch, Batch):
            raise InputError(
                f"The augmentation returned a {type(batch).__name__}. It must return a Batch, "
                "such as batch._replace(features=...)."
            )
        return batch
