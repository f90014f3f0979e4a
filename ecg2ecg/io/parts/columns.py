"""Signal that waits in a scratch file, so that its length takes no memory."""

import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.recording import Annotation, Recording

_IN_MEMORY = 2**18  # bytes, below which no file is made
_PIECE = 2**17  # samples of one channel
Writer = AbstractContextManager[Callable[[Recording], None]]


class Columns:
    """Blocks of `(channels, samples)`, appended once and then read by span. The file goes with the object."""

    def __init__(
        self, blocks: Iterable[np.ndarray] = (), dtype: type = np.float64, folder: Path | None = None
    ) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._dtype: np.dtype = np.dtype(dtype)
        self._folder, self._edges, self.width = folder, [0], 0
        for block in blocks:
            self.append(block)

    @property
    def length(self) -> int:
        return self._edges[-1]

    def append(self, block: np.ndarray) -> None:
        if not block.size:
            return
        self.width = len(block)
        try:
            self._file.seek(self.length * self.width * self._dtype.itemsize)
            self._file.write(np.ascontiguousarray(block, self._dtype).data)
        except OSError as error:
            raise InputError(
                f"Cannot keep a scratch file in {self._folder or tempfile.gettempdir()}: {error.strerror}. "
                f"Make room there{'' if self._folder else ', or set TMPDIR to another folder'}."
            ) from None
        self._edges.append(self.length + block.shape[1])

    def take(self, first: int, last: int, channels: slice = slice(None)) -> np.ndarray:
        """Return samples `first` up to `last` of adjacent channels."""
        low, high, _ = channels.indices(self.width)
        values = np.empty((high - low, last - first), self._dtype)
        at = bisect_right(self._edges, first) - 1
        while (begin := self._edges[at]) < last:
            block = self._block(at, low, high)[:, max(first - begin, 0) : last - begin]
            values[:, max(begin - first, 0) :][:, : block.shape[1]] = block
            at += 1
        return values

    def channel(self, row: int, first: int, last: int) -> np.ndarray:
        return self.take(first, last, slice(row, row + 1))[0]

    def pieces(self, row: int) -> Iterator[np.ndarray]:
        """Yield one channel from start to end."""
        for first in range(0, self.length, _PIECE):
            yield self.channel(row, first, min(first + _PIECE, self.length))

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the blocks as they were appended."""
        return (self._block(at, 0, self.width) for at in range(len(self._edges) - 1))

    def _block(self, at: int, low: int, high: int) -> np.ndarray:
        length, size = self._edges[at + 1] - self._edges[at], self._dtype.itemsize
        self._file.seek((self._edges[at] * self.width + low * length) * size)
        return np.frombuffer(self._file.read((high - low) * length * size), self._dtype).reshape(-1, length)


class Spool:
    """Holds blocks until the end, since an integer format needs each channel's range before its first sample.

    `first` is the first block, for its names, rate and start.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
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
        self.columns.append(values)
        self._low = np.fmin(self._low, np.fmin.reduce(values, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(values, axis=1))
        self.samples += block.samples

    def ranges(self) -> list[tuple[float, float]]:
        """Return the least and the greatest value of each channel; zeros for one that is all gap."""
        return list(zip(np.nan_to_num(self._low).tolist(), np.nan_to_num(self._high).tolist(), strict=True))


@contextmanager
def spooled(path: Path, write: Callable[[Spool, Path], None]) -> Iterator[Callable[[Recording], None]]:
    """Yield a function that appends a block. Once all are there, `write` makes the file from them."""
    with closing(Columns(dtype=np.float32, folder=path.parent)) as columns:
        spool = Spool(columns)
        yield spool.append
        write(spool, path)
