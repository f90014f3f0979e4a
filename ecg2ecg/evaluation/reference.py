"""What every method learns and is scored against: the measured ECG, zero-phase 0.5 to 45 Hz, at 128 Hz."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.grid import clean_on_grid, grid_span, mask_on_grid
from ecg2ecg.nn.frontends import RATE, Lowpass
from ecg2ecg.recording import Recording

REACH_S = 3.0
_GAP_MARGIN_S = 0.05


@cache
def _filter() -> Lowpass:
    return Lowpass(channels=1)


def reference(measured: Recording) -> Recording:
    """Gaps stay gaps, a little wider."""
    signals = bridge_gaps(measured.signals)
    centred = torch.from_numpy(signals - signals.mean(axis=1, keepdims=True)).float()
    filtered = _filter().features(clean_on_grid(_filter(), centred, measured)).numpy()
    missing = mask_on_grid(np.isnan(measured.signals), measured, _GAP_MARGIN_S)
    return replace(
        measured, signals=np.where(missing, np.nan, filtered), rate=RATE, start=grid_span(measured)[0] / RATE
    )
