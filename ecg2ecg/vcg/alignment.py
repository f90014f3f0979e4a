"""The beats of a rhythm strip: which are of the dominant kind, and exactly when they come."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.dsp.gaps import bridge_gaps

_QRS_S = 0.08  # half the width of the window that is compared
_LAG_S = 0.06
_ALIKE = 0.85  # the least similarity of two beats of one kind


def align(strips: np.ndarray, beats: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's position in fractional samples, and whether its QRS has the dominant shape.

    The lag is that of the greatest cross-correlation with the most typical beat. Similarity is
    2 a·b / (a·a + b·b), which unlike a correlation also falls when the sizes differ.
    """
    window, lags = (np.arange(-round(reach * rate), round(reach * rate) + 1) for reach in (_QRS_S, _LAG_S))
    smooth = gaussian_filter1d(bridge_gaps(strips), 0.004 * rate)
    shapes = smooth.take(beats[:, None, None] + lags[:, None] + window, axis=1, mode="clip")
    shapes -= shapes.mean(axis=-1, keepdims=True)  # (strips, beats, lags, window)
    energy, unshifted = (shapes**2).sum(axis=(0, 3)), len(lags) // 2

    # Forty candidates are plenty, and bound the work on a long strip.
    candidates = np.arange(len(beats))[:: 1 + len(beats) // 40]
    products = np.einsum("scw,sblw->cbl", shapes[:, candidates, unshifted], shapes, optimize=True)
    similarities = 2 * products / (energy[candidates, unshifted, None, None] + energy + 1e-12)
    similarity = similarities[similarities.max(axis=2).clip(_ALIKE).sum(axis=1).argmax()]

    best = similarity[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = np.take_along_axis(similarity, best[:, None] + (-1, 0, 1), axis=1).T
    vertex = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-12)
    return beats + lags[best] + vertex.clip(-1, 1), peak > _ALIKE


def without_jumps(strip: np.ndarray, beats: np.ndarray, rate: float) -> np.ndarray:
    """Make a gap of what lies far beyond the usual QRS's range: there a digitizer followed another trace."""
    window = np.arange(-round(_QRS_S * rate), round(_QRS_S * rate) + 1)
    complexes = bridge_gaps(strip[None]).take(beats[:, None] + window, mode="clip")
    low, high = np.median(complexes.min(axis=1)), np.median(complexes.max(axis=1))
    return np.where(np.abs(strip - (low + high) / 2) > 2 * (high - low), np.nan, strip)
