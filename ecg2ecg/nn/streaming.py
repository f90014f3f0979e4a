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
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

Step = Callable[..., Tensor]
_FEW = 64  # samples
_ROOM = 32  # for so many more appends of a few samples, so that each need not copy all that is held
_PIECE = 4096  # samples, of which a layer of the default networks fills a megabyte on each of two cores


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
        self._held_from = self._held_to = 0  # the samples that it has places for, which may not all be filled
        # The first sample that each reader may still want. One that nothing refers to holds no sample back.
        self._wanted: WeakKeyDictionary[Reader, int] = WeakKeyDictionary()

    def append(self, new: Tensor) -> None:
        count, used = new.shape[-1], self.samples - self._held_from
        if 0 < count <= self._held_to - self.samples:
            self._held.narrow(-1, used, count).copy_(new)
        elif (wanted := min(self._wanted.values(), default=self.samples)) < self.samples:
            room = [new.new_empty(*new.shape[:-1], _ROOM * count)] if count <= _FEW else []
            self._held = torch.cat([self._held[..., wanted - self._held_from : used], new, *room], dim=-1)
            self._held_from, self._held_to = wanted, wanted + self._held.shape[-1]
        else:
            self._held, self._held_from, self._held_to = new, self.samples, self.samples + count
        self.samples += count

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
            last = min(last, signal.samples)  # Its source may have ended.
        if first == signal._held_from and last == signal._held_to:
            return signal._held
        return signal._held[..., first - signal._held_from : last - signal._held_from]


Samples = TypeVar("Samples", Tensor, Signal)


def local(
    step: Step,
    *sources: Samples,
    past: int = 0,
    ahead: int = 0,
    rate: float | None = None,
    few: Step | None = None,
) -> Samples:
    """Return `step(*sources)`, on tensors at once and on a `Signal` when it is read.

    Each sample may depend only on those from `past` before to `ahead` after it.
    That reach counts samples of the first source. So does the result, unless it has another `rate`, which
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
        stride = self._stride
        begin = max(int(first * stride) - self._past, 0)
        if stride > 1:
            begin -= begin % math.ceil(stride)  # A step that thins its input keeps the same samples.
        end = int((last - 1) * stride) + self._ahead + 1
        spans = [read(begin * times, end * times) for read, times in self._sources]
        if self._few and last - first == spans[0].shape[-1] - self._past - self._ahead <= _FEW:
            return self._few(*spans)
        result, skipped = self._step(*spans), int(begin / stride)
        if first == skipped and last - first == result.shape[-1]:
            return result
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
        if last - first <= _PIECE:
            return self._read(first, last)
        starts = range(first, last, _PIECE)
        return torch.cat([self._read(begin, min(begin + _PIECE, last)) for begin in starts], dim=-1)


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
