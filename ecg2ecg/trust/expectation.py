"""The correlation to expect between a synthesized beat and the true one."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.filters import windows
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.agreement import AFTER, BEFORE, agreement
from ecg2ecg.trust.beat_finder import premature
from ecg2ecg.trust.verdict import POOR

CONTEXT_S = 3

_EXEMPLARS = 64
JITTER = MONITOR.samples(0.04)  # by which a drawn beat may be shifted against a measured one
# When the beats of the context disagree this many times more than usual, half as much is expected.
TOLERANCE, _STEEPNESS, LEEWAY = 4.5, 4, 0.02
DISPUTED = 3.5  # A single beat on which they disagree this many times more is of an unfamiliar kind.


class Expected(NamedTuple):
    """What to expect at each moment that was asked about. An r is NaN where there is nothing to go by."""

    here: Tensor
    lately: Tensor  # of the median beat of the last `CONTEXT_S`
    disputed: Tensor  # whether the members of an ensemble disagree far more than they usually do


Judge = Callable[[Tensor], Expected]  # takes the samples to judge


class Expectation(nn.Module):
    """A beat is as good as its support: the agreement of an ensemble's members around it.

    A method that draws one ECG has no second opinion, but for the measured beats that it learned
    from: its support is its correlation with the most similar of those `exemplars`.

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
        """Whether a high expectation rests on a second opinion, and so speaks for strange inputs too."""
        return self.calibrated and not len(self.exemplars)

    @property
    def hopeless(self) -> bool:
        """Whether it expects little of its usual beat, even from the inputs that it was fitted on."""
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
        support = self._support(drawn)(held_back)
        scores = (_shapes(ecg, held_back) * _shapes(measured, held_back)).sum(dim=-1).mean(dim=-1)
        self.ceiling.copy_((scores.mean() / support.mean().clamp(min=1e-3)).clamp(0, 1))
        self.usual.copy_(support.median())
        if len(drawn) == 1:
            self._keep(measured, torch.cat([learned, held_back]))

    def forward(self, members: Tensor, beats: Tensor, upside_down: Tensor) -> Judge:
        """The judge of `(members, leads, samples)`.

        Args:
            beats: Those that they drew.
            upside_down: For each, whether its inputs look reversed. Where most do, nothing is expected.
        """
        if self.usual.isnan():
            return lambda moments: Expected(moments * torch.nan, moments * torch.nan, moments < 0)
        return partial(self._expected, self._support(members), beats, upside_down)

    def _expected(
        self, supports: Callable[[Tensor], Tensor], beats: Tensor, upside_down: Tensor, moments: Tensor
    ) -> Expected:
        support, of_beats = supports(torch.cat([moments, beats])).split([len(moments), len(beats)])
        lags = moments[:, None] - beats
        within = (lags >= 0) & (lags <= CONTEXT_S * MONITOR.rate)
        # Premature beats are often unfamiliar, and must not discredit the beats between them.
        on_time = ~premature(beats, torch.tensor(torch.nan))
        recent = torch.where(torch.stack([within, within & on_time]), of_beats, torch.nan)
        medians = -F.pad(-recent, (0, 1), value=torch.nan).nanmedian(dim=-1).values  # the upper ones
        context = medians[0].fmax(medians[1])
        excess, own_excess = (
            (1 - values + LEEWAY) / (1 - self.usual + LEEWAY) for values in (context, support)
        )
        scale = self.ceiling.nan_to_num(1.0) / (1 + (excess.nan_to_num() / TOLERANCE) ** _STEEPNESS)
        scale *= 2 * (within & upside_down).sum(dim=1) <= within.sum(dim=1)
        return Expected(
            scale * support.clamp(min=0),
            scale * context.clamp(min=0),
            (own_excess > DISPUTED) & self.can_vouch,
        )

    def _keep(self, measured: Tensor, beats: Tensor) -> None:
        chosen = torch.linspace(0, len(beats) - 1, min(len(beats), _EXEMPLARS)).round().long()
        self.exemplars = _shapes(measured, beats[chosen]).half()

    def _support(self, members: Tensor) -> Callable[[Tensor], Tensor]:
        return agreement(members).take if len(members) > 1 else partial(self._likeness, members[0])

    def _likeness(self, ecg: Tensor, moments: Tensor) -> Tensor:
        shifted = moments[:, None] + torch.arange(-JITTER, JITTER + 1)
        sums = _shapes(ecg, shifted.flatten()).flatten(1) @ self.exemplars.float().flatten(1).T
        return (sums.amax(dim=1).view(shifted.shape).amax(dim=1) / len(ecg)).clamp(max=1)


def _shapes(ecg: Tensor, beats: Tensor) -> Tensor:
    """`(beats, leads, samples)`, scaled so that a product of two, summed over samples, is a correlation."""
    cuts = windows(ecg, beats, BEFORE, AFTER)
    return F.normalize(cuts - cuts.mean(dim=-1, keepdim=True), dim=-1, eps=1e-6)
