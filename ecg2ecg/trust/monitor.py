"""Flagging the synthesized beats whose inputs are unlike the training signal."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.nn.filters import shift, windows
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat_finder import BeatFinder
from ecg2ecg.trust.faults import find_faults

REACH_S = 0.7  # how far ahead of a beat its row depends on the synthesized ECG; twice that far back
SILENCE_S = 3

_BEFORE, _AFTER = 16, 28  # samples of a beat's patch
_JITTER = 2
_BANK_SIZE = 300
_MARGIN = 1.5


class Beat(NamedTuple):
    """A synthesized beat, or a moment at which beats may be missing.

    Attributes:
        novelty: How far the inputs lie from the nearest training beat. Above 1 is flagged.
        reason: Why it is flagged, or empty: `novel`, `saturated`, `flat`, `gap`, `undrawn` or `silent`.
    """

    time: float
    novelty: float
    reason: str

    @property
    def flagged(self) -> bool:
        return bool(self.reason)


class Monitor(nn.Module):
    """Keeps the input features around some training beats, and measures new beats against them.

    Each channel is judged apart, so one shifted electrode among many still shows. Its limit comes
    from how far the training beats lie from those of other parts of the training span.
    """

    bank: Tensor
    limit: Tensor
    often_saturated: Tensor

    def __init__(self, channels: int, width: int, beats: int = 0) -> None:
        super().__init__()
        self.width, self.finder = width, BeatFinder(channels)
        self.register_buffer(
            "bank", torch.zeros(channels, beats, width * (_BEFORE + _AFTER), dtype=torch.half)
        )
        self.register_buffer("limit", torch.ones(channels, 1))
        self.register_buffer("often_saturated", torch.zeros(channels, 1, dtype=torch.bool))

    @torch.no_grad()
    def fit(self, egm: Recording, features: Tensor, ecg: Tensor, usable: Tensor) -> list[Beat]:
        """Learn from the training inputs and their synthesized `ecg`. Return its beats, judged as if new."""
        beats = self.finder.fit(ecg, features[:: self.width], usable)
        kept = beats[torch.linspace(0, len(beats) - 1, min(len(beats), _BANK_SIZE)).round().long()]
        self.bank = self._patches(features, kept).half()
        apart = (beats[:, None] - kept).abs() > len(usable) / 8
        distances = self._distances(features, beats, apart | ~apart.any(dim=1, keepdim=True))
        size = self.bank.float().std(dim=-1).mean(dim=1, keepdim=True)
        usual = distances.quantile(0.9, dim=1, keepdim=True).minimum(
            2 * distances.median(dim=1, keepdim=True)[0]
        )
        self.limit.copy_(torch.maximum(_MARGIN * usual, 0.2 * size) + 1e-9)
        saturated = find_faults(egm, (grid_span(egm)[0] + beats.numpy()) / RATE)["saturated"]
        self.often_saturated.copy_(torch.from_numpy(saturated.mean(axis=1, keepdims=True) > 0.25))
        return self._judge(egm, beats, distances)

    def forward(self, egm: Recording, features: Tensor, ecg: Tensor) -> list[Beat]:
        """The beats of `ecg`. A stretch without input, or without beats, gets a row each second."""
        missing = torch.from_numpy(mask_on_grid(np.isnan(egm.signals).any(axis=0), egm))
        moving = mask_on_grid((np.diff(egm.signals, prepend=np.nan) != 0).any(axis=0), egm, 0.35)
        void = missing | torch.from_numpy(~moving)
        beats = self.finder(ecg)
        undrawn = self.finder.undrawn(features[:: self.width], beats)
        second = (grid_span(egm)[0] + torch.arange(len(void))) % RATE == 0
        marks = (void & (second | ~shift(void, 1))).nonzero()[:, 0]
        seconds, events = second.nonzero()[:, 0], torch.cat([beats, undrawn, marks, beats.new_zeros(1)])
        lags = seconds[:, None] - events
        silent = seconds[((lags > SILENCE_S * RATE) | (lags < -RATE // 8)).all(dim=1)]
        rows = torch.cat([beats, undrawn, silent])
        rows = torch.cat([rows[~void[rows]], marks]).sort().values
        if not len(rows):
            return []
        return self._judge(egm, rows, self._distances(features, rows), undrawn=undrawn, silent=silent)

    def _patches(self, features: Tensor, beats: Tensor) -> Tensor:
        patches = windows(features, beats, _BEFORE, _AFTER)
        patches = (patches - patches.mean(dim=-1, keepdim=True) / 2).clamp(-1e4, 1e4)
        return patches.reshape(len(beats), len(self.limit), -1).transpose(0, 1).contiguous()

    def _distances(self, features: Tensor, beats: Tensor, allowed: Tensor | None = None) -> Tensor:
        """`(channels, beats)`: the RMS difference from the nearest patch in the bank."""
        bank = self.bank.double()
        shifts = range(-_JITTER, _JITTER + 1)
        tries = [torch.cdist(self._patches(features, beats + lag).double(), bank) for lag in shifts]
        distances = torch.stack(tries).amin(dim=0).float() / bank.shape[-1] ** 0.5
        return (distances if allowed is None else distances.masked_fill(~allowed, torch.inf)).amin(dim=-1)

    def _judge(self, egm: Recording, beats: Tensor, distances: Tensor, **others: Tensor) -> list[Beat]:
        """`others` lists, by reason, those of the rows that are no beats."""
        times = (grid_span(egm)[0] + beats.numpy()) / RATE
        novelty = (distances / self.limit).numpy()
        faults = {reason: torch.isin(beats, rows)[None].numpy() for reason, rows in others.items()}
        faults |= find_faults(egm, times) | {"novel": novelty > 1}
        faults["saturated"] &= ~self.often_saturated.numpy()
        reasons = np.select([mask.any(axis=0) for mask in faults.values()], list(faults), "")
        return [
            Beat(*row)
            for row in zip(times.tolist(), novelty.max(axis=0).tolist(), reasons.tolist(), strict=True)
        ]
