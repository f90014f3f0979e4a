"""What every method learns and is scored against: the measured ECG, filtered to a band with zero phase."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.grid import clean_on_grid, grid_span, mask_on_grid
from ecg2ecg.nn.frontends import Lowpass
from ecg2ecg.passband import MONITOR, Passband
from ecg2ecg.recording import Recording
from ecg2ecg.reuse import reused

REACH_S = 3.0
_GAP_MARGIN_S = 0.05


@cache
def _filter(band: Passband) -> Lowpass:
    return Lowpass(channels=1, band=band)


@reused
def reference(measured: Recording, band: Passband = MONITOR) -> Recording:
    """Return the measured ECG in that band, on its grid. Gaps stay gaps, a little wider."""
    signals, lowpass = bridge_gaps(measured.signals), _filter(band)
    centred = torch.from_numpy(signals - signals.mean(axis=1, keepdims=True)).float()
    filtered = lowpass.features(clean_on_grid(lowpass, centred, measured)).numpy()
    missing = mask_on_grid(np.isnan(measured.signals), measured, _GAP_MARGIN_S, band.rate)
    start = grid_span(measured, band.rate)[0] / band.rate
    return replace(measured, signals=np.where(missing, np.nan, filtered), rate=band.rate, start=start)
