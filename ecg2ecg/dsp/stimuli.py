"""Pacing stimuli in the surface ECG."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d
from scipy.signal import find_peaks

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.recording import Recording

_SMALLEST_MV = 0.1
# How long before the centre of a QRS complex each kind of stimulus comes.
_LEAD_S = {"AP": (0.17, 0.4), "VP": (0.02, 0.17)}
_FEWEST = 3


def stimulus_times(ecg: Recording) -> dict[str, np.ndarray]:
    """Return the seconds of the atrial (`AP`) and ventricular (`VP`) stimuli in these surface leads.

    A stimulus stands far above the noise, and is so narrow that a 7 ms median takes most of it away. Spikes
    that keep no steady distance to their beats are taken for noise.
    """
    rate, beats = ecg.rate, find_beats(ecg.signals, ecg.rate)
    size, height = max(2 * round(0.0035 * rate) - 1, 5), np.zeros(ecg.samples)
    for lead in bridge_gaps(ecg.signals):
        spike = np.abs(lead - median_filter(lead, size))
        swing = maximum_filter1d(lead, 3 * size) - minimum_filter1d(lead, 3 * size)
        height += spike * (spike > np.maximum(swing / 2, max(_SMALLEST_MV, 8 * np.quantile(spike, 0.9))))
    found = find_peaks(height, distance=max(0.05 * rate, 1))[0]
    lead_s = (np.append(beats, np.inf)[np.searchsorted(beats, found)] - found) / rate
    stimuli = {}
    for label, (least, most) in _LEAD_S.items():
        own = (lead_s >= least) & (lead_s < most)
        steady = own.sum() >= _FEWEST and np.median(np.abs(lead_s[own] - np.median(lead_s[own]))) < 0.02
        stimuli[label] = ecg.time[found[own & steady]]
    return stimuli
