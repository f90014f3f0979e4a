"""The leaky normalized least-mean-squares filter (Lian 2007, eq. 1 to 4)."""

import numpy as np

STEP_SIZE = 1.0
EPSILON = 1e-10
LEAKAGES = np.linspace(0, 1, 21)


def adapt(taps: np.ndarray, desired: np.ndarray, leakage: np.ndarray | float) -> np.ndarray:
    """Return W(n − 1) for each sample n, from zero weights: the filter that eq. 1 applies to it.

    `taps` is `(samples, length)` and `desired` is `(..., samples)`; `leakage` broadcasts against its
    leading axes. The result is `(..., samples, length)`. A leakage factor of 1 leaks nothing.
    """
    leakage = np.asarray(leakage)[..., None]
    weights = np.zeros(np.broadcast_shapes(leakage.shape, (*desired.shape[:-1], taps.shape[1])))
    history = []
    for n, x in enumerate(taps):
        history.append(weights)
        error = desired[..., n] - weights @ x
        weights = leakage * weights + STEP_SIZE * error[..., None] * x / (EPSILON + x @ x)
    return np.stack(history, axis=-2)


def characterize(taps: np.ndarray, desired: np.ndarray, segment: slice) -> np.ndarray:
    """`(leads, segment, length)`: each lead's sample-wise filters, gain included.

    Each lead takes the leakage whose output correlates best with `desired` over the segment, and
    the gain that gives that output the same peak.
    """
    banks = adapt(taps, desired, LEAKAGES[:, None])[:, :, segment]
    outputs, wanted = (banks * taps[segment]).sum(axis=-1), desired[:, segment]
    y, d = (values - values.mean(axis=-1, keepdims=True) for values in (outputs, wanted))
    best = ((y * d).sum(axis=-1) / (np.linalg.norm(y, axis=-1) + EPSILON)).argmax(axis=0)
    leads = np.arange(len(desired))
    gain = np.abs(wanted).max(axis=-1) / (np.abs(outputs[best, leads]).max(axis=-1) + EPSILON)
    return banks[best, leads] * gain[:, None, None]
