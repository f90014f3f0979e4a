"""Judging a synthesized ECG: its beats, and the time between them."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.nn.filters import shift, trailing_sum, windows
from ecg2ecg.nn.frontends import RATE, FrontEnd
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat
from ecg2ecg.trust.beat_finder import BeatFinder, apart
from ecg2ecg.trust.expectation import Expectation, Judge
from ecg2ecg.trust.faults import find_faults
from ecg2ecg.trust.verdict import GOOD, POOR

REACH_S = 0.7  # how far ahead of a beat its row depends on the synthesized ECG; twice that far back
SILENCE_S = 3

PATCH_BEFORE, PATCH_AFTER = 16, 28  # samples of a beat's patch
_JITTER = 2
_BANK_SIZE, _SOUGHT = 300, 32
# A beat is novel beyond this many times the usual distance; or the second, if an ensemble vouches for it.
_MARGIN, _VOUCHED_MARGIN = 1.5, 2.0
_CLEARLY = 1.03  # how many times nearer to the training beats a beat must come if its poles are reversed
_PROBE_STEP, _PROBE_DISTANCE = RATE // 4, RATE // 10  # between probes, and from a beat
_LONGEST_RR = 3 * RATE // 2


class Monitor(nn.Module):
    """Keeps the input features around some training beats, and measures new beats against them.

    Each channel is judged apart, so one shifted electrode among many still shows. Its limit comes
    from how far the training beats lie from those of other parts of the training span.
    """

    bank: Tensor
    limit: Tensor
    often_saturated: Tensor
    reversal: Tensor  # what reversed poles do to each feature

    def __init__(self, frontend: FrontEnd, leads: int, beats: int = 0, exemplars: int = 0) -> None:
        super().__init__()
        channels, width = frontend.channels, frontend.width
        signs = torch.where(torch.arange(width) < frontend.signed, -1.0, 1.0)
        self.register_buffer("reversal", signs.repeat(channels)[:, None], persistent=False)
        self.width, self.finder, self.expectation = width, BeatFinder(channels), Expectation(leads, exemplars)
        self.register_buffer(
            "bank", torch.zeros(channels, beats, width * (PATCH_BEFORE + PATCH_AFTER), dtype=torch.half)
        )
        self.register_buffer("limit", torch.ones(channels, 1))
        self.register_buffer("often_saturated", torch.zeros(channels, 1, dtype=torch.bool))

    @torch.no_grad()
    def fit(self, egm: Recording, features: Tensor, drawn: Tensor, usable: Tensor) -> list[Beat]:
        """Learn from the training inputs, and return their beats, judged as if new.

        `drawn` is as for `Expectation.fit`, which comes first.
        """
        beats = self.finder.fit(drawn[0], features[:: self.width], usable)
        kept = beats[torch.linspace(0, len(beats) - 1, min(len(beats), _BANK_SIZE)).round().long()]
        self.bank = self._patches(features, kept).half()
        far = (beats[:, None] - kept).abs() > len(usable) / 8
        distances = self._distances(features, beats, far | ~far.any(dim=1, keepdim=True))
        size = self.bank.float().std(dim=-1).mean(dim=1, keepdim=True)
        usual = distances.quantile(0.9, dim=1, keepdim=True).minimum(
            2 * distances.median(dim=1, keepdim=True)[0]
        )
        margin = _VOUCHED_MARGIN if self.expectation.can_vouch else _MARGIN
        self.limit.copy_(margin * torch.maximum(usual, 0.2 / _MARGIN * size) + 1e-9)
        saturated = find_faults(egm, (grid_span(egm)[0] + beats.numpy()) / RATE)["saturated"]
        self.often_saturated.copy_(torch.from_numpy(saturated.mean(axis=1, keepdims=True) > 0.25))
        expect = self.expectation(drawn, beats, torch.zeros_like(beats, dtype=torch.bool))
        return self._judge(egm, beats, distances, expect(beats).here)

    def forward(self, egm: Recording, features: Tensor, members: Tensor) -> list[Beat]:
        """The beats of the members' mean, and a row wherever one may be missing."""
        missing = torch.from_numpy(mask_on_grid(np.isnan(egm.signals).any(axis=0), egm))
        moving = mask_on_grid((np.diff(egm.signals, prepend=np.nan) != 0).any(axis=0), egm, 0.35)
        void = missing | torch.from_numpy(~moving)
        clock = grid_span(egm)[0] + torch.arange(len(void))
        beats = self.finder(members.mean(dim=0))
        undrawn = self.finder.undrawn(features[:: self.width], beats)
        second = clock % RATE == 0
        marks = (void & (second | ~shift(void, 1))).nonzero()[:, 0]
        seconds, events = second.nonzero()[:, 0], torch.cat([beats, undrawn, marks, beats.new_zeros(1)])
        lags = seconds[:, None] - events
        silent = seconds[((lags > SILENCE_S * RATE) | (lags < -RATE // 8)).all(dim=1)]
        rows = torch.cat([beats, undrawn, silent])
        distances = self._distances(features, beats)
        expect = self.expectation(members, beats, self._upside_down(features, beats, distances))
        doubts = self._doubts(members, beats, rows, clock, expect)
        rows = torch.cat([rows, doubts])
        kept = F.pad(~void[rows], (0, len(marks)), value=True)
        rows = torch.cat([rows, marks])
        if not kept.any():
            return []
        distances = torch.cat([distances, self._distances(features, rows[len(beats) :])], dim=1)
        rows, order = rows[kept].sort()
        others = {"undrawn": torch.cat([undrawn, doubts]), "silent": silent}
        return self._judge(egm, rows, distances[:, kept][:, order], expect(rows).here, **others)

    def size(self, features: Tensor) -> Tensor:
        """`(channels,)`: how large each is, against the training beats. Its first feature is linear."""
        usual = self.bank[..., : PATCH_BEFORE + PATCH_AFTER].float().std(dim=-1).mean(dim=1)
        return features[:: self.width].std(dim=1) / (usual + 1e-9)

    def misfit(self, features: Tensor) -> Tensor:
        """`(channels,)`: how far each is from ever looking like the training beats. It needs no beat times.

        For some patches of the bank it takes the distance to the best match at any time, as `_distances`
        would, but by convolution.
        """
        channels, size = len(self.limit), PATCH_BEFORE + PATCH_AFTER
        chosen = torch.linspace(0, self.bank.shape[1] - 1, _SOUGHT).round().long()
        bank = self.bank[:, chosen].float().unflatten(-1, (self.width, size))
        signals = features.clamp(-1e4, 1e4)[None]
        kernels = (bank - bank.mean(dim=-1, keepdim=True) / 2).flatten(0, 1)
        products = F.conv1d(signals, kernels, groups=channels).view(channels, _SOUGHT, -1)
        powers = trailing_sum(signals.square(), size) - 0.75 * trailing_sum(signals, size).square() / size
        powers = powers[..., size - 1 :].reshape(channels, self.width, -1).sum(dim=1, keepdim=True)
        squares = (powers - 2 * products).amin(dim=-1) + bank.square().sum(dim=(2, 3))
        return (squares.clamp(min=1e-12) / self.bank.shape[-1]).sqrt().mean(dim=1) / self.limit[:, 0]

    def _doubts(self, members: Tensor, beats: Tensor, rows: Tensor, clock: Tensor, expect: Judge) -> Tensor:
        """Moments without a row at which a beat may be missing, as little is expected there or lately."""
        probes = (clock % _PROBE_STEP == 0).nonzero()[:, 0]
        disputed = self.finder.disputed(members, beats)
        moments = torch.cat([probes, disputed]).unique()
        moments = moments[apart(rows, len(clock), _PROBE_DISTANCE)[moments]]
        here, lately = expect(moments)
        # Where no beat has been drawn for a while, each moment speaks for itself.
        lags = moments[:, None] - F.pad(beats, (1, 0))
        lately = torch.where(((lags < 0) | (lags > _LONGEST_RR)).all(dim=1), lately.fmin(here), lately)
        kept = torch.isin(moments, disputed) & (here < POOR)
        return moments[torch.where(lately < POOR, torch.isin(moments, probes), kept)]

    def _upside_down(self, features: Tensor, beats: Tensor, distances: Tensor) -> Tensor:
        """Which beats would look more like the training beats with all poles reversed.

        Reversal leaves the envelopes as they were, so from those the members can agree on a wrong beat.
        """
        turned = self._distances(self.reversal * features, beats)
        return ((distances + 1e-3) / (turned + 1e-3)).log().mean(dim=0).exp() > _CLEARLY

    def _patches(self, features: Tensor, beats: Tensor) -> Tensor:
        patches = windows(features, beats, PATCH_BEFORE, PATCH_AFTER)
        patches = (patches - patches.mean(dim=-1, keepdim=True) / 2).clamp(-1e4, 1e4)
        return patches.reshape(len(beats), len(self.limit), self.bank.shape[-1]).transpose(0, 1).contiguous()

    def _distances(self, features: Tensor, beats: Tensor, allowed: Tensor | None = None) -> Tensor:
        """`(channels, beats)`: the RMS difference from the nearest patch in the bank."""
        bank, shifts = self.bank.float(), torch.arange(-_JITTER, _JITTER + 1)
        patches = self._patches(features, (beats[:, None] + shifts).flatten())
        rough = torch.baddbmm(bank.square().sum(dim=-1)[:, None], patches, bank.mT, alpha=-2)
        if allowed is not None:
            rough.masked_fill_(~allowed.repeat_interleave(len(shifts), dim=0), torch.inf)
        nearest = bank[torch.arange(len(bank))[:, None], rough.min(dim=-1).indices]
        distances = (patches - nearest).square().mean(dim=-1).sqrt()
        return distances.view(len(bank), len(beats), len(shifts)).amin(dim=-1)

    def _judge(
        self, egm: Recording, rows: Tensor, distances: Tensor, expected: Tensor, **others: Tensor
    ) -> list[Beat]:
        """`others` lists, by reason, those of the rows that are no beats."""
        times = (grid_span(egm)[0] + rows.numpy()) / RATE
        novelty, can_vouch = (distances / self.limit).amax(dim=0).numpy(), self.expectation.can_vouch
        vouched = can_vouch & (expected >= GOOD).numpy()
        inputs = find_faults(egm, times)
        inputs["saturated"] &= ~self.often_saturated.numpy()
        faults: dict = {reason: torch.isin(rows, found).numpy() for reason, found in others.items()}
        faults |= {reason: mask.any(axis=0) for reason, mask in inputs.items()}
        faults["novel"] = novelty > np.where(can_vouch & ~vouched, _MARGIN / _VOUCHED_MARGIN, 1)
        faults["uncertain"] = (expected < POOR).numpy()
        reasons = np.select(list(faults.values()), list(faults), "")
        # Nothing is drawn in a gap. And a lone method may draw a familiar beat from any input.
        told = self.expectation.calibrated & ~faults["gap"] & (can_vouch | ~faults["novel"])
        # A deflection of the inputs is no missing beat if the members agree on what to draw there.
        kept = (reasons != "undrawn") | ~vouched | faults["novel"]
        # If there was a beat where none is drawn, nothing of it is caught.
        worth = np.where(np.isin(reasons, list(others)), 0.0, expected.double().numpy())
        columns = (times, novelty, reasons, np.where(told, worth, np.array(None)))
        return [Beat(*row) for row in zip(*(column[kept].tolist() for column in columns), strict=True)]
