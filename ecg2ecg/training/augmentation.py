"""The default augmentation: other electrograms that could have come with the same ECG."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.methods.method import Examples
from ecg2ecg.methods.options import check_range
from ecg2ecg.nn.delay_lines import delayed
from ecg2ecg.nn.frontends import OVERSAMPLING
from ecg2ecg.nn.pca import principal_axes
from ecg2ecg.passband import MONITOR
from ecg2ecg.torch_state import generator
from ecg2ecg.training.batch import Batch

_FAR_FIELD_TAPS = MONITOR.samples(0.0625)  # each way: about a QRS complex in all
_FAR_FIELD_AXES = 4
_RIDGE = 0.01
# Past and ahead: an atrial deflection comes up to 0.3 s before its QRS complex.
_LOCK_TAPS = MONITOR.samples(0.125), MONITOR.samples(0.31)
_LOCKED = 0.15  # A channel stays whole if the beats predict this share of its rest.
# A fluttering atrium, at 200 a minute or more, is partly locked to the beats, yet hardly says when they come.
# Its channel stays whole in more of the remixes as that share rises from the first figure to the second.
_FLUTTER_HZ, _FLUTTER_LOCKED = 3.3, (0.1, 0.6)
_REFRACTORY = MONITOR.samples(0.12)  # of an atrium
_FEWEST_SAMPLES = MONITOR.samples(0.5)
_REMIXED_VALUES = 10_000_000  # that are kept for each network
_MAX_REMIXES = 20


@dataclass(eq=False)
class Remix:
    """Replaces a batch's features by those of remixed electrograms, with random gains and dead channels.

    Each argument lies from 0 to 1, and is off by default. conf/augment/remix.yaml has those of `fit`.

    Args:
        remixed_share: The share of the crops whose local deflections are moved in time: see `remix`.
        gain_spread: The standard deviation of each channel's log gain.
        dead_channels: The chance that a channel is silent in a crop. One always stays.
        feature_spread: The standard deviation of each feature's log gain, about that of its channel. It keeps
            a network from relying on one feature alone.
    """

    remixed_share: float = 0
    gain_spread: float = 0
    dead_channels: float = 0
    feature_spread: float = 0

    def __post_init__(self) -> None:
        for key in fields(Remix):
            check_range(f"augment.{key.name}", getattr(self, key.name), 0, 1)

    @torch.no_grad()
    def setup(self, module: Any) -> None:
        """Remix the whole signal a few times for each network, from the samples that it may learn."""
        examples, frontend, masks = module.examples, module.pipeline.frontend, module.pending.masks
        features, electrograms, _ = examples.inputs
        count = min(max(_REMIXED_VALUES // features.numel(), 1), _MAX_REMIXES) if self.remixed_share else 0
        # (networks, versions, samples, features). Version 0 is the signal as it was recorded.
        self.versions = features.new_empty(len(masks), 1 + count, *features.shape[::-1])
        random = generator(module.settings.seed, 2)
        for network, (versions, mask) in enumerate(zip(self.versions, masks, strict=True)):
            versions[0] = module.scaled(features, network).T
            for version, mixed in enumerate(remix(examples, mask, count, random) if count else (), start=1):
                versions[version] = module.scaled(frontend.features(mixed), network).T
        silence = frontend.features(torch.zeros_like(electrograms[:, :64]))[:, :1]
        self.silence = module.scaled(silence, 0).reshape(frontend.channels, -1)

    def __call__(self, batch: Batch, generator: torch.Generator | None = None) -> Batch:
        networks, versions, samples, _ = self.versions.shape
        positions = batch.positions[:, :, 0].mT  # (crops, samples, networks)
        shape, dtype, channels = (len(positions), 1, networks), self.versions.dtype, len(self.silence)
        remixed = torch.rand(shape, generator=generator, dtype=dtype) < self.remixed_share
        version = remixed * torch.randint(1, max(versions, 2), shape, generator=generator)
        upload = partial(Tensor.to, device=self.versions.device, non_blocking=True)  # The CPU draws.
        rows = (upload((torch.arange(networks) * versions + version) * samples) + positions).flatten()
        features = self.versions.flatten(0, 2).index_select(0, rows).view(*positions.shape, channels, -1)

        per_channel = (*shape, channels, 1)
        gain = (self.gain_spread * torch.randn(per_channel, generator=generator, dtype=dtype)).exp()
        dead = torch.rand(per_channel, generator=generator, dtype=dtype) < self.dead_channels
        dead &= ~dead.all(dim=-2, keepdim=True)
        spread = torch.randn(*shape, *features.shape[-2:], generator=generator, dtype=dtype)
        spread = (self.feature_spread * (spread - spread.mean(dim=-1, keepdim=True))).exp()
        gain = (gain * ~dead * spread).flatten(-2)
        silenced = (dead * self.silence).flatten(-2)
        features = torch.addcmul(upload(silenced), features.flatten(-2), upload(gain))
        return batch._replace(features=features.permute(0, 2, 3, 1))


def far_field(phases: Tensor, ecg: Tensor, usable: Tensor) -> Tensor:
    """Return the part of `(channels, phases, samples)` of electrograms that a filter predicts from the ECG.

    Local deflections dwarf it, so the filter is fitted again with each sample weighted by how quiet it is.
    """
    leads = ecg / (ecg[:, usable].std(dim=1, keepdim=True) + 1e-9)
    loop = principal_axes(leads[:, usable], _FAR_FIELD_AXES).T @ leads
    taps = delayed(loop, _FAR_FIELD_TAPS, _FAR_FIELD_TAPS)
    ridge = _RIDGE * torch.eye(taps.shape[1], device=taps.device)

    def predict(signals: Tensor, weights: Tensor) -> Tensor:
        weighted = taps.T * (weights / weights.sum())
        return (taps @ torch.linalg.solve(weighted @ taps + ridge, weighted @ signals.T)).T

    rest = phases - predict(phases.flatten(0, 1), usable).view(phases.shape)
    noise = F.avg_pool1d(rest.square().mean(dim=1), 3, stride=1, padding=1)
    quiet = usable / (noise + noise[:, usable].median(dim=1, keepdim=True).values + 1e-12)
    return torch.stack(list(map(predict, phases, quiet)))


def locked_share(rest: Tensor, ecg: Tensor, usable: Tensor) -> Tensor:
    """Return the share of each channel's envelope that the beats predict. `rest` is as `phases` above."""

    def envelope(power: Tensor) -> Tensor:
        smooth = _smooth_root(power).double()
        return (smooth - smooth[:, usable].mean(dim=1, keepdim=True)) * usable

    slopes = (ecg / (ecg[:, usable].std(dim=1, keepdim=True) + 1e-9)).diff(prepend=ecg[:, :1])
    taps = delayed(envelope(slopes.square().mean(dim=0, keepdim=True)), *_LOCK_TAPS)[usable, ::2]
    envelopes = envelope(rest.square().mean(dim=1))[:, usable]
    explained = (envelopes @ torch.linalg.qr(taps).Q).square().sum(dim=1)
    return explained / (envelopes.square().sum(dim=1) + 1e-30)


