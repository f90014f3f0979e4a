"""Gaps are NaN. A filter gets them bridged, so that they do not spread, and they are cut out again after."""

import numpy as np


def bridge_gaps(signals: np.ndarray) -> np.ndarray:
    """Draw a straight line across each gap. A channel that is all gap becomes zero."""
    missing = np.isnan(signals)
    if not missing.any():
        return signals
    bridged = signals.copy()
    for channel, gap in zip(bridged, missing, strict=True):
        known = np.flatnonzero(~gap)
        channel[gap] = np.interp(np.flatnonzero(gap), known, channel[known]) if known.size else 0.0
    return bridged


def runs(mask: np.ndarray) -> np.ndarray:
    """Return `(count, 2)`: the first index of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def lasting(mask: np.ndarray, samples: float) -> np.ndarray:
    """Return the mask without its runs of fewer than so many samples."""
    kept, spans = np.zeros_like(mask), runs(mask)
    for first, last in spans[spans[:, 1] - spans[:, 0] >= samples]:
        kept[first:last] = True
    return kept


def joined(mask: np.ndarray, samples: float) -> np.ndarray:
    """Return the mask with its breaks of fewer than so many samples filled."""
    return ~lasting(~mask, samples) if mask.any() else mask
