"""Finding events in electrograms, with a detector that is fitted to the training signal."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecg2ecg.nn.delay_lines import FIR
from ecg2ecg.nn.filters import peaks, windows
from ecg2ecg.passband import MONITOR
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf

_HALF_WIDTH = 10
_BUMP_WIDTH = 2.0
_TOLERANCE = 6
_REFRACTORY = MONITOR.rate // 5
_MAX_ROWS = 60  # The cost of the fit grows with the cube of this.


class EventDetector(nn.Module):
    """A linear filter over the features and their magnitudes, fitted to give a bump at each event.

    Fitted to the QRS complexes of the training ECG, it learns which deflections are ventricular,
    whatever the channels are called. Events of several `kinds` share one refractory period.
    """

    reach = _HALF_WIDTH + _REFRACTORY + 1

    def __init__(self, features: int, kinds: int = 1) -> None:
        super().__init__()
        self.rows = nn.Buffer(torch.arange(min(2 * features, _MAX_ROWS)))
        self.fir = FIR(len(self.rows), kinds, _HALF_WIDTH, _HALF_WIDTH)
        self.threshold = nn.Buffer(torch.ones(()))

    @torch.no_grad()
    def fit(self, features: Tensor, events: Sequence[Tensor], usable: Tensor) -> None:
        """Learn to find the `events`, the samples of each kind, at the threshold with the best F1 score."""
        bumps = features.new_zeros(len(events), features.shape[1])
        offsets = torch.arange(-_TOLERANCE, _TOLERANCE + 1, device=features.device)
        for bump, samples in zip(bumps, events, strict=True):
            shape = torch.exp(-0.5 * (offsets / _BUMP_WIDTH) ** 2).expand(len(samples), -1)
            bump[(samples[:, None] + offsets).clamp(0, len(bump) - 1)] = shape
        self._choose_rows(features, torch.cat(list(events)))
        solve_wiener_hopf(self.fir, self._expanded(features), bumps, usable)

        score = self.fir(self._expanded(features)).amax(dim=0) * usable
        found = peaks(score, 1e-3, _REFRACTORY)
        if len(found):
            heights, order = score[found].sort(descending=True)
            hits = (bumps.amax(dim=0)[found[order]] > 0).cumsum(dim=0)
            called = torch.arange(1, len(found) + 1, device=hits.device)
            last = int((hits / (called + sum(map(len, events)))).argmax())
            rejected = heights[last + 1] if last + 1 < len(found) else 0.0
            self.threshold.copy_((heights[last] + rejected) / 2)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the sample of each event, and its kind."""
        score, kind = self.fir(self._expanded(features)).max(dim=0)
        found = peaks(score, self.threshold, _REFRACTORY)
        return found, kind[found]

    def _choose_rows(self, features: Tensor, events: Tensor) -> None:
        """Keep the features whose mean around the events stands out most, if there are too many."""
        both = torch.cat([features, features.abs()])
        mean_event = windows(both, events, _HALF_WIDTH, _HALF_WIDTH).mean(dim=0)
        locked = mean_event.std(dim=1) / (both.std(dim=1) + 1e-9)
        self.rows.copy_(locked.nan_to_num().topk(len(self.rows)).indices.sort().values)

    def _expanded(self, features: Tensor) -> Tensor:
        return torch.cat([features, features.abs()])[self.rows]
