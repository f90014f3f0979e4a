"""Batches for gradient training. Batch n depends on the seed and on n alone, so a fit resumes exactly."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.methods.method import Examples
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.nn.frontends import RATE, FrontEnd
from ecg2ecg.torch_state import generator
from ecg2ecg.training.data.augmentation import remix

_LENGTH = 2 * RATE
_REMIXED_VALUES = 4_000_000  # per member
_MAX_REMIXES = 24


class Batch(NamedTuple):
    """Each is `(crops, networks, channels, samples)`. The targets are in standard deviations."""

    features: Tensor
    targets: Tensor
    mask: Tensor  # with one channel: true where that network may learn, or is judged


class Crops:
    """Random crops of two seconds, for each network from the samples of its row of `masks`."""

    def __init__(self, examples: Examples, masks: Tensor, size: int, seed: int) -> None:
        self.masks, self.size, self.seed = masks, size, seed
        self.centres = [mask.nonzero()[:, 0] for mask in masks]
        self.recorded = examples.inputs.features.T.contiguous()
        self.targets = (examples.ecg / examples.lead_scale()).T.contiguous()

    def __call__(self, number: int) -> Batch:
        random, samples = generator(self.seed, 1, number), len(self.targets)
        length = min(_LENGTH, samples)
        centres = [own[torch.randint(len(own), (self.size,), generator=random)] for own in self.centres]
        starts = (torch.stack(centres, dim=1) - length // 2).clamp(0, samples - length)
        time = starts[:, None] + torch.arange(length)[:, None]  # (crops, samples, networks)
        mask = self.masks[torch.arange(len(self.masks)), time][..., None]
        # In memory the channels stay last, where convolutions are fastest.
        parts = self.features(time, random), self.targets[time], mask
        return Batch(*(part.permute(0, 2, 3, 1) for part in parts))

    def features(self, time: Tensor, random: torch.Generator) -> Tensor:
        return self.recorded[time]


class RemixedCrops(Crops):
    """Crops of remixed, jittered and partly dead electrograms, scaled for the members of an ensemble."""

    @torch.no_grad()
    def __init__(
        self, examples: Examples, masks: Tensor, method: Ensemble, frontend: FrontEnd, seed: int
    ) -> None:
        super().__init__(examples, masks, method.options.batch_size, seed)
        self.options, self.channels = method.options, frontend.channels
        features, electrograms, _ = examples.inputs
        count = min(max(_REMIXED_VALUES // features.numel(), 1), _MAX_REMIXES) if self.options.remix else 0
        # (members, versions, samples, features). Version 0 is the signal as it was recorded.
        self.versions = features.new_empty(len(masks), 1 + count, *features.shape[::-1])
        self.versions[:, 0] = method.scaled(features).T
        random = generator(seed, 2)
        for versions, mask in zip(self.versions, masks, strict=True) if count else ():
            for version, mixed in zip(versions[1:], remix(examples, mask, count, random), strict=True):
                version.copy_(method.scaled(frontend.features(mixed)).T)
        silence = method.scaled(frontend.features(torch.zeros_like(electrograms[:, :64]))[:, :1])
        self.silence = silence.reshape(self.channels, -1)

    def features(self, time: Tensor, random: torch.Generator) -> Tensor:
        members, versions, samples, _ = self.versions.shape
        shape, dtype = (self.size, 1, members), self.versions.dtype
        remixed = torch.rand(shape, generator=random, dtype=dtype) < self.options.remix
        version = remixed * torch.randint(1, max(versions, 2), shape, generator=random)
        rows = ((torch.arange(members) * versions + version) * samples + time).flatten()
        features = self.versions.flatten(0, 2).index_select(0, rows).view(*time.shape, self.channels, -1)

        per_channel = (*shape, self.channels, 1)
        gain = (self.options.jitter * torch.randn(per_channel, generator=random, dtype=dtype)).exp()
        dead = torch.rand(per_channel, generator=random, dtype=dtype) < self.options.dropout
        dead &= ~dead.all(dim=-2, keepdim=True)
        gain = (gain * ~dead).expand(*shape, -1, features.shape[-1]).flatten(-2)
        return torch.addcmul((dead * self.silence).flatten(-2), features.flatten(-2), gain)
