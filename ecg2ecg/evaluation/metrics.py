"""Correlation, RMSE and amplitude ratio, from sums that can be added up block by block."""

import numpy as np

METRICS = ("correlation", "rmse_uv", "amplitude_ratio")


def moments(measured: np.ndarray, synthesized: np.ndarray) -> np.ndarray:
    """Return `(6, leads)`: n, Σx, Σy, Σx², Σy² and Σxy over the samples that both have."""
    return _products(measured, synthesized).sum(axis=-1)


def moments_between(measured: np.ndarray, synthesized: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return `(6, leads, spans)`: the `moments` of each span that the `(spans, 2)` edges give."""
    products = np.pad(_products(measured, synthesized), ((0, 0), (0, 0), (0, 1)))
    return np.add.reduceat(products, edges.ravel(), axis=-1)[..., ::2]


def _products(measured: np.ndarray, synthesized: np.ndarray) -> np.ndarray:
    both = np.isfinite(measured) & np.isfinite(synthesized)
    x, y = np.where(both, measured, 0), np.where(both, synthesized, 0)
    return np.stack([both, x, y, x * x, y * y, x * y])


def metrics(sums: np.ndarray) -> np.ndarray:
    """Return the `METRICS` as `(3, leads)`. They are NaN where the measured lead is flat or missing.

    The amplitude ratio is that of the standard deviations, synthesized over measured. A flat
    synthesized lead has a correlation of zero.
    """
    x, y, xx, yy, xy = sums[1:] / np.maximum(sums[0], 1)
    spread_x, spread_y = np.sqrt(np.maximum([xx - x * x, yy - y * y], 1e-18))
    correlation = np.where(spread_y > 1e-7, (xy - x * y) / (spread_x * spread_y), 0).clip(-1, 1)
    rmse_uv = 1000 * np.sqrt(np.maximum(xx - 2 * xy + yy, 0))
    return np.where(spread_x > 1e-6, [correlation, rmse_uv, spread_y / spread_x], np.nan)


def mean(values: np.ndarray) -> float | None:
    """Return the mean of the values that are not NaN, or None."""
    known = values[np.isfinite(values)]
    return float(known.sum() / known.size) if known.size else None
