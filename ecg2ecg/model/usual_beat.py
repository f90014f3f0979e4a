"""The calibration's usual beats as they were measured, which a review compares each shape of beat with."""

import numpy as np
import torch
from torch import nn

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.recording import Recording

BEAT_RATE = 256
# Seconds from the centre of the QRS complex: from before the P wave to after a late T wave.
BEAT_TIMES = np.arange(-80, 176) / BEAT_RATE

_KINDS = 3  # such as sinus, paced and premature beats
_MOST_BEATS, _FEWEST_BEATS = 200, 3
_QRS_S = 0.1  # each way
_ALIKE = 0.9  # the correlation of two QRS complexes of one shape


class UsualBeat(nn.Module):
    """Holds the median of each of the calibration's commonest kinds of beat, at `BEAT_TIMES` and in mV.

    The first is the narrowest kind that makes up a quarter of the beats, or else the commonest: the sinus
    beat, even in a calibration with much pacing. An unused place is NaN. So are all, in a model that had no
    simultaneous ECG, or whose file is of format 1 or 2.

    Attributes:
        ecg, egm: `(kinds, channels, BEAT_TIMES)`.
        cycle_s: `(kinds,)`: the median time from such a beat to the next.
    """

    def __init__(self, inputs: int, leads: int) -> None:
        super().__init__()
        self.ecg = nn.Buffer(torch.full((_KINDS, leads, len(BEAT_TIMES)), torch.nan))
        self.egm = nn.Buffer(torch.full((_KINDS, inputs, len(BEAT_TIMES)), torch.nan))
        self.cycle_s = nn.Buffer(torch.full((_KINDS,), torch.nan))

    def fit(self, ecg: Recording, egm: Recording, times: np.ndarray) -> None:
        """Learn from the measured `ecg` and the inputs. `times` are the centres of the QRS complexes."""
        if len(times) < 2:
            return
        chosen = np.unique(np.linspace(0, len(times) - 2, _MOST_BEATS).round().astype(int))
        ecgs, egms = cut_beats(ecg, times[chosen]), cut_beats(egm, times[chosen])
        for place, kind in enumerate(_kinds(unit_qrs(ecgs))):
            self.ecg[place] = torch.from_numpy(median_beat(ecgs[kind]))
            self.egm[place] = torch.from_numpy(median_beat(egms[kind]))
            self.cycle_s[place] = float(np.median(np.diff(times)[chosen[kind]]))


def unit_qrs(beats: np.ndarray) -> np.ndarray:
    """Return the QRS complexes of `(beats, channels, BEAT_TIMES)` as rows whose products are correlations."""
    qrs = beats[..., np.abs(BEAT_TIMES) <= _QRS_S]
    qrs = (qrs - qrs.mean(axis=-1, keepdims=True)).reshape(len(beats), -1)
    return qrs / (np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-9)


def _kinds(qrs: np.ndarray) -> list[np.ndarray]:
    """Return a mask of the beats of each kind, in the order in which they are stored."""
    alike = (qrs @ qrs.T > _ALIKE) | np.eye(len(qrs), dtype=bool)
    kinds: list[np.ndarray] = []
    while len(kinds) < _KINDS and alike.sum(axis=1).max() >= (_FEWEST_BEATS if kinds else 1):
        kinds.append(alike[alike.sum(axis=1).argmax()].copy())
        alike[kinds[-1]] = alike[:, kinds[-1]] = False
    # For its size, a narrow complex is steep.
    return sorted(kinds, key=lambda kind: -np.square(np.diff(qrs[kind])).mean() * (kind.mean() >= 0.25))


def cut_beats(recording: Recording, times: np.ndarray) -> np.ndarray:
    """Return `(beats, channels, BEAT_TIMES)`. Gaps are bridged, and beyond an end its value is held."""
    from scipy.ndimage import map_coordinates  # Synthesis never gets here, and is spared the import.

    positions = (times[:, None] + BEAT_TIMES - recording.start) * recording.rate
    channels = [map_coordinates(row, [positions], mode="nearest") for row in bridge_gaps(recording.signals)]
    return np.stack(channels, axis=1)


def median_beat(beats: np.ndarray) -> np.ndarray:
    """Return the median of `(beats, channels, BEAT_TIMES)`, after putting each on its own baseline."""
    return np.median(beats - np.median(beats, axis=-1, keepdims=True), axis=0)
