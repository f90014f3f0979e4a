"""Crops of the training signal: our own batches, and plain pairs for a user's loader, module or loop."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.errors import InputError, warn
from ecg2ecg.methods.method import Examples
from ecg2ecg.torch_state import forked, generator
from ecg2ecg.training.augmentation import Remix
from ecg2ecg.training.batch import Batch
from ecg2ecg.user_code import takes

CROP_S = 2  # a beat or two, with their context
_PAIRS_AT_A_SAMPLE = 8  # of the training signal; those of the validation signal do not overlap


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

    def find(self, features: Tensor, targets: Tensor, masks: Tensor) -> Batch:
        """Return a user's own crops as a batch, in which no network may learn what it is judged on.

        Each crop is looked up by its targets. One that is not found stays unmasked.
        """
        remedy, count = 'Take them from data.dataset("train", module).', self.features.shape[-1]
        if features.shape[1] != count:
            raise InputError(f"The crops have {features.shape[1]} features, not {count}. {remedy}")
        whole = self.targets.to("cpu", targets.dtype)  # A Trainer of another precision has cast the crops.
        found = torch.tensor([_start_of(crop.T.cpu(), whole) for crop in targets])[:, None, None]
        if not (known := found >= 0).any():
            warn(
                "These crops are not in the module's training signal. If they are that signal in another "
                f"band or scale, every network learns what it is judged on. {remedy}"
            )
        positions = (found + torch.arange(targets.shape[-1])) * known
        mask = masks[torch.arange(len(masks))[:, None], positions] | ~known
        tensors = features[:, None], targets[:, None], mask[:, :, None]
        flags = (self.beats.cpu()[positions] & known)[:, None], positions[:, None]
        return Batch(*(values.expand(-1, len(masks), -1, -1) for values in (*tensors, *flags)))


def _start_of(crop: Tensor, whole: Tensor) -> int:
    """Return the sample at which `whole` holds this very crop, or -1. Both are `(samples, leads)`."""
    candidates = (whole[:, 0] == crop[0, 0]).nonzero()[:, 0].tolist()
    return next((at for at in candidates if torch.equal(whole[at : at + len(crop)], crop)), -1)


class Crops:
    """Random crops of `length` samples, for each network around the samples of its row of `masks`.

    Batch n depends on the seed and on n alone, so a fit resumes exactly.
    """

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


class Pairs(Dataset):
    """The crops that lie wholly within `mask`, each `(channels, samples)`. The targets are in their SDs."""

    def __init__(self, examples: Examples, features: Tensor, mask: Tensor, *, overlap: bool) -> None:
        self.features, self.targets = features, examples.ecg / examples.lead_scale()
        stretches = runs(mask.numpy()).tolist()
        self.length = min(CROP_S * examples.rate, max(last - first for first, last in stretches))
        step = max(self.length // _PAIRS_AT_A_SAMPLE, 1) if overlap else self.length
        self.starts = [at for first, last in stretches for at in range(first, last - self.length + 1, step)]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        crop = slice(self.starts[index], self.starts[index] + self.length)
        return self.features[:, crop].clone(), self.targets[:, crop].clone()
