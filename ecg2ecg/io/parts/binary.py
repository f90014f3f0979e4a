"""Samples that lie in a file as they would in memory."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError


def interleaved(
    path: Path, dtype: str, channels: int, offset: int = 0
) -> tuple[int, Callable[[int, int], np.ndarray]]:
    """Return how many whole frames follow `offset`, and a function that reads a span of them."""
    size = channels * np.dtype(dtype).itemsize

    def load(first: int, last: int) -> np.ndarray:
        values = np.fromfile(path, dtype, (last - first) * channels, offset=offset + first * size)
        if len(values) < (last - first) * channels:
            raise InputError(f"{path.name} has become shorter since it was opened. Try again.")
        return values.reshape(-1, channels).T

    return max(path.stat().st_size - offset, 0) // size, load
