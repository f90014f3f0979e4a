"""Cutting a record into episodes, and counting them."""

import numpy as np
import pandas as pd

from ecg2ecg import Recording

EPISODE_S = 10


def cut(recording: Recording, start: int, stop: float) -> dict[str, Recording]:
    starts = range(start, int(stop) - EPISODE_S + 1, EPISODE_S)
    return {str(first): recording.crop(first, first + EPISODE_S) for first in starts}


def share(marks: pd.Series | np.ndarray) -> str:
    return f"{marks.sum()} of {len(marks)} ({100 * marks.mean():.1f} %)" if len(marks) else "–"
