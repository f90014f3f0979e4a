"""Integer formats need each channel's range before its first sample, so blocks wait on disk until the end."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

import numpy as np

from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.recording import Annotation, Recording

Writer = AbstractContextManager[Callable[[Recording], None]]


class Spool:
    """Blocks of signal in a scratch file. `first` is the first block, for its names, rate and start."""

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
        """The least and the greatest value of each channel; zeros for one that is all gap."""
        return list(zip(np.nan_to_num(self._low).tolist(), np.nan_to_num(self._high).tolist(), strict=True))


@contextmanager
def spooled(path: Path, write: Callable[[Spool, Path], None]) -> Iterator[Callable[[Recording], None]]:
    """Yield a function that appends a block. Once all are there, `write` makes the file from them."""
    with closing(Columns(dtype=np.float32, folder=path.parent)) as columns:
        spool = Spool(columns)
        yield spool.append
        write(spool, path)
