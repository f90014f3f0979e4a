"""Doing once what the fits of one recording have in common, such as examining and filtering it.

Within `reusing()`, a function that is marked `@reused` runs once for each set of arguments. Signals are
compared by their content, so callers need not know of each other, and a sweep runs the very code that a
single fit does. Outside the block the mark has no effect. Results are shared, so nobody may change them.
"""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ecg2ecg.recording import Recording

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_MOST_BYTES = 32_000_000  # of signal among the arguments for which one function keeps its results


class _Kept(NamedTuple):
    result: Any
    warned: list[warnings.WarningMessage]
    size: int  # the bytes of signal that it was made from


class _Memory:
    """Keeps each function's results, the most recently used last."""

    def __init__(self) -> None:
        self._results: dict[Callable, dict[Hashable, _Kept]] = defaultdict(dict)
        self._recordings: WeakKeyDictionary[Recording, Hashable] = WeakKeyDictionary()

    def call(self, function: Callable, *args: Any, **kwargs: Any) -> Any:
        results, sizes = self._results[function], [0]
        key = self._key([args, kwargs], sizes)
        if (kept := results.pop(key, None)) is None:
            warned: list[warnings.WarningMessage] = []
            try:
                with warnings.catch_warnings(record=True) as warned:
                    warnings.simplefilter("always")
                    kept = _Kept(function(*args, **kwargs), warned, sum(sizes))
            except Exception:
                _repeat(warned)
                raise
            while results and kept.size + sum(other.size for other in results.values()) > _MOST_BYTES:
                del results[next(iter(results))]
        results[key] = kept
        _repeat(kept.warned)
        return kept.result

    def _key(self, value: Any, sizes: list[int]) -> Hashable:
        """Return what is equal for equal values, and add the bytes of each signal among them to `sizes`."""
        if isinstance(value, Recording):
            sizes.append(value.signals.nbytes)
            if value not in self._recordings:
                self._recordings[value] = self._key(vars(value), [])
            return self._recordings[value]
        if isinstance(value, np.ndarray):
            sizes.append(value.nbytes)
            return value.shape, value.dtype, hashlib.sha256(np.ascontiguousarray(value).data).digest()
        if isinstance(value, dict) or is_dataclass(value):
            return type(value).__name__, self._key(
                [*(value if isinstance(value, dict) else vars(value)).items()], sizes
            )
        return tuple(self._key(item, sizes) for item in value) if isinstance(value, list | tuple) else value


def _repeat(warned: list[warnings.WarningMessage]) -> None:
    for warning in warned:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


_memory: ContextVar[_Memory | None] = ContextVar("memory", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Keep the results of the functions that are `reused`, until the block ends."""
    token = _memory.set(_Memory())
    try:
        yield
    finally:
        _memory.reset(token)


def reused(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function whose result and warnings depend on its arguments alone."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        memory = _memory.get()
        return memory.call(function, *args, **kwargs) if memory else function(*args, **kwargs)

    return call
