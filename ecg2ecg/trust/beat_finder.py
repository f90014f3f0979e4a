"""Finding the beats of a synthesized ECG, and the moments at which one may be missing."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.filters import FilterBank, peaks
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.agreement import AFTER, BEFORE

RHYTHM_S = 3
EARLY = 0.82  # of the recent RR interval
REFRACTORY = MONITOR.rate // 5  # No two QRS complexes come within a fifth of a second.
T_WAVE = MONITOR.samples(0.42)  # A wide deflection this soon after a sharp one is its T wave.
_NEIGHBOURS = (
    MONITOR.samples(0.375),
    MONITOR.samples(0.25),
)  # how far before and after it a T or P wave has its QRS
FAINTEST = 0.25  # of the usual beat's height
_DISPUTED = 0.08  # likewise
_MARGIN = 1.5
QRS_WINDOW = FilterBank(np.hanning(21) / 10)


class BeatFinder(nn.Module):
    """Its thresholds come from the training signal and never adapt, so a chunk gives what the whole does."""

    heights: Tensor
    ceiling: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("heights", torch.ones(2))
        self.register_buffer("ceiling", torch.ones(channels, 1))

    def fit(self, ecg: Tensor, electrograms: Tensor, usable: Tensor) -> Tensor:
        """Learn the height of a beat, and of the inputs between beats. Return the beats: at least one."""
        energies = _smooth(_powers(ecg).mean(dim=1)) * usable
        tallest = F.max_pool1d(energies, 3 * MONITOR.rate // 2, ceil_mode=True)
        self.heights.copy_(
            torch.where(tallest > 0, tallest, torch.nan).nanmedian(dim=1).values.nan_to_num(1.0)
        )
        beats, slopes = self(ecg), _smooth(_powers(electrograms)[1]) * usable
        between = (slopes * apart(beats, len(usable), REFRACTORY))[:, usable].quantile(0.995, dim=1)
        self.ceiling.copy_(torch.maximum(_MARGIN * between, FAINTEST * slopes.amax(dim=1))[:, None] + 1e-9)
        beats = beats[usable[beats]]
        return beats if len(beats) else energies[0].argmax()[None]

    def forward(self, ecg: Tensor) -> Tensor:
        """Sharp deflections first, as a T wave may be taller than its QRS. Then wide ones, far from those."""
        sharp, wide = map(_tallest, _smooth(_powers(ecg).mean(dim=1)), self.heights)
        lags = wide[:, None] - sharp
        return torch.cat([sharp, wide[((lags < -REFRACTORY) | (lags > T_WAVE)).all(dim=1)]]).sort().values

    def undrawn(self, electrograms: Tensor, beats: Tensor) -> Tensor:
        """Where an input moves far more than it did between the training beats, yet there is no beat."""
        found = peaks((_smooth(_powers(electrograms)[1]) / self.ceiling).amax(dim=0), 1.0, REFRACTORY)
        return found[apart(beats, electrograms.shape[1], REFRACTORY)[found]]

    def disputed(self, members: Tensor, beats: Tensor) -> Tensor:
        """Where, outside every beat, the members differ by a good part of the height of one."""
        departures = (members - members.mean(dim=0)).flatten(0, 1)
        spread = _smooth(_powers(departures)[1].mean(dim=0, keepdim=True))[0]
        found = peaks(spread, _DISPUTED * self.heights[1], REFRACTORY)
        lags = found[:, None] - beats
        return found[((lags < -BEFORE) | (lags > AFTER)).all(dim=1)]


def _powers(signals: Tensor) -> Tensor:
    """`(2, channels, samples)`: the squared curvature and slope."""
    padded = F.pad(signals, (2, 2), mode="replicate")
    later, earlier = padded[:, 4:], padded[:, :-4]
    return torch.stack([later + earlier - 2 * signals, later - earlier]).square()


def _smooth(power: Tensor) -> Tensor:
    """The RMS over the length of a QRS complex."""
    return QRS_WINDOW(power)[:, 0].clamp(min=0).sqrt()


def _tallest(energy: Tensor, usual: Tensor) -> Tensor:
    """The peaks, but for those much weaker than one just before or after: its T or P wave."""
    around = F.max_pool1d(F.pad(energy[None], _NEIGHBOURS), sum(_NEIGHBOURS) + 1, stride=1)[0]
    return peaks(energy, torch.maximum(FAINTEST * usual, 0.55 * around), REFRACTORY)


def apart(beats: Tensor, samples: int, distance: int) -> Tensor:
    """True at more than `distance` from every beat."""
    pulses = torch.zeros(1, samples).index_fill(1, beats, 1.0)
    return F.max_pool1d(pulses, 2 * distance + 1, stride=1, padding=distance)[0] == 0


def premature(beats: Tensor, usual_cycle: Tensor) -> Tensor:
    """Return which beats come early, against the RR intervals of the `RHYTHM_S` before them.

    Those count by their mean or their median, whichever is less: the pause after an early beat leaves the
    mean as it was, and a missed beat the median. With fewer than two, `usual_cycle` counts, in samples.
    """
    intervals, lags = beats.float().diff(prepend=torch.tensor([torch.nan])), beats[:, None] - beats
    recent = torch.where((lags > 0) & (lags + intervals <= RHYTHM_S * MONITOR.rate), intervals, torch.nan)
    recent = F.pad(recent, (0, 1), value=torch.nan)
    cycle = recent.nanmean(dim=1).minimum(-(-recent).nanmedian(dim=1).values)
    return intervals < EARLY * torch.where(recent.isfinite().sum(dim=1) > 1, cycle, usual_cycle)