def deflection_rate(rest: Tensor) -> Tensor:
    """Return each channel's deflections a second. One counts from a quarter of the usual height on."""
    envelopes = _smooth_root(rest.square().mean(dim=1))
    peaks = envelopes == F.max_pool1d(envelopes, 2 * _REFRACTORY + 1, stride=1, padding=_REFRACTORY)
    tall = envelopes > envelopes.quantile(0.99, dim=1, keepdim=True) / 4
    return (peaks & tall).float().mean(dim=1) * MONITOR.rate


def _smooth_root(power: Tensor) -> Tensor:
    return F.avg_pool1d(power, 5, stride=1, padding=2).sqrt()


def remix(examples: Examples, usable: Tensor, count: int, random: torch.Generator) -> Iterator[Tensor]:
    """Yield `count` sets of electrograms that could have come with the same ECG.

    The far field stays. The rest, such as the local deflections of a fibrillating atrium, is moved
    in time. A network then cannot learn the ECG by heart from what only happened to coincide with it.
    A channel whose rest keeps time with the beats stays whole: there it is signal, not clutter.
    Each recording is taken apart by itself, as its electrodes may lie elsewhere.
    """
    examples, usable = examples.thinned(MONITOR.rate), usable[:: examples.rate // MONITOR.rate]
    phases = examples.inputs.electrograms.unflatten(1, (-1, OVERSAMPLING)).mT.contiguous()
    kept, rests = phases.clone(), []
    for part in examples.part[usable].unique():
        inside = examples.part == part
        own, ecg, known = phases[..., inside], examples.ecg[:, inside], usable[inside]
        if known.sum() < _FEWEST_SAMPLES:
            continue
        far = far_field(own, ecg, known)
        local = own - far
        rest, locked = local[..., known], locked_share(local, ecg, known)
        least, most = _FLUTTER_LOCKED
        fluttering = deflection_rate(rest) > _FLUTTER_HZ
        whole_share = torch.where(fluttering, (locked - least) / (most - least), (locked > _LOCKED).double())
        kept[..., inside] = far
        rests.append(((usable & inside).nonzero()[:, 0], rest, whole_share[:, None, None]))
    for number in range(count):
        mixed = kept.clone()
        for samples, rest, whole_share in rests:
            shift = torch.randint(len(samples) // 20, len(samples) * 19 // 20, (), generator=random)
            stays = whole_share > (number + 0.5) / count
            mixed.index_add_(-1, samples, rest.where(stays, rest.roll(int(shift), dims=-1)))
        yield mixed.mT.flatten(1)
