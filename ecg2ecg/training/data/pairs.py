"""Plain `(features, targets)` crops, for a user's own loader, module or training loop."""

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.errors import InputError, warn
from ecg2ecg.methods.method import Examples
from ecg2ecg.training.batch import Batch
from ecg2ecg.training.data.crops import CROP_S

_CROPS_AT_A_SAMPLE = 8  # of the training signal; those of the validation signal do not overlap


class Pairs(Dataset):
    """The crops that lie wholly within `mask`, each `(channels, samples)`. The targets are in their SDs."""

    def __init__(self, examples: Examples, features: Tensor, mask: Tensor, *, overlap: bool) -> None:
        self.features, self.targets = features, examples.ecg / examples.lead_scale()
        stretches = runs(mask.numpy()).tolist()
        self.length = min(CROP_S * examples.rate, max(last - first for first, last in stretches))
        step = max(self.length // _CROPS_AT_A_SAMPLE, 1) if overlap else self.length
        self.starts = [at for first, last in stretches for at in range(first, last - self.length + 1, step)]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        crop = slice(self.starts[index], self.starts[index] + self.length)
        return self.features[:, crop].clone(), self.targets[:, crop].clone()


class OwnPairs:
    """Finds a user's crops in the training signal, so that no network learns what it is judged on."""

    def __init__(self, examples: Examples) -> None:
        self._features, self._targets = len(examples.inputs.features), examples.ecg / examples.lead_scale()
        self._beats = torch.zeros_like(examples.usable).index_fill(0, examples.beats, True)

    def as_batch(self, features: Tensor, targets: Tensor, masks: Tensor) -> Batch:
        """Give every network the same crops. `masks` is `(networks, all)`; other signal is not masked."""
        remedy = 'Take them from data.dataset("train", module).'
        if features.shape[1] != self._features:
            raise InputError(f"The crops have {features.shape[1]} features, not {self._features}. {remedy}")
        self._targets = self._targets.to(targets.dtype)  # A Trainer of another precision has cast the crops.
        found = torch.tensor([self._start_of(crop.cpu()) for crop in targets])[:, None, None]
        if (found < 0).all():
            warn(
                "These crops are not in the module's training signal. If they are that signal in another "
                f"band or scale, every network learns what it is judged on. {remedy}"
            )
        known, positions = found >= 0, (found + torch.arange(targets.shape[-1])) * (found >= 0)
        mask = masks[torch.arange(len(masks))[:, None], positions] | ~known
        tensors = features[:, None], targets[:, None], mask[:, :, None]
        flags = (self._beats[positions] & known)[:, None], positions[:, None]
        return Batch(*(values.expand(-1, len(masks), -1, -1) for values in (*tensors, *flags)))

    def _start_of(self, crop: Tensor) -> int:
        """Return the sample at which the training signal has these very targets, or -1."""
        candidates = (self._targets[0] == crop[0, 0]).nonzero()[:, 0].tolist()
        return next(
            (at for at in candidates if torch.equal(self._targets[:, at : at + crop.shape[1]], crop)), -1
        )
