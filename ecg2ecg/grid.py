"""The time grid that all methods share: sample k lies k / rate seconds from the start of the recording.

The grid of a faster band begins and ends with that of the monitor band, and has whole samples between.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.nn.frontends import FINE_RATE, FrontEnd
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording, TimeAxis

HOLD_S = 0.25


def grid_span(recording: TimeAxis, rate: int = MONITOR.rate) -> tuple[int, int]:
    """Return the first grid sample within a recording, and how many there are: at least one."""
    first = math.ceil(recording.start * MONITOR.rate - 1e-6)
    last = math.floor((recording.start + (recording.samples - 1) / recording.rate) * MONITOR.rate + 1e-6)
    return first * rate // MONITOR.rate, max(last + 1 - first, 1) * rate // MONITOR.rate


def clean_on_grid(frontend: FrontEnd, signals: Tensor, recording: Recording) -> Tensor:
    """Run the front end's first stage, over the grid of the recording that `signals` come from."""
    first, count = grid_span(recording, FINE_RATE)
    return frontend.clean(
        signals, recording.rate, (first / FINE_RATE - recording.start) * recording.rate, count
    )


def mask_on_grid(
    mask: np.ndarray, recording: Recording, margin_s: float = 0.5 / MONITOR.rate, rate: int = MONITOR.rate
) -> np.ndarray:
    """Return for each grid sample whether `mask`, at the recording's rate, is set within `margin_s` of it."""
    first, count = grid_span(recording, rate)
    if not mask.any():
        return np.zeros((*mask.shape[:-1], count), dtype=bool)
    centres = ((first + np.arange(count)) / rate - recording.start) * recording.rate
    edges = np.rint(centres + np.array([[-1], [1]]) * margin_s * recording.rate).astype(int)
    low, high = edges.clip(0, recording.samples - 1)
    total = mask.cumsum(axis=-1)
    return (total[..., high] > total[..., low]) | mask[..., low]


def without_gaps(recording: Recording, level: Tensor) -> Tensor:
    return fill_gaps(torch.tensor(np.ascontiguousarray(recording.signals)), level, recording.rate)


def fill_gaps(signals: Tensor, level: Tensor, rate: float) -> Tensor:
    """Return the signals less their usual `level`. A gap holds the last value briefly, then rests at 0.

    Unlike a line across the gap, this needs no sample from the future or the distant past.
    """
    signals = (signals - level.cpu()).float().to(level.device)
    missing = signals.isnan()
    if not missing.any():
        return signals
    index = torch.arange(signals.shape[1], device=level.device)
    known = torch.where(missing, 0, index).cummax(dim=1).values
    return signals.gather(1, known).nan_to_num() * (index - known < HOLD_S * rate)
