"""Integer formats need each channel's range before its first sample, so blocks wait on disk until the end."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ecg2ecg.recording import Annotation, Recording


class Spool:
    """Blocks of signal in a scratch file. `first` is the first block, for its names, rate and start."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lengths: list[int] = []
        self._low = self._high = np.array(np.nan)
        self.annotations: list[Annotation] = []
        self.samples = 0

    def append(self, block: Recording) -> None:
        self.annotations += block.annotations
        if not block.samples:
            return
        if not self.samples:
            self.first = block
        values = block.signals.astype(np.float32, order="C")
        self._file.write(values.data)
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=1))
        self._lengths.append(block.samples)
        self.samples += block.samples

    def ranges(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each channel; zeros for one that is all gap."""
        return list(zip(np.nan_to_num(self._low).tolist(), np.nan_to_num(self._high).tolist(), strict=True))

    def blocks(self) -> Iterator[np.ndarray]:
        self._file.seek(0)
        channels = len(self.first.names)
        for length in self._lengths:
            yield np.frombuffer(self._file.read(4 * channels * length), np.float32).reshape(channels, length)


@contextmanager
def open_spool(folder: Path) -> Iterator[Spool]:
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)
