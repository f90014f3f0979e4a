"""Relating beats to each other in time. Times are in order."""

import numpy as np

from ecg2ecg.beats.thresholds import THRESHOLDS as T

_SPLIT = 1.3  # Two intervals that add up to less than this many cycles are one, split by an artefact.


def are_early(times: np.ndarray) -> np.ndarray:
    """Return which beats come early, and put the next one off. An artefact between two beats does not.

    Unlike `drawn.premature`, which serves a stream, it may look at the beats that follow.
    """
    if len(times) < 3:
        return np.zeros(len(times), dtype=bool)
    cycle = np.median(times[2:] - times[:-2]) / 2  # In bigeminy too, two intervals make two sinus cycles.
    intervals = np.diff(times, prepend=np.nan, append=np.nan) / cycle
    before, after = intervals[:-1], intervals[1:]
    return (before < T.early) & ~(before + after < _SPLIT)


def count_near(beats: np.ndarray, samples: int, window: float) -> np.ndarray:
    """Return how many of the beats, given as samples, lie in the window around each of so many samples."""
    first, last = np.searchsorted(beats, np.arange(samples) + np.array([[-0.5], [0.5]]) * window)
    return last - first


def nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of `others` for each of `times`."""
    return np.searchsorted((others[:-1] + others[1:]) / 2, times)


def distance(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return how far each of `times` lies from the nearest of `others`."""
    return np.abs(times - others[nearest(times, others)]) if len(others) else np.full(len(times), np.inf)
