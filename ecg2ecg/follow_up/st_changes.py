"""Finding the series of beats whose ST level or T wave has changed since the calibration.

It measures as the flags do. But a flag doubts a drawing at the least departure, and a finding takes a shift
that a cardiologist would name.
"""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.ndimage import median_filter

from ecg2ecg.beats.departure import departures
from ecg2ecg.beats.likeness import cut
from ecg2ecg.beats.thresholds import THRESHOLDS as T
from ecg2ecg.dsp.gaps import lasting, runs
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust.changes import Changes

SERIES, _MEDIAN = 5, 7  # beats in a row, and in a running median. Noise changes the ST-T of a beat or two.
_CLEAR = 2  # A shift is so many times its own scatter from beat to beat.
_QRS = np.arange(-MONITOR.samples(0.12), MONITOR.samples(0.12))


class StShifts:
    """Compares the ST level and the T wave of beats with those that a model keeps of its calibration.

    Args:
        far: Which of the inputs see the far field. No other has an ST segment.
        millivolts: What a unit of each input stands for.
    """

    def __init__(self, changes: Changes, far: np.ndarray, millivolts: np.ndarray) -> None:
        least = np.maximum(np.divide(T.st_t_mv, millivolts[:, None]), changes.height.numpy() * T.st_t)
        least = np.maximum(least, T.over_usual * changes.usual[0, 0, :, 2:].numpy())
        self._bank, self._least = changes.bank, np.where(far[:, None], least, np.inf)

    def series(
        self, filtered: np.ndarray, beats: np.ndarray, readable: np.ndarray, sound: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each series of changed beats, and the shift of its ST and T over the least that counts.

        `beats` are centred as the model's own. Only the `sound` inputs of the `readable` ones count, and
        the other beats do not break a series.
        """
        if len(read := np.flatnonzero(readable)) < SERIES:
            return
        inputs, samples = torch.from_numpy(filtered[sound]), torch.from_numpy(beats[read])
        parts = departures(self._bank[:, sound], inputs, samples)
        shifts = np.zeros((len(read), *self._least.shape))
        shifts[:, sound] = np.stack([part.mean(dim=-1) for part in parts[2:]], axis=-1) / self._least[sound]
        recent = median_filter(shifts, (_MEDIAN, 1, 1), mode="mirror")
        scatter = median_filter(np.abs(shifts - recent), (_MEDIAN, 1, 1), mode="mirror")
        changed = (np.abs(recent) > np.maximum(1, _CLEAR * scatter)).any(axis=(1, 2))
        for first, last in runs(lasting(changed, SERIES)):
            yield slice(read[first], read[last - 1] + 1), np.median(shifts[first:last], axis=0)


def qrs_width(filtered: np.ndarray, beats: np.ndarray) -> float:
    """Return the RMS time from the centre of the median QRS complex, weighted by the energy of its slope."""
    slopes = np.median(np.gradient(cut(filtered, beats, _QRS), axis=-1), axis=0)
    return float(np.sqrt(np.average(_QRS**2, weights=np.square(slopes).sum(axis=0) + 1e-12)))
