"""Finding the beats of a synthesized ECG, and the deflections of its inputs that drew no beat."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.nn.filters import FilterBank, peaks
from ecg2ecg.nn.frontends import RATE

_REFRACTORY, _T_WAVE = RATE // 5, 54  # samples
_FAINTEST = 0.25  # of the usual beat's height
_MARGIN = 1.5
_QRS_WINDOW = FilterBank(np.hanning(21) / 10)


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
        tallest = F.max_pool1d(energies, 3 * RATE // 2, ceil_mode=True)
        self.heights.copy_(
            torch.where(tallest > 0, tallest, torch.nan).nanmedian(dim=1).values.nan_to_num(1.0)
        )
        beats, slopes = self(ecg), _smooth(_powers(electrograms)[1]) * usable
        between = (slopes * _apart(beats, len(usable)))[:, usable].quantile(0.995, dim=1)
        self.ceiling.copy_(torch.maximum(_MARGIN * between, _FAINTEST * slopes.amax(dim=1))[:, None] + 1e-9)
        beats = beats[usable[beats]]
        return beats if len(beats) else energies[0].argmax()[None]

    def forward(self, ecg: Tensor) -> Tensor:
        """Sharp deflections first, as a T wave may be taller than its QRS. Then wide ones, far from those."""
        sharp, wide = map(_tallest, _smooth(_powers(ecg).mean(dim=1)), self.heights)
        lags = wide[:, None] - sharp
        return torch.cat([sharp, wide[((lags < -_REFRACTORY) | (lags > _T_WAVE)).all(dim=1)]]).sort().values

    def undrawn(self, electrograms: Tensor, beats: Tensor) -> Tensor:
        """Where an input moves far more than it did between the training beats, yet there is no beat."""
        found = peaks((_smooth(_powers(electrograms)[1]) / self.ceiling).amax(dim=0), 1.0, _REFRACTORY)
        return found[_apart(beats, electrograms.shape[1])[found]]


def _powers(signals: Tensor) -> Tensor:
    """`(2, channels, samples)`: the squared curvature and slope."""
    padded = F.pad(signals, (2, 2), mode="replicate")
    later, earlier = padded[:, 4:], padded[:, :-4]
    return torch.stack([later + earlier - 2 * signals, later - earlier]).square()


def _smooth(power: Tensor) -> Tensor:
    """The RMS over the length of a QRS complex."""
    return _QRS_WINDOW(power)[:, 0].clamp(min=0).sqrt()


def _tallest(energy: Tensor, usual: Tensor) -> Tensor:
    """The peaks, but for those much weaker than one just before or after: its T or P wave."""
    around = F.max_pool1d(F.pad(energy[None], (48, 32)), 81, stride=1)[0]
    return peaks(energy, torch.maximum(_FAINTEST * usual, 0.55 * around), _REFRACTORY)


def _apart(beats: Tensor, samples: int) -> Tensor:
    """True beyond the refractory period of every beat."""
    pulses = torch.zeros(1, samples).index_fill(1, beats, 1.0)
    return F.max_pool1d(pulses, 2 * _REFRACTORY + 1, stride=1, padding=_REFRACTORY)[0] == 0
