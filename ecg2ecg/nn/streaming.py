"""Running layers on a signal that is still arriving.

A layer is written once, as a few steps that each state their reach: `local(step, x, past=3, ahead=1)`.
On a tensor, that is just `step(x)`. On a `Signal`, it is another `Signal`, which runs the step when it
is read: over the samples that are new, and their reach. So the state of a step is the tail of its
input, and at the two true ends its own padding applies, as it does to the whole.
"""

import math
import sys
from collections.abc import Callable
from typing import TypeVar

import torch
from torch import Tensor

Step = Callable[..., Tensor]
_FEW = 64  # samples
_PIECE = 2048  # samples, of which a layer of the default networks fills a megabyte


class Signal:
    """Samples along the last axis of a tensor, of which only those are held that a reader may still want.

    This one is fed by `append`. A subclass computes its samples on demand, each of them once.

    Attributes:
        samples: How many it has had so far.
        stop: Its length, once that is known. Reading beyond it gives fewer samples.
    """

    def __init__(self, rate: float) -> None:
        self.rate, self.samples, self.stop = rate, 0, sys.maxsize
        self._held = torch.empty(0)
        self._wanted: dict[Reader, int] = {}

    def append(self, new: Tensor) -> None:
        kept = self.samples - min(self._wanted.values(), default=self.samples)
        self._held = torch.cat([self._held[..., -kept:], new], dim=-1) if kept > 0 else new
        self.samples += new.shape[-1]

    def _compute(self, first: int, last: int) -> Tensor:
        raise IndexError(f"Sample {last - 1} is read, but only {first} have arrived. A reach is understated.")


class Reader:
    """Reads spans of a signal. None may begin before the last one did."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        signal._wanted[self] = 0

    def __call__(self, first: int, last: int) -> Tensor:
        signal = self._signal
        signal._wanted[self], last = first, min(last, signal.stop)
        if last > signal.samples:
            signal.append(signal._compute(signal.samples, last))
        dropped = signal.samples - signal._held.shape[-1]
        if (first, last) == (dropped, signal.samples):
            return signal._held
        return signal._held[..., first - dropped : last - dropped]


Samples = TypeVar("Samples", Tensor, Signal)


def local(
    step: Step,
    *sources: Samples,
    past: int = 0,
    ahead: int = 0,
    rate: float | None = None,
    few: Step | None = None,
) -> Samples:
    """`step(*sources)`, of which each sample depends only on those from `past` before to `ahead` after it.

    The reach counts samples of the first source. So does the result, unless it has another `rate`, which
    is a whole multiple or fraction of that source's. The other sources may be at multiples of it.
    `few` is a quicker `step` for a few samples, which gives only those whose whole reach it was given.
    """
    first = sources[0]
    if isinstance(first, Tensor):
        return step(*sources)  # type: ignore[return-value]
    return _Local(step, sources, past, ahead, rate or first.rate, few)


class _Local(Signal):
    def __init__(
        self, step: Step, sources: tuple[Signal, ...], past: int, ahead: int, rate: float, few: Step | None
    ) -> None:
        super().__init__(rate)
        self._step, self._past, self._ahead, self._stride = step, past, ahead, sources[0].rate / rate
        self._few = few
        self._sources = [(Reader(source), round(source.rate / sources[0].rate)) for source in sources]

    def _compute(self, first: int, last: int) -> Tensor:
        begin = max(int(first * self._stride) - self._past, 0)
        begin -= begin % math.ceil(self._stride)  # A step that thins its input keeps the same samples.
        end = int((last - 1) * self._stride) + self._ahead + 1
        spans = [read(begin * times, end * times) for read, times in self._sources]
        if self._few and last - first == spans[0].shape[-1] - self._past - self._ahead <= _FEW:
            return self._few(*spans)
        result = self._step(*spans)
        skipped = int(begin / self._stride)
        return result[..., first - skipped : last - skipped]


class InPieces(Signal):
    """Reads a long span of `result` in pieces, so that the steps to it work within the processor's cache.

    Those steps begin at `source`, which has the same rate, and see `ahead` samples of its future. The
    source is still computed in one go.
    """

    def __init__(self, result: Signal, source: Signal, ahead: int) -> None:
        super().__init__(result.rate)
        self._read, self._prepare, self._ahead = Reader(result), Reader(source), ahead

    def _compute(self, first: int, last: int) -> Tensor:
        self._prepare(max(first + self._ahead, 0), max(last + self._ahead, 0))
        pieces = [self._read(begin, min(begin + _PIECE, last)) for begin in range(first, last, _PIECE)]
        return torch.cat(pieces, dim=-1) if len(pieces) > 1 else pieces[0]


class Delayed(Signal):
    """A signal with `start` put before it, so that it can be read further than its source has come."""

    def __init__(self, source: Signal, start: Tensor) -> None:
        super().__init__(source.rate)
        self._read, self._delay = Reader(source), start.shape[-1]
        self.append(start)

    def _compute(self, first: int, last: int) -> Tensor:
        return self._read(first - self._delay, last - self._delay)


class Clock(Signal):
    """Each sample is its own index. It tells a step where in the whole its span lies."""

    def _compute(self, first: int, last: int) -> Tensor:
        return torch.arange(first, last)
