"""The calibration's usual beat as it was measured, which a review compares every shape of beat with."""

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor, nn

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.recording import Recording

BEAT_RATE = 256
# Seconds from the centre of the QRS complex: from before the P wave to after a late T wave.
BEAT_TIMES = np.arange(-80, 176) / BEAT_RATE

_MOST_BEATS = 200
_QRS_S = 0.1  # each way
_ALIKE = 0.9  # the correlation of two QRS complexes of one shape


class UsualBeat(nn.Module):
    """Holds the median of the calibration's commonest beats, at `BEAT_TIMES` and in mV.

    All is NaN in a model that had no simultaneous ECG, or whose file is of format 1 or 2.

    Attributes:
        cycle_s: The median time from such a beat to the next.
    """

    ecg: Tensor
    egm: Tensor
    cycle_s: Tensor

    def __init__(self, inputs: int, leads: int) -> None:
        super().__init__()
        self.register_buffer("ecg", torch.full((leads, len(BEAT_TIMES)), torch.nan))
        self.register_buffer("egm", torch.full((inputs, len(BEAT_TIMES)), torch.nan))
        self.register_buffer("cycle_s", torch.tensor(torch.nan))

    def fit(self, ecg: Recording, egm: Recording, times: np.ndarray) -> None:
        """Learn from the measured `ecg` and the inputs. `times` are the centres of the QRS complexes."""
        if len(times) < 2:
            return
        chosen = np.unique(np.linspace(0, len(times) - 2, _MOST_BEATS).round().astype(int))
        beats = cut_beats(ecg, times[chosen])
        qrs = beats[..., np.abs(BEAT_TIMES) <= _QRS_S]
        qrs = (qrs - qrs.mean(axis=-1, keepdims=True)).reshape(len(beats), -1)
        qrs /= np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-9
        alike = (qrs @ qrs.T > _ALIKE) | np.eye(len(qrs), dtype=bool)
        usual = alike[alike.sum(axis=1).argmax()]
        self.ecg.copy_(torch.from_numpy(median_beat(beats[usual])))
        self.egm.copy_(torch.from_numpy(median_beat(cut_beats(egm, times[chosen[usual]]))))
        self.cycle_s.fill_(np.median(np.diff(times)[chosen[usual]]))


def cut_beats(recording: Recording, times: np.ndarray) -> np.ndarray:
    """Return `(beats, channels, BEAT_TIMES)`. Gaps are bridged, and beyond an end its value is held."""
    positions = (times[:, None] + BEAT_TIMES - recording.start) * recording.rate
    channels = [map_coordinates(row, [positions], mode="nearest") for row in bridge_gaps(recording.signals)]
    return np.stack(channels, axis=1)


def median_beat(beats: np.ndarray) -> np.ndarray:
    """Return the median of `(beats, channels, BEAT_TIMES)`, after putting each on its own baseline."""
    return np.median(beats - np.median(beats, axis=-1, keepdims=True), axis=0)
