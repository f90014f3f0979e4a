"""Finding the series of beats whose ST level or T wave has changed since the calibration."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from ecg2ecg.beats.likeness import cut
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.dsp.gaps import lasting, runs
from ecg2ecg.passband import MONITOR

SERIES, _MEDIAN = 5, 7  # beats in a row, and in a running median. Noise changes the ST-T of a beat or two.
_CLEAR = 2  # A shift is so many times its own scatter from beat to beat.
_NORMAL_TAIL = 2.44  # the 90th percentile of normal deviations, over their median
_PQ, _QRS, _ST, _T = (
    np.arange(MONITOR.samples(start), MONITOR.samples(stop))
    for start, stop in ((-0.1, -0.06), (-0.12, 0.12), (0.09, 0.15), (0.17, 0.28))
)


class UsualLevels:
    """The ST level and the T wave of one of the calibration's shapes, which lies at the samples `beats`.

    Args:
        far: Which of the inputs see the far field. No other has an ST segment.
        millivolts: What a unit of each input stands for.
    """

    def __init__(
        self, signals: np.ndarray, beats: np.ndarray, far: np.ndarray, millivolts: np.ndarray
    ) -> None:
        self._qrs, levels = _median_qrs(signals, beats), _levels(signals, beats)
        self._levels = np.median(levels, axis=0)
        # One shape may hold beats of two levels, such as paced ones with and without a paced atrium.
        middle, tail = np.quantile(np.abs(levels - self._levels), [0.5, 0.9], axis=0)
        scatter = np.maximum(middle, tail / _NORMAL_TAIL)
        least = np.maximum(
            np.divide(T.st_t_mv, millivolts[:, None]), np.outer(np.ptp(self._qrs, axis=1), T.st_t)
        )
        least = np.maximum.reduce([least, 2 * _CLEAR * scatter, T.posture * np.abs(self._levels)])
        self._least = np.where(far[:, None], least, np.inf)

    def changes(
        self, signals: np.ndarray, beats: np.ndarray, readable: np.ndarray, inputs: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each series of changed beats, and the shift of its ST and T over the least that counts.

        Only the sound `inputs` of the `readable` beats count. The other beats do not break a series.
        """
        read = np.flatnonzero(readable)
        shifts = (_levels(signals, beats[read]) - self._levels) / self._least * inputs[:, None]
        recent = median_filter(shifts, (_MEDIAN, 1, 1), mode="mirror")
        scatter = median_filter(np.abs(shifts - recent), (_MEDIAN, 1, 1), mode="mirror")
        changed = (np.abs(recent) > np.maximum(1, _CLEAR * scatter)).any(axis=(1, 2))
        for first, last in runs(lasting(changed, SERIES)):
            yield slice(read[first], read[last - 1] + 1), np.median(shifts[first:last], axis=0)

    def is_wider(self, signals: np.ndarray, beats: np.ndarray) -> bool:
        """Return whether these beats have a wider QRS complex, which changes the ST-T by itself."""
        return _width(_median_qrs(signals, beats)) > T.wider * _width(self._qrs)


def _levels(signals: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Return `(beats, inputs, 2)`: the mean of the ST segment and of the T wave, above the PQ segment."""
    baseline, *levels = (cut(signals, beats, span).mean(axis=-1) for span in (_PQ, _ST, _T))
    return np.stack(levels, axis=-1) - baseline[..., None]


def _median_qrs(signals: np.ndarray, beats: np.ndarray) -> np.ndarray:
    cuts = cut(signals, beats, _QRS)
    return np.median(cuts - cuts.mean(axis=-1, keepdims=True), axis=0)


def _width(qrs: np.ndarray) -> float:
    """Return the RMS time from the centre of a complex, weighted by the energy of its slope."""
    return float(
        np.sqrt(np.average(_QRS**2, weights=np.square(np.gradient(qrs, axis=1)).sum(axis=0) + 1e-12))
    )
