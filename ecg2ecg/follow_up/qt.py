"""The end of the T wave, over all leads together. experiments/measurements checks it on ludb."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecg2ecg.model.usual_beat import BEAT_RATE, BEAT_TIMES

_SMOOTHING_S = 0.008
_ST_S = 0.06  # after the J point, where no T wave peaks yet
_LATEST_PEAK = 0.42  # seconds after the QRS onset, at one beat a second
_CHORD_S = 0.16
_P_WAVE_S = 0.12  # before the next QRS onset, where the search has to end
_FLATTEST_MV = 0.03  # RMS over the leads


def t_wave_end(beat: np.ndarray, onset_s: float, offset_s: float, cycle_s: float) -> float:
    """Return when the T wave of `(leads, BEAT_TIMES)` ends. NaN if it is flat, or runs into the next beat.

    The leads are projected on the direction in which the T wave falls. It ends where that trace lies farthest
    beneath a chord from its steepest fall, as in the trapezium method of Vázquez-Seisdedos et al. (Biomed Eng
    Online 10:77, 2011). That needs no baseline.

    Args:
        onset_s, offset_s: Of the QRS complex.
        cycle_s: The time to the next beat. NaN if it is unknown.
    """
    cycle_s = 1.0 if np.isnan(cycle_s) else cycle_s
    smooth = gaussian_filter1d(beat, _SMOOTHING_S * BEAT_RATE, mode="nearest")
    latest_peak = onset_s + _LATEST_PEAK * np.sqrt(max(cycle_s, 0.8))
    onset, first, latest, last = np.searchsorted(
        BEAT_TIMES[:-1], [onset_s, offset_s + _ST_S, latest_peak, onset_s + cycle_s - _P_WAVE_S]
    )
    if first >= min(latest, last):
        return np.nan
    heights = np.linalg.norm(smooth - smooth[:, [max(onset - 3, 0)]], axis=0)
    peak = first + heights[first : min(latest, last)].argmax()
    fall = smooth[:, peak] - smooth[:, min(peak + round(_CHORD_S * BEAT_RATE), last)]
    if np.sqrt(np.mean(fall**2)) < _FLATTEST_MV:
        return np.nan
    trace = (fall @ smooth)[peak : last + 1]
    steepest = np.diff(trace[: round(_CHORD_S * BEAT_RATE)]).argmin()
    tail = trace[steepest : steepest + round(_CHORD_S * BEAT_RATE)]
    end = peak + steepest + (np.linspace(tail[0], tail[-1], len(tail)) - tail).argmax()
    return BEAT_TIMES[end] if last - end > 0.03 * BEAT_RATE else np.nan
