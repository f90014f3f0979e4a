"""The sampling rate behind a column of time stamps, which may be rounded."""

import numpy as np

from ecg2ecg.errors import InputError

_EXACT = 2e-9  # twice the resolution of the stamps that we write, in seconds
_DOUBT = 5e-4  # the share of the rate that stamps shared by several samples may leave open


def steady_rate(times: np.ndarray, given: float | None = None) -> float:
    """The roundest rate that explains the stamps, in samples per unit of `times`; `given` is tried first."""
    times, index = times - times[0], np.arange(len(times))
    step = np.cov(index, times)[0, 1] / np.var(index, ddof=1)

    def spread(step: float) -> float:
        return float(np.ptp(times - index * step))

    if not step > 0 or (spread(step) > step / 4 and not _only_rounded(times, spread(step))):
        steps = np.diff(times)
        worst = np.abs(steps - np.median(steps)).argmax() + 2
        raise InputError(
            f"Its time stamps are uneven, most of all at sample {worst}. "
            "Put missing rows back with empty cells, or delete the time column and give --rate."
        )
    tolerance = 1.5 * spread(step) + _EXACT
    if given and spread(1 / given) <= tolerance:
        return given
    if spread(step) > max(2.5 * step, _DOUBT * times[-1]):
        raise InputError("Its time stamps are too coarse to tell the rate. Give the matching --rate.")
    candidates = (round(1 / step, digits) for digits in range(7))
    return float(next((rate for rate in candidates if rate and spread(1 / rate) <= tolerance), 1 / step))


def _only_rounded(times: np.ndarray, spread: float) -> bool:
    """Whether rounding, as to whole ms at 977 Hz, explains the spread. One or two jumps are lost rows."""
    steps = np.diff(times)
    for resolution in 10.0 ** -np.arange(7):
        ticks = steps[-1000:] / resolution
        if np.abs(ticks - np.round(ticks)).max() < 0.01 and ticks.max() > 0.5:
            odd_steps = np.count_nonzero(np.abs(steps - np.median(steps)) > resolution / 20)
            return bool(spread < 1.1 * resolution and odd_steps > 2 and steps.min() >= 0)
    return False
