"""Finding the beats of a synthesized ECG, and the moments at which one may be missing."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.beats.events import none_near, recent, upper_median
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.nn.filters import FilterBank, peaks
from ecg2ecg.passband import MONITOR

# A beat spans its P wave and its T wave, around the centre of its QRS complex.
BEFORE, AFTER = MONITOR.samples(0.156), MONITOR.samples(0.352)
RHYTHM_S = 3
REFRACTORY = MONITOR.rate // 5  # No two QRS complexes come within a fifth of a second.
T_WAVE = MONITOR.samples(0.42)  # A wide deflection this soon after a sharp one is its T wave.
# How far before and after a T or P wave its QRS complex lies.
NEIGHBOURS = MONITOR.samples(0.375), MONITOR.samples(0.25)
FAINTEST = 0.25  # of the usual beat's height
_MARGIN = 1.5
QRS_WINDOW = FilterBank(np.hanning(21) / 10)


class BeatFinder(nn.Module):
    """Finds beats by fixed thresholds from the training signal, so that a block gives what the whole does."""

    heights: Tensor
    ceiling: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("heights", torch.ones(2))
        self.register_buffer("ceiling", torch.ones(channels, 1))

    def fit(self, ecg: Tensor, electrograms: Tensor, usable: Tensor) -> Tensor:
        """Learn the height of a beat, and of the inputs between beats. Return the beats: at least one."""
        energies = _activity(ecg) * usable
        tallest = F.max_pool1d(energies, 3 * MONITOR.rate // 2, ceil_mode=True)
        self.heights.copy_(
            torch.where(tallest > 0, tallest, torch.nan).nanmedian(dim=1).values.nan_to_num(1.0)
        )
        beats, slopes = self(ecg), _smooth(_slope(electrograms).square()) * usable
        apart = none_near(torch.arange(len(usable)), beats, REFRACTORY, REFRACTORY)
        between = (slopes * apart)[:, usable].quantile(0.995, dim=1)
        self.ceiling.copy_(torch.maximum(_MARGIN * between, FAINTEST * slopes.amax(dim=1))[:, None] + 1e-9)
        beats = beats[usable[beats]]
        return beats if len(beats) else energies[0].argmax()[None]

    def forward(self, ecg: Tensor) -> Tensor:
        """Return the beats' samples: the sharp deflections, and the wide ones that lie far from those.

        The sharp ones come first because a T wave may be taller than its QRS complex.
        """
        sharp, wide = map(_tallest, _activity(ecg), self.heights)
        return torch.cat([sharp, wide[none_near(wide, sharp, T_WAVE, REFRACTORY)]]).sort().values

    def undrawn(self, electrograms: Tensor, beats: Tensor) -> Tensor:
        """Return where an input moves far more than between the training beats, yet there is no beat."""
        found = peaks((_smooth(_slope(electrograms).square()) / self.ceiling).amax(dim=0), 1.0, REFRACTORY)
        return found[none_near(found, beats, REFRACTORY, REFRACTORY)]


def _neighbours(signals: Tensor) -> tuple[Tensor, Tensor]:
    """Return the signals two samples later and two samples earlier."""
    padded = F.pad(signals, (2, 2), mode="replicate")
    return padded[..., 4:], padded[..., :-4]


def _slope(signals: Tensor) -> Tensor:
    return torch.sub(*_neighbours(signals))


def _activity(ecg: Tensor) -> Tensor:
    """Return `(2, samples)`: the RMS of the curvature and of the slope, over the leads and a QRS complex."""
    later, earlier = _neighbours(ecg)
    curvature, slope = (later + earlier).sub_(ecg, alpha=2), later - earlier
    return _smooth(torch.stack([curvature.square_().mean(dim=0), slope.square_().mean(dim=0)]))


def _smooth(power: Tensor) -> Tensor:
    """Return the RMS over the length of a QRS complex."""
    return QRS_WINDOW(power)[:, 0].clamp(min=0).sqrt()


def _tallest(energy: Tensor, usual: Tensor) -> Tensor:
    """Return the peaks, but for those much weaker than one just before or after: its T or P wave."""
    around = F.max_pool1d(F.pad(energy[None], NEIGHBOURS), sum(NEIGHBOURS) + 1, stride=1)[0]
    return peaks(energy, torch.maximum(FAINTEST * usual, 0.55 * around), REFRACTORY)


def premature(beats: Tensor, usual_cycle: Tensor) -> Tensor:
    """Return which beats come early, against the RR intervals of the `RHYTHM_S` before them.

    Those count by their mean or their median, whichever is less: the pause after an early beat leaves the
    mean as it was, and a missed beat the median. With fewer than two, `usual_cycle` counts, in samples.
    """
    intervals = beats.float().diff(prepend=torch.tensor([torch.nan]))
    earlier, counts = recent(beats - 1, beats, RHYTHM_S * MONITOR.rate)
    counts &= beats[:, None] - beats[earlier] + intervals[earlier] <= RHYTHM_S * MONITOR.rate
    last = torch.where(counts, intervals[earlier], torch.nan)
    cycle = last.nanmean(dim=1).minimum(upper_median(last))
    return intervals < T.early * torch.where(counts.sum(dim=1) > 1, cycle, usual_cycle)
