"""Making a minute of signal go further: random crops of remixed, jittered and partly dead electrograms."""

import torch
from torch import Tensor

from ecg2ecg.models.method import Examples
from ecg2ecg.models.methods.tcn import Convolutional
from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.nn.frontends import OVERSAMPLING, FrontEnd
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf

_CROPS, _CROP_LENGTH = 8, 256
_REMIXED_VALUES = 4_000_000  # per member
_MAX_REMIXES = 12
_FAR_FIELD_TAPS = 8  # each way


def remix(examples: Examples, usable: Tensor, count: int) -> list[Tensor]:
    """Electrograms that could have come with the same ECG.

    The part of each channel that a filter predicts from the ECG is the far field, and stays. The
    rest, such as the local deflections of a fibrillating atrium, is moved in time. A network then
    cannot learn the ECG by heart from what only happened to coincide with it.
    """
    electrograms = examples.inputs.electrograms
    phases = electrograms.unflatten(1, (-1, OVERSAMPLING)).transpose(1, 2).flatten(0, 1)
    fir = FIR(len(examples.ecg), len(phases), _FAR_FIELD_TAPS, _FAR_FIELD_TAPS).to(phases.device)
    solve_wiener_hopf(fir, examples.ecg, phases, usable)
    far = fir(examples.ecg)
    rest = (phases - far)[:, usable]
    remixes = []
    for shift in torch.randint(rest.shape[1] // 20, rest.shape[1] * 19 // 20, (count,)).tolist():
        mixed = far.clone()
        mixed[:, usable] += rest.roll(shift, dims=1)
        remixes.append(mixed.unflatten(0, (-1, OVERSAMPLING)).transpose(1, 2).flatten(1))
    return remixes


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
                version.copy_((values / method.feature_scale).T)
        silence = frontend.features(torch.zeros_like(electrograms[:, :64]))[:, :1] / method.feature_scale
        self.silence = silence.reshape(self.channels, -1)
        self.targets = (examples.ecg / method.lead_scale).T.contiguous()

    def draw(self, batches: int) -> tuple[Tensor, Tensor, Tensor]:
        """Features, targets and loss weights, each `(batches, crops, samples, members, values)`."""
        members, versions, samples, _ = self.features.shape
        device, shape = self.features.device, (batches, _CROPS, 1, members)
        centres = torch.multinomial(self.masks, batches * _CROPS, replacement=True).T.reshape(shape)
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
