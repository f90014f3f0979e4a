"""Making a minute of signal go further: other electrograms that could have come with its ECG."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.methods.method import Examples
from ecg2ecg.nn.delay_lines import delayed
from ecg2ecg.nn.frontends import OVERSAMPLING
from ecg2ecg.nn.pca import principal_axes

_FAR_FIELD_TAPS = 8  # each way
_FAR_FIELD_AXES = 4
_RIDGE = 0.01
_LOCK_TAPS = (16, 40)  # past and ahead: an atrial deflection comes up to 0.3 s before its QRS complex
_LOCKED = 0.15
_FEWEST_SAMPLES = 64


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


def remix(examples: Examples, usable: Tensor, count: int, random: torch.Generator) -> Iterator[Tensor]:
    """Electrograms that could have come with the same ECG.

    The far field stays. The rest, such as the local deflections of a fibrillating atrium, is moved
    in time. A network then cannot learn the ECG by heart from what only happened to coincide with it.
    A channel whose rest keeps time with the beats stays whole: there it is signal, not clutter.
    Each recording is taken apart by itself, as its electrodes may lie elsewhere.
    """
    phases = examples.inputs.electrograms.unflatten(1, (-1, OVERSAMPLING)).mT.contiguous()
    kept, rests = phases.clone(), []
    for part in examples.part[usable].unique():
        inside = examples.part == part
        own, ecg, known = phases[..., inside], examples.ecg[:, inside], usable[inside]
        if known.sum() < _FEWEST_SAMPLES:
            continue
        far = far_field(own, ecg, known)
        locked = locked_share(own - far, ecg, known) > _LOCKED
        far[locked] = own[locked]
        kept[..., inside] = far
        rests.append(((usable & inside).nonzero()[:, 0], (own - far)[..., known]))
    for _ in range(count):
        mixed = kept.clone()
        for samples, rest in rests:
            shift = torch.randint(len(samples) // 20, len(samples) * 19 // 20, (), generator=random)
            mixed.index_add_(-1, samples, rest.roll(int(shift), dims=-1))
        yield mixed.mT.flatten(1)
