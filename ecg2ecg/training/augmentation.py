"""Making a minute of signal go further: random crops of remixed, jittered and partly dead electrograms."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.methods.method import Examples
from ecg2ecg.methods.tcn import Convolutional
from ecg2ecg.nn.delay_lines import delayed
from ecg2ecg.nn.frontends import OVERSAMPLING, FrontEnd
from ecg2ecg.nn.pca import principal_axes

_CROPS, _CROP_LENGTH = 8, 256
_REMIXED_VALUES = 4_000_000  # per member
_MAX_REMIXES = 24
_FAR_FIELD_TAPS = 8  # each way
_FAR_FIELD_AXES = 4
_RIDGE = 0.01
_LOCK_TAPS = (16, 40)  # past and ahead: an atrial deflection comes up to 0.3 s before its QRS complex
_LOCKED = 0.15


def far_field(phases: Tensor, ecg: Tensor, usable: Tensor) -> Tensor:
    """The part of `(channels, phases, samples)` of electrograms that a filter predicts from the ECG.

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
    """For each channel of `(channels, phases, samples)`, the share of its envelope that the beats predict."""

    def envelope(power: Tensor) -> Tensor:
        smooth = F.avg_pool1d(power, 5, stride=1, padding=2).sqrt().double()
        return (smooth - smooth[:, usable].mean(dim=1, keepdim=True)) * usable

    slopes = (ecg / (ecg[:, usable].std(dim=1, keepdim=True) + 1e-9)).diff(prepend=ecg[:, :1])
    taps = delayed(envelope(slopes.square().mean(dim=0, keepdim=True)), *_LOCK_TAPS)[usable, ::2]
    envelopes = envelope(rest.square().mean(dim=1))[:, usable]
    explained = (envelopes @ torch.linalg.qr(taps).Q).square().sum(dim=1)
    return explained / (envelopes.square().sum(dim=1) + 1e-30)


def remix(examples: Examples, usable: Tensor, count: int) -> Iterator[Tensor]:
    """Electrograms that could have come with the same ECG.

    The far field stays. The rest, such as the local deflections of a fibrillating atrium, is moved
    in time. A network then cannot learn the ECG by heart from what only happened to coincide with it.
    A channel whose rest keeps time with the beats stays whole: there it is signal, not clutter.
    """
    phases = examples.inputs.electrograms.unflatten(1, (-1, OVERSAMPLING)).mT.contiguous()
    far = far_field(phases, examples.ecg, usable)
    locked = locked_share(phases - far, examples.ecg, usable) > _LOCKED
    far[locked] = phases[locked]
    rest = (phases - far)[..., usable]
    for shift in torch.randint(rest.shape[-1] // 20, rest.shape[-1] * 19 // 20, (count,)).tolist():
        mixed = far.clone()
        mixed[..., usable] += rest.roll(shift, dims=-1)
        yield mixed.mT.flatten(1)


class Crops:
    """Draws training batches for all the members of an ensemble at once."""

    @torch.no_grad()
    def __init__(self, method: Convolutional, frontend: FrontEnd, examples: Examples) -> None:
        self.options, self.channels = method.options, frontend.channels
        features, electrograms, _ = examples.inputs
        self.masks = method.training_masks(examples).float()
        self.length = min(_CROP_LENGTH, features.shape[1])
        count = min(max(_REMIXED_VALUES // features.numel(), 1), _MAX_REMIXES) if self.options.remix else 0
        # (members, versions, samples, features). Version 0 is the signal as it was recorded.
        self.features = features.new_empty(len(self.masks), 1 + count, *features.shape[::-1])
        for versions, mask in zip(self.features, self.masks, strict=True):
            remixes = remix(examples, mask > 0, count) if count else []
            for version, values in zip(versions, [features, *map(frontend.features, remixes)], strict=True):
                version.copy_(method.scaled(values).T)
        silence = method.scaled(frontend.features(torch.zeros_like(electrograms[:, :64]))[:, :1])
        self.silence = silence.reshape(self.channels, -1)
        self.targets = (examples.ecg / method.lead_scale).T.contiguous()

    def draw(self) -> tuple[Tensor, Tensor, Tensor]:
        """Features, targets and loss weights, each `(crops, samples, members, values)`."""
        members, versions, samples, _ = self.features.shape
        device, shape = self.features.device, (_CROPS, 1, members)
        centres = torch.multinomial(self.masks, _CROPS, replacement=True).T.reshape(shape)
        starts = (centres - self.length // 2).clamp(0, samples - self.length)
        time = starts + torch.arange(self.length, device=device)[:, None]
        member = torch.arange(members, device=device)
        remixed = torch.rand(shape, device=device) < self.options.remix
        version = remixed * torch.randint(1, max(versions, 2), shape, device=device)
        rows = ((member * versions + version) * samples + time).flatten()
        features = self.features.flatten(0, 2).index_select(0, rows).view(*time.shape, self.channels, -1)

        per_channel = (*shape, self.channels, 1)
        gain = (self.options.jitter * torch.randn(per_channel, device=device)).exp()
        dead = torch.rand(per_channel, device=device) < self.options.dropout
        dead &= ~dead.all(dim=-2, keepdim=True)
        width = features.shape[-1]
        gain = (gain * ~dead).expand(*shape, -1, width).flatten(-2)
        features = torch.addcmul((dead * self.silence).flatten(-2), features.flatten(-2), gain)
        return features, self.targets[time], self.masks[member, time][..., None]
