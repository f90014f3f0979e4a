"""Faults in the inputs that make a synthesized beat untrustworthy, whatever its shape."""

import numpy as np

from ecg2ecg.recording import Recording

REACH_S = 0.3
_PLATEAU_S = 0.004
_ABRUPT = 0.02  # of the range, in one millisecond or one sample


def find_faults(egm: Recording, times: np.ndarray) -> dict[str, np.ndarray]:
    """For `gap`, `flat` and `saturated`, a mask of `(channels, times)`. Each looks `REACH_S` each way."""
    reach = round(REACH_S * egm.rate)
    centres = np.rint((times - egm.start) * egm.rate).astype(int)
    around = egm.signals.take(centres[:, None] + np.arange(-reach, reach + 1), axis=1, mode="clip")
    low, high = around.min(axis=-1, keepdims=True), around.max(axis=-1, keepdims=True)
    inside = np.abs(centres[:, None] + np.arange(-reach, reach + 1) - egm.samples / 2) < egm.samples / 2 - 1
    steps = np.abs(np.diff(around))
    quantum = np.where(steps > 0, steps, np.inf).min(axis=-1)  # the step of a coarse converter
    saturated = np.zeros(around.shape[:2], dtype=bool)
    for rail in (low, high):
        # A rounded peak may repeat its top value too, but it arrives there gently.
        pinned = (around == rail) & inside
        arrival = np.where(np.diff(pinned), steps, 0).max(axis=-1)
        held = pinned.sum(axis=-1)
        long = held >= max(_PLATEAU_S * egm.rate, 4)
        tall = np.abs(rail[..., 0] - around.mean(axis=-1)) > 0.2 * (high - low)[..., 0]
        saturated |= long & tall & (arrival > np.maximum(_ABRUPT * (high - low)[..., 0], 2.5 * quantum))
    return {"gap": np.isnan(low[..., 0]), "flat": (high - low)[..., 0] < 1e-6, "saturated": saturated}
