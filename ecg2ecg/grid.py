"""The time grid that all methods share: sample k lies k / 128 s from the start of the recording."""

import math
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.nn.frontends import OVERSAMPLING, RATE, FrontEnd
from ecg2ecg.recording import Recording

HOLD_S = 0.25


class Span(Protocol):
    @property
    def rate(self) -> float: ...
    @property
    def start(self) -> float: ...
    @property
    def stop(self) -> float: ...


def grid_span(recording: Span) -> tuple[int, int]:
    """The first grid sample within a recording, and how many there are: at least one."""
    first = math.ceil(recording.start * RATE - 1e-6)
    return first, max(math.floor((recording.stop - 1 / recording.rate) * RATE + 1e-6) + 1 - first, 1)


def clean_on_grid(frontend: FrontEnd, signals: Tensor, recording: Recording) -> Tensor:
    """The front end's first stage, over the grid samples of the recording that `signals` come from."""
    first, count = grid_span(recording)
    offset = (first / RATE - recording.start) * recording.rate
    return frontend.clean(signals, recording.rate, offset, count * OVERSAMPLING)


def mask_on_grid(mask: np.ndarray, recording: Recording, margin_s: float = 0.5 / RATE) -> np.ndarray:
    """For each grid sample, whether `mask`, at the recording's rate, is set within `margin_s` of it."""
    first, count = grid_span(recording)
    if not mask.any():
        return np.zeros((*mask.shape[:-1], count), dtype=bool)
    centres = ((first + np.arange(count)) / RATE - recording.start) * recording.rate
    edges = np.rint(centres + np.array([[-1], [1]]) * margin_s * recording.rate).astype(int)
    low, high = edges.clip(0, recording.samples - 1)
    total = mask.cumsum(axis=-1)
    return (total[..., high] > total[..., low]) | mask[..., low]


def without_gaps(recording: Recording, level: Tensor) -> Tensor:
    return fill_gaps(torch.tensor(np.ascontiguousarray(recording.signals)), level, recording.rate)


def fill_gaps(signals: Tensor, level: Tensor, rate: float) -> Tensor:
    """The signals less their usual `level`. A gap holds the last value for a moment, then rests at zero.

    Unlike a line across the gap, this needs no sample from the future or the distant past.
    """
    signals = (signals - level.cpu()).float().to(level.device)
    missing = signals.isnan()
    if not missing.any():
        return signals
    index = torch.arange(signals.shape[1], device=level.device)
    known = torch.where(missing, 0, index).cummax(dim=1).values
    return signals.gather(1, known).nan_to_num() * (index - known < HOLD_S * rate)
