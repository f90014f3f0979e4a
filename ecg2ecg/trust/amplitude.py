"""Keeping the synthesized ECG as tall as the measured one, and never far taller."""

import numpy as np
import torch
from torch import Tensor

from ecg2ecg.nn.filters import windows
from ecg2ecg.recording import Recording

_HEADROOM = 2.0
_TOO_TALL = 1.25
_QRS_S = 0.0625  # each way from its centre
_LATER_LOSS = 1.03  # an ensemble's mean on later signal is this much lower than a member on its block
_TOLERANCE = 0.05
_MOST_GAIN = 1.3


def limit(surface: Recording) -> float:
    """Return the most to draw, in mV: twice the tallest wave, or pace spike, of any measured lead."""
    waves = surface.signals - np.nanmedian(surface.signals, axis=1, keepdims=True)
    return _HEADROOM * float(np.nanmax(np.abs(waves)))


def shrinking_gain(drawn: Tensor, measured: Tensor) -> float:
    """Return the gain that brings a far too tall ECG to size, or else 1. Least squares never draws one."""
    ratio = float((drawn.std(dim=1) / (measured.std(dim=1) + 1e-9)).mean())
    return 1 / ratio if ratio > _TOO_TALL else 1.0


def restoring_gain(measured: Tensor, unseen: Tensor, beats: Tensor, rate: int, *, ensemble: bool) -> float:
    """Return the gain that gives the median held-back QRS complex its measured height.

    Least squares draws less of whatever it is unsure of. One gain for all leads changes no correlation.
    A published method that is near enough stays exactly as its paper has it.
    """
    if not len(beats):
        return 1.0
    reach = round(_QRS_S * rate)
    cuts = torch.stack([windows(ecg, beats, reach, reach + 1) for ecg in (measured, unseen)])
    true, drawn = cuts.amax(dim=-1) - cuts.amin(dim=-1) + 1e-9
    gain = float((true / drawn).median())
    if not ensemble and abs(gain - 1) < _TOLERANCE:
        return 1.0
    return min(gain * (_LATER_LOSS if ensemble else 1), _MOST_GAIN)
