"""Samples that lie in a file, one of each channel after another, so that their length takes no memory."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.recording import Annotation, Recording

_IN_MEMORY = 2**18  # bytes, below which no scratch file is made
_BLOCK = 2**16  # values
Writer = AbstractContextManager[Callable[[Recording], None]]


def interleaved(
    path: Path, dtype: str, channels: int, offset: int = 0
) -> tuple[int, Callable[[int, int], np.ndarray]]:
    """Return how many whole frames follow `offset` in a file, and a function that reads a span of them."""
    size = channels * np.dtype(dtype).itemsize

    def load(first: int, last: int) -> np.ndarray:
        values = np.fromfile(path, dtype, (last - first) * channels, offset=offset + first * size)
        if len(values) < (last - first) * channels:
            raise InputError(f"{path.name} has become shorter since it was opened. Try again.")
        return values.reshape(-1, channels).T

    return max(path.stat().st_size - offset, 0) // size, load


class Columns:
    """Blocks of `(channels, samples)` in a scratch file, which is deleted with the object."""

    def __init__(
        self, blocks: Iterable[np.ndarray] = (), dtype: type = np.float64, folder: Path | None = None
    ) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._dtype, self._folder = dtype, folder
        self.width = self.length = 0
        for block in blocks:
            self.append(block)

    def append(self, block: np.ndarray) -> None:
        if not block.size:
            return
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(block.T, self._dtype).data)
        except OSError as error:
            raise InputError(
                f"Cannot keep a scratch file in {self._folder or tempfile.gettempdir()}: {error.strerror}. "
                f"Make room there{'' if self._folder else ', or set TMPDIR to another folder'}."
            ) from None
        self.width, self.length = len(block), self.length + block.shape[1]

    def take(self, first: int, last: int) -> np.ndarray:
        """Return samples `first` up to `last`, or up to the end."""
        size = self.width * np.dtype(self._dtype).itemsize
        self._file.seek(first * size)
        return np.frombuffer(self._file.read((last - first) * size), self._dtype).reshape(-1, self.width).T

    def blocks(self, multiple: int = 1) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first sample and the signal of each block. All but the last have a `multiple` length."""
        step = max(_BLOCK // max(self.width, 1) // multiple, 1) * multiple
        return ((first, self.take(first, first + step)) for first in range(0, self.length, step))


class Spool(Columns):
    """Holds a recording until its end, since an integer format needs each channel's range at its start.

    `first` is the first block, for its names, rate and start.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(dtype=np.float32, folder=folder)
        self._low = self._high = np.array(np.nan)
        self.annotations: list[Annotation] = []

    def add(self, block: Recording) -> None:
        self.annotations += block.annotations
        if not self.length:
            self.first = block
        self.append(values := block.signals.astype(np.float32, order="C"))
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=1, initial=np.nan))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=1, initial=np.nan))

    def ranges(self) -> list[tuple[float, float]]:
        """Return the least and the greatest value of each channel; zeros for one that is all gap."""
        return list(zip(np.nan_to_num(self._low).tolist(), np.nan_to_num(self._high).tolist(), strict=True))


@contextmanager
def spooled(path: Path, write: Callable[[Spool, Path], None]) -> Iterator[Callable[[Recording], None]]:
    """Yield a function that appends a block. Once all are there, `write` makes the file from them."""
    with closing(Spool(path.parent)) as spool:
        yield spool.add
        write(spool, path)
