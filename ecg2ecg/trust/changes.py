"""Finding the segments of a beat in which the inputs depart from the calibration."""

import numpy as np
import torch
from torch import Tensor, nn

from ecg2ecg.beats.departure import AFTER, BEFORE, QRS, P, T, departures, part_sizes
from ecg2ecg.beats.drawn import premature
from ecg2ecg.beats.events import evenly_chosen, from_elsewhere, recent
from ecg2ecg.nn.filters import windows
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.beat import SEGMENTS
from ecg2ecg.trust.thresholds import THRESHOLDS, Rule

LASTING_S = 5  # A small change counts if the median beat of this long shows it.
_FEWEST_BEATS = 3  # in that median
_BANK_SIZE = 128
_NEVER = 1e30  # a limit that the C can hold too
_REGULAR = 0.08  # the most by which the median RR interval differs from the one before, as a share of it


class Changes(nn.Module):
    """Keeps the inputs of some calibration beats, and compares each input of a new beat with those.

    Attributes:
        bank: `(beats, channels, samples)`. It is empty in a model of format 1 or 2, which finds no change.
        usual: `(2, 1, channels, parts)`: the departure that nine in ten calibration beats stay under, when
            compared with beats from another part of the span. The second row is for the recent median.
        height: `(channels, 1)`: of the median QRS complex, from peak to peak.
        cycle: The median RR interval in samples, if the calibration's rhythm was regular; else NaN.
    """

    bank: Tensor
    usual: Tensor
    height: Tensor
    cycle: Tensor

    def __init__(self, channels: int, beats: int = 0) -> None:
        super().__init__()
        self.register_buffer("bank", torch.zeros(beats, channels, BEFORE + AFTER, dtype=torch.half))
        self.register_buffer("usual", torch.zeros(2, 1, channels, 4))
        self.register_buffer("height", torch.zeros(channels, 1))
        self.register_buffer("cycle", torch.tensor(torch.nan))

    def fit(self, inputs: Tensor, beats: Tensor, usable: Tensor) -> None:
        """Learn from the linear feature of each input, which has QRS complexes at the samples `beats`."""
        gaps = (~usable).cumsum(dim=0)[beats]
        intervals = torch.where(gaps.diff() == 0, beats.diff(), torch.nan)
        if len(beats) > 2 and (intervals.diff().abs() / intervals[1:]).nanmedian() < _REGULAR:
            self.cycle.copy_(intervals.nanmedian())
        whole = (beats >= BEFORE) & (beats <= len(usable) - AFTER)
        beats = beats[whole] if whole.any() else beats
        kept = evenly_chosen(beats, _BANK_SIZE)
        self.bank = windows(inputs, kept, BEFORE, AFTER).clamp(-1e4, 1e4).half()
        qrs = self.bank[..., QRS].float()
        self.height.copy_((qrs.amax(dim=-1) - qrs.amin(dim=-1)).median(dim=0).values[:, None])
        parts = departures(self.bank, inputs, beats, from_elsewhere(beats, kept, len(usable)))
        single = part_sizes(parts).quantile(0.9, dim=0, keepdim=True)
        everywhere = torch.ones_like(beats, dtype=torch.bool)
        medians = _recent_medians(parts, beats, everywhere, early=~everywhere)
        lasting = part_sizes(medians).nanquantile(0.9, dim=0, keepdim=True)
        # A short calibration holds too few medians to tell how they vary.
        self.usual.copy_(torch.stack([single, lasting.fmax(single / 4)]) + 1e-6)

    def forward(self, inputs: Tensor, beats: Tensor, sound: Tensor, early: Tensor) -> list[str]:
        """Return, for each beat, the names of the segments that have changed, with spaces between.

        Args:
            sound: False for a beat that a gap or an end cuts. It is neither judged nor part of a median.
            early: True for a beat so near the start that a median must do with fewer than three beats.
        """
        if not len(self.bank) or not len(beats):
            return [""] * len(beats)
        parts = departures(self.bank, inputs, beats)
        single = part_sizes(parts)
        changed = single > self.limit(THRESHOLDS.one_beat, self.usual[0])
        # Ectopic beats stay out of the median, and a beat that has changed back is not blamed for it.
        lasting = part_sizes(_recent_medians(parts, beats, sound & ~changed[..., 1].any(dim=1), early))
        usual = self.usual[1].maximum(self.usual[0] / 2 * early[:, None, None])
        changed |= (lasting > self.lasting_limit(usual)) & (single > lasting / 2)
        suspect = premature(beats, self.cycle) & self.cycle.isfinite()
        changed |= (single > self.limit(THRESHOLDS.premature_beat, self.usual[0])) & suspect[:, None, None]
        p, qrs, st, t = (changed.any(dim=1) & sound[:, None]).T
        rows = torch.stack([p, qrs, st | t], dim=1).tolist()
        return [" ".join(name for name, found in zip(SEGMENTS, row, strict=True) if found) for row in rows]

    def lasting_limit(self, usual: Tensor) -> Tensor:
        """Return the limit for the recent median. A smaller departure counts if it is far clearer."""
        return self.limit(THRESHOLDS.lasting, usual).minimum(self.limit(THRESHOLDS.lasting_and_clear, usual))

    def limit(self, rule: Rule, usual: Tensor) -> Tensor:
        """Return the departure of each input and part from which a rule holds, given the `usual` one.

        An input whose waves between the beats rival its QRS complex is an atrial one in flutter or
        fibrillation. Those waves drift against the beats, which is no change, so it is not judged.
        """
        bank, (times, share) = self.bank.float(), torch.tensor(rule)
        p, qrs, t = (bank[..., part].diff().abs().amax(dim=-1).median(dim=0).values for part in (P, QRS, T))
        atrial = p.minimum(t) > THRESHOLDS.atrial * qrs
        return (times * usual).maximum(share * self.height).masked_fill(atrial[:, None], _NEVER)


def _recent_medians(parts: list[Tensor], beats: Tensor, eligible: Tensor, early: Tensor) -> list[Tensor]:
    """Return, for each beat, each part's median over the `eligible` beats of the last `LASTING_S`.

    It is NaN where there are none, or fewer than three for a beat that is not `early`.
    """
    members, counts = recent(beats, beats, LASTING_S * MONITOR.rate)
    counts &= eligible[members]
    counts &= ((counts.sum(dim=1) >= _FEWEST_BEATS) | early)[:, None]
    values = torch.cat(parts, dim=-1)[members]
    values[~counts] = torch.nan
    # NumPy sorts many short rows far faster than torch does. NaN goes last.
    ordered, rows, count = (
        torch.from_numpy(np.sort(values.numpy(), axis=1)),
        torch.arange(len(beats)),
        counts.sum(dim=1),
    )
    medians = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return list(medians.split([part.shape[-1] for part in parts], dim=-1))
