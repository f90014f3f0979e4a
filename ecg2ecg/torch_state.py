"""Keeping results apart from global state: torch's random numbers, its default dtype, and switches."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

_Copied = TypeVar("_Copied")
_GLOBAL_GENERATOR = RLock()
_DRAWS = (torch.rand, torch.randn, torch.Tensor.uniform_, torch.Tensor.normal_)


def generator(*keys: int) -> torch.Generator:
    """Return a generator whose numbers depend on `keys` alone, such as a seed and a step."""
    return torch.Generator().manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


@contextmanager
def single_precision() -> Iterator[None]:
    """Make new tensors float32, whatever the caller has made the default."""
    default = torch.get_default_dtype()
    if default == torch.float32:
        yield
        return
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(default)


@contextmanager
def temporarily(owner: object, **values: Any) -> Iterator[None]:
    """Give an object's attributes these values within the block, and their earlier ones after it."""
    earlier = {name: getattr(owner, name) for name in values}
    try:
        for name, value in values.items():
            setattr(owner, name, value)
        yield
    finally:
        for name, value in earlier.items():
            setattr(owner, name, value)


@contextmanager
def forked(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed the global generators for code that takes no other, and put them back. Only `device` is woken."""
    cards = [device.index] if device and device.type == "cuda" else []
    with _GLOBAL_GENERATOR, torch.random.fork_rng(devices=cards):
        for source in (torch.default_generator, *(torch.cuda.default_generators[card] for card in cards)):
            source.manual_seed(seed)
        yield


@contextmanager
def building(seed: int = 0, source: torch.Generator | None = None) -> Iterator[None]:
    """Give new layers float32 weights that depend on `seed` alone, whatever other threads draw.

    Blocks that share a `source` draw from it in turn.
    """
    with forked(seed), single_precision(), _OwnGenerator(source or generator(seed)):
        yield


def detached_copy(module: _Copied) -> _Copied:
    """Return a deep copy, also of a module that has kept a tensor of its last forward pass on itself."""
    with _Detaching():
        return deepcopy(module)


class _Detaching(TorchFunctionMode):
    def __torch_function__(self, func: Callable, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))


class _OwnGenerator(TorchFunctionMode):
    """Unlike the global generator, a mode belongs to one thread."""

    def __init__(self, own: torch.Generator) -> None:
        super().__init__()
        self.own = own

    def __torch_function__(self, func: Callable, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if (func in _DRAWS or "generator" in kwargs) and kwargs.get("generator") is None:
            kwargs = kwargs | {"generator": self.own}
        return func(*args, **kwargs)
