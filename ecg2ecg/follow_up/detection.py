"""Finding the ventricular beats of an episode.

The model's rows are not quite those. It may draw a beat after a pace that did not capture, or take a tall
T wave for one, and where it draws nothing its rows only say that a beat may be missing. So each is checked
against the electrograms.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, percentile_filter
from scipy.signal import find_peaks

from ecg2ecg.dsp.gaps import bridge_gaps
from ecg2ecg.passband import MONITOR
from ecg2ecg.recording import Recording
from ecg2ecg.trust.beat import Beat

_NEAR_S = 0.15  # A row and a deflection that lie closer than this are one beat.

_NOT_DRAWN = ("undrawn", "silent", "gap", "flat")
_REFRACTORY_S, _T_WAVE_S = 0.2, 0.38
# The least steepness of a beat, as a share of a typical one's: where the model drew a beat, where it
# suspects one, and elsewhere.
_IF_DRAWN, _IF_SUSPECTED, _OTHERWISE = 0.25, 0.3, 0.5
_TYPICAL = (0.4, 1.5)  # the range of that typical steepness, as a share of the calibration's
_PROMINENCE = 3  # how many times a beat that the model overlooked must stand above the signal around it
_T_WAVE = 0.55  # of the steepness of its own beat
_STIMULUS_S = 0.012  # A stimulus lasts from this long before its marker to three times as long after.
_EARLY, _COMPENSATORY, _SPLIT = 0.85, 1.25, 1.3  # of the usual interval


def find_beats(rows: Sequence[Beat], activity: np.ndarray, start: float) -> np.ndarray:
    """Return the times of the beats. `activity` is that of `Calibration`, at 128 Hz from the time `start`."""
    height = maximum_filter1d(activity, MONITOR.samples(_NEAR_S))

    def height_at(times: np.ndarray) -> np.ndarray:
        return height.take(np.rint((times - start) * MONITOR.rate).astype(int), mode="clip")

    drawn, novelty = drawn_beats(rows)
    typical = np.clip(np.median(height_at(drawn)), *_TYPICAL) if len(drawn) else 1.0
    # Where in a novel beat the model puts its QRS complex is chance, and would make one shape look like two.
    drawn = np.where(novelty > 1, _centred(drawn, activity, start), drawn)
    drawn = np.sort(drawn[height_at(drawn) > _IF_DRAWN * typical])
    samples = find_peaks(activity, _IF_SUSPECTED * typical, distance=_REFRACTORY_S * MONITOR.rate)[0]
    peaks, floor = start + samples / MONITOR.rate, percentile_filter(activity, 25, MONITOR.rate + 1)[samples]
    suspected = distance(peaks, np.array([row.time for row in rows if row.reason in _NOT_DRAWN])) < _NEAR_S
    plain = activity[samples] > np.maximum(_OTHERWISE * typical, _PROMINENCE * floor)
    undrawn = peaks[(suspected | plain) & (distance(peaks, drawn) > _REFRACTORY_S)]
    times = np.sort(np.concatenate([drawn, _centred(undrawn, activity, start)]))
    return times[~_duplicates_and_t_waves(times, height_at(times), start)]


def without_stimuli(egm: Recording) -> Recording:
    """Bridge the stimulus at each pace marker, which would pass for the beat that it should cause."""
    paces = np.array([time for time, label in egm.annotations if label in ("AP", "VP")])
    stimuli = distance(egm.time - _STIMULUS_S, paces) < 2 * _STIMULUS_S
    return replace(egm, signals=bridge_gaps(np.where(stimuli, np.nan, egm.signals)))


def drawn_beats(rows: Sequence[Beat]) -> np.ndarray:
    """Return `(2, beats)`: the time and the novelty of each beat that the model drew."""
    return np.array([row[:2] for row in rows if row.reason not in _NOT_DRAWN]).reshape(-1, 2).T


def with_overlooked(rows: Sequence[Beat], times: np.ndarray) -> list[Beat]:
    """Return the model's rows, and an `undrawn` one at each of the beats' `times` that has none."""
    overlooked = times[distance(times, np.array([row.time for row in rows])) > _NEAR_S]
    added = [Beat(time, np.nan, "undrawn") for time in overlooked.tolist()]
    return sorted([*rows, *added], key=lambda row: row.time)


def are_early(times: np.ndarray) -> np.ndarray:
    """Return which beats come early, and put the next one off. An artefact between two beats does not."""
    if len(times) < 3:
        return np.zeros(len(times), dtype=bool)
    cycle = np.median(times[2:] - times[:-2]) / 2  # In bigeminy too, two intervals make two sinus cycles.
    intervals = np.diff(times, prepend=np.nan, append=np.nan) / cycle
    before, after = intervals[:-1], intervals[1:]
    # The first beat has no interval before it, so only a compensatory pause shows that it was early.
    before[0] = 2 - after[0] if after[0] > _COMPENSATORY else np.nan
    return (before < _EARLY) & ~(before + after < _SPLIT)


def nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of `others`, which are sorted, for each of `times`."""
    return np.searchsorted((others[:-1] + others[1:]) / 2, times)


def distance(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how far each of `times` lies from the nearest of `others`."""
    return np.abs(times - others[nearest(times, others)]) if len(others) else np.full(len(times), np.inf)


def _centred(times: np.ndarray, activity: np.ndarray, start: float) -> np.ndarray:
    """Move each time to the centroid of the activity around it, which a notch does not unsettle."""
    offsets = np.arange(-MONITOR.samples(_NEAR_S), MONITOR.samples(_NEAR_S) + 1)
    samples = (times - start) * MONITOR.rate
    for _ in range(3):
        around = (np.rint(samples).astype(int)[:, None] + offsets).clip(0, len(activity) - 1)
        weights = activity[around] ** 4 + 1e-12
        samples = (around * weights).sum(axis=1) / weights.sum(axis=1)
    return start + samples / MONITOR.rate


def _duplicates_and_t_waves(times: np.ndarray, heights: np.ndarray, start: float) -> np.ndarray:
    """Return which deflections belong to the beat before: they are part of its QRS complex, or its T wave.

    That beat may lie just before the `start`.
    """
    found = np.zeros(len(times), dtype=bool)
    last_time, last_height = start, np.median(heights) if len(times) else 0
    for index, (time, height) in enumerate(zip(times, heights, strict=True)):
        twice = index > 0 and time - last_time < _NEAR_S
        found[index] = twice or (time - last_time < _T_WAVE_S and height < _T_WAVE * last_height)
        if not found[index]:
            last_time, last_height = time, height
    return found
