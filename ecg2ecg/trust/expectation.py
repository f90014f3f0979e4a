"""The correlation to expect between a synthesized beat and the true one."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.beats.drawn import AFTER, BEFORE, premature
from ecg2ecg.beats.events import evenly_chosen, recent, upper_median
from ecg2ecg.nn.filters import windows
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.agreement import agreement_at
from ecg2ecg.trust.thresholds import THRESHOLDS as T
from ecg2ecg.trust.verdict import POOR

CONTEXT_S = 3

_EXEMPLARS = 64
JITTER = MONITOR.samples(0.04)  # by which a drawn beat may be shifted against a measured one
_STEEPNESS = 4  # of the discount for a context with little support


class Expected(NamedTuple):
    """What to expect at each moment that was asked about. An r is NaN where there is nothing to go by."""

    here: Tensor
    lately: Tensor  # of the median beat of the last `CONTEXT_S`
    disputed: Tensor  # whether the members of an ensemble disagree far more than they usually do


class Expectation(nn.Module):
    """Predicts a beat's correlation from its support: how well an ensemble's members agree around it.

    A single model has no members to compare. Its support is the beat's correlation with the most similar
    of the `exemplars`, which are measured beats that it learned from.

    Attributes:
        ceiling: What a beat with full support scores. It is below 1 if the ECG holds what no input shows.
            NaN if that was never measured.
        usual: The median support of held-back beats. Inputs that have changed lower the support of
            nearly every beat, and then even a well supported one is seldom right.
    """

    ceiling: Tensor
    usual: Tensor
    exemplars: Tensor

    def __init__(self, leads: int) -> None:
        super().__init__()
        self.register_buffer("ceiling", torch.tensor(torch.nan))
        self.register_buffer("usual", torch.tensor(torch.nan))
        self.register_buffer("exemplars", torch.zeros(0, leads, BEFORE + AFTER, dtype=torch.half))

    @property
    def calibrated(self) -> bool:
        return bool(self.ceiling.isfinite())

    @property
    def can_vouch(self) -> bool:
        """True for a calibrated ensemble, whose agreement also says something of unfamiliar inputs."""
        return self.calibrated and not len(self.exemplars)

    @property
    def expects_poor_output(self) -> bool:
        """True if even its usual beat, from the inputs that it was fitted on, has a low expected r."""
        return bool(self.ceiling.nan_to_num(1.0) * self.usual < POOR / 2)

    def fit(self, ecg: Tensor, drawn: Tensor, measured: Tensor, held_back: Tensor, learned: Tensor) -> None:
        """Calibrate on the measured beats at the samples `held_back`.

        Args:
            ecg: The first row of `drawn`, as it comes out after any correction.
            drawn: `(1, leads, samples)` from networks that did not learn those beats. An ensemble adds a
                second row, the mean of its other members.
            learned: The measured beats that the first row did learn.
        """
        if not len(held_back) or not (len(learned) or len(drawn) > 1):
            return
        self._keep(measured, learned[:0] if len(drawn) > 1 else learned)
        support = self.support(drawn, held_back)
        scores = (_shapes(ecg, held_back) * _shapes(measured, held_back)).sum(dim=-1).mean(dim=-1)
        self.ceiling.copy_((scores.mean() / support.mean().clamp(min=1e-3)).clamp(0, 1))
        self.usual.copy_(support.median())
        if len(drawn) == 1:
            self._keep(measured, torch.cat([learned, held_back]))

    def support(self, members: Tensor, moments: Tensor) -> Tensor:
        """Return the support for what `(members, leads, samples)` draw around each of the `moments`."""
        if len(members) > 1:
            return agreement_at(members, moments)
        ecg, shifted = members[0], moments[:, None] + torch.arange(-JITTER, JITTER + 1)
        sums = _shapes(ecg, shifted.flatten()).flatten(1) @ self.exemplars.float().flatten(1).T
        return (sums.amax(dim=1).view(shifted.shape).amax(dim=1) / len(ecg)).clamp(max=1)

    def _keep(self, measured: Tensor, beats: Tensor) -> None:
        self.exemplars = _shapes(measured, evenly_chosen(beats, _EXEMPLARS)).half()


class Forecast:
    """What an `Expectation` makes of one stretch of ECG, at whichever moments it is asked about.

    Args:
        members: `(members, leads, samples)`.
        beats: The samples of the beats that they drew.
        upside_down: For each beat, whether its inputs look reversed. Where most do, nothing is expected.
    """

    def __init__(self, expectation: Expectation, members: Tensor, beats: Tensor, upside_down: Tensor) -> None:
        self._expectation, self._members = expectation, members
        # One more beat, long before the start, spares `recent` the case of none.
        self._beats = F.pad(beats, (1, 0), value=-(CONTEXT_S + 1) * MONITOR.rate)
        self._upside_down = F.pad(upside_down, (1, 0))
        support = self._support(beats)
        # Premature beats are often unfamiliar, and must not discredit the beats between them.
        on_time = support.masked_fill(premature(beats, torch.tensor(torch.nan)), torch.nan)
        self._of_beats = F.pad(torch.stack([support, on_time]), (1, 0))

    def lately(self, moments: Tensor) -> Tensor:
        """Return `Expected.lately` alone, which is far cheaper than the rest."""
        scale, context = self._context(moments)
        return scale * context.clamp(min=0)

    def at(self, moments: Tensor) -> Expected:
        last_beat = torch.searchsorted(self._beats, moments, right=True) - 1
        support, between = self._of_beats[0, last_beat], self._beats[last_beat] != moments
        support[between] = self._support(moments[between])
        scale, context = self._context(moments)
        disputed = (self._excess(support) > T.disputed) & self._expectation.can_vouch
        return Expected(scale * support.clamp(min=0), scale * context.clamp(min=0), disputed)

    def _support(self, moments: Tensor) -> Tensor:
        if not len(moments) or self._expectation.usual.isnan():
            return torch.full(moments.shape, torch.nan)
        return self._expectation.support(self._members, moments)

    def _context(self, moments: Tensor) -> tuple[Tensor, Tensor]:
        """Return the r that full support stands for at each moment, and the recent beats' median support."""
        beats, counts = recent(moments, self._beats, CONTEXT_S * MONITOR.rate)
        context = torch.fmax(*upper_median(torch.where(counts, self._of_beats[:, beats], torch.nan)))
        discount = 1 + (self._excess(context).nan_to_num() / T.tolerated) ** _STEEPNESS
        upright = 2 * (counts & self._upside_down[beats]).sum(dim=1) <= counts.sum(dim=1)
        return self._expectation.ceiling.nan_to_num(1.0) / discount * upright, context

    def _excess(self, support: Tensor) -> Tensor:
        """Return how many times further this falls short of full support than the usual beat does."""
        return (1 - support + T.leeway) / (1 - self._expectation.usual + T.leeway)


def _shapes(ecg: Tensor, beats: Tensor) -> Tensor:
    """Return `(beats, leads, samples)`, scaled so that the inner product of two is their correlation."""
    cuts = windows(ecg, beats, BEFORE, AFTER)
    return F.normalize(cuts - cuts.mean(dim=-1, keepdim=True), dim=-1, eps=1e-6)
