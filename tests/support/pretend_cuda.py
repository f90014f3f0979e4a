"""CUDA cards for a machine that has none.

Tensors stay on the CPU, and a mark on their storage says on which card they pretend to be. They report
that device, obey CUDA's rules on mixing, and count each wait for the host. torch.cuda answers as a
driver would, so ecg2ecg and Lightning run the code that they run on a real card. This shows where
tensors are. It says nothing of kernels, autocast, memory or speed.
"""

from collections import defaultdict
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# The host waits for these, to read a value, to learn a size, or to check for an error.
WAITING = {
    *("item", "tolist", "__bool__", "__float__", "__int__", "__index__", "__format__", "equal", "allclose"),
    *("nonzero", "unique", "masked_select", "bincount"),
    *(f"linalg_{name}" for name in ("cholesky", "solve", "inv", "eigh", "svd", "lstsq", "pinv")),
}
# CUDA has no deterministic kernel for these, as the docs of `use_deterministic_algorithms` say.
UNORDERED = {"kthvalue", "histc", "put_", "bincount"}
MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "_parse_to"}
CONVOLUTIONS = (torch.conv1d, torch.conv2d)


def tensors(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple | dict):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from tensors(inner)


def card_of(tensor):
    return getattr(tensor.untyped_storage(), "card", None)


def card_named(device):
    device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    return (device.index or 0) if device.type == "cuda" else None


def device_of(card):
    return torch.device("cpu") if card is None else torch.device("cuda", card)


def placed(result, card):
    for tensor in tensors(result) if card is not None else ():
        tensor.untyped_storage().card = card
    return result


def rounded_as_tf32(tensor):
    fraction, exponent = torch.frexp(tensor.detach())
    return tensor + (torch.ldexp((fraction * 2048).round() / 2048, exponent) - tensor.detach())


class Cards(TorchFunctionMode):
    """With a `fault`, the cards can be counted, but CUDA raises that as it starts.

    They report `free` bytes of memory, and run out of it at a tensor of over `largest` bytes.
    """

    def __init__(self, count=1, fault=None, tf32=False, free=16e9, largest=16e9):
        super().__init__()
        self.count, self.fault, self.tf32, self.free, self.largest = count, fault, tf32, free, largest
        self.started, self.operations, self.waits = False, defaultdict(int), 0

    def start(self, *_):
        self.started = True
        if self.fault:
            raise RuntimeError(self.fault)

    @contextmanager
    def installed(self):
        answers = {
            "is_available": lambda: True,
            "device_count": lambda: self.count,
            "current_device": lambda: self.start() or 0,
            "get_device_capability": lambda _=None: self.start() or (7, 5),
            "mem_get_info": lambda _=None: self.start() or (self.free, self.free),
            "get_rng_state": lambda _=None: self.start() or torch.zeros(1, dtype=torch.uint8),
            "get_rng_state_all": lambda: self.start() or [],
            "set_rng_state_all": lambda states: None,
            "default_generators": [torch.Generator() for _ in range(self.count)],
        }
        for name in ("is_current_stream_capturing", "set_rng_state", "set_device", "init"):
            answers[name] = lambda *_: self.start()  # One each, or torch._dynamo fails to import.
        with ExitStack() as stack, self:
            for name, answer in answers.items():
                stack.enter_context(patch.object(torch.cuda, name, answer))
            stack.enter_context(patch.object(torch.backends.cudnn, "is_acceptable", lambda _: False))
            yield self

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__":
            return self.attribute(func, args[0])
        if name in ("to", "cpu", "cuda"):
            return self.move(name, *args, **kwargs)
        if name in MAY_MIX or name == "__set__":
            self.waits += name == "copy_" and card_of(args[0]) is None and card_of(args[1]) is not None
            return func(*args, **kwargs)
        card = self.common_card(name, args, kwargs)
        if kwargs.get("device") is not None:
            card, kwargs["device"] = card_named(kwargs["device"]), "cpu"
            if (
                name in ("as_tensor", "asarray") and card is not None
            ):  # It must not share the caller's memory.
                func = lambda *a, make=func, **k: make(*a, **k).clone()  # noqa: E731
        if card is None:
            return func(*args, **kwargs)
        self.start()
        if name in ("numpy", "__array__") and not kwargs.get("force"):
            raise TypeError(f"A tensor on cuda:{card} cannot become an array")
        if kwargs.get("generator") is not None:
            raise RuntimeError(f"{name} on cuda:{card} was given a generator of the CPU")
        along_an_axis = name in ("median", "nanmedian") and (len(args) > 1 or "dim" in kwargs)
        if (name in UNORDERED or along_an_axis) and torch.are_deterministic_algorithms_enabled():
            raise RuntimeError(f"{name} on cuda:{card} does not have a deterministic implementation")
        self.operations[card] += 1
        self.waits += name in WAITING or (name.endswith("etitem__") and self.waits_to_index(args[1]))
        if self.tf32 and func in CONVOLUTIONS and torch.backends.cudnn.enabled:
            args = (*map(rounded_as_tf32, args[:2]), *args[2:])
        result = func(*args, **kwargs)
        if any(tensor.untyped_storage().nbytes() > self.largest for tensor in tensors(result)):
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return placed(result, card)

    def attribute(self, getter, tensor):
        card, name = card_of(tensor), getattr(getter.__self__, "__name__", "")
        own = {"device": device_of(card), "is_cuda": card is not None, "is_cpu": card is None}
        return own[name] if name in own else placed(getter(tensor), card)

    def move(self, name, tensor, *args, **kwargs):
        source = target = card_of(tensor)
        dtype = kwargs.get("dtype")
        for argument in ({"cpu": "cpu", "cuda": "cuda"}.get(name), *args, kwargs.get("device")):
            if isinstance(argument, Tensor):
                target, dtype = card_of(argument), argument.dtype
            elif isinstance(argument, torch.dtype):
                dtype = argument
            elif argument is not None and not isinstance(argument, bool):
                target = card_named(argument)
        self.waits += source is not None and target is None
        if target is not None:
            self.start()
        copy = kwargs.get("copy", False) or target != source
        layout = kwargs.get("memory_format", torch.preserve_format)
        return placed(tensor.to(dtype or tensor.dtype, copy=copy, memory_format=layout), target)

    def common_card(self, name, args, kwargs):
        """A single number on the CPU goes with any card, and so does an index."""
        every = list(tensors((args, kwargs)))
        cards = {card_of(tensor) for tensor in every} - {None}
        if not cards:
            return None
        if name.endswith("etitem__"):
            indices = [index for index in tensors(args[1]) if index.dim()]
            if card_of(args[0]) is None and not any(card_of(index) is not None for index in indices):
                self.waits += 1
                return None
            every = [args[0], *(tensors(args[2:]) if indices else ())]
        written = name.endswith("_") and not name.endswith("__") and every[0]
        for tensor in every:
            if card_of(tensor) is None and (tensor.dim() or tensor is written or name in ("cat", "stack")):
                cards.add(None)
        if len(cards) > 1:
            raise RuntimeError(f"{name} mixes {' and '.join(sorted(str(device_of(card)) for card in cards))}")
        return cards.pop()

    def waits_to_index(self, index):
        """A mask must be counted, and a single position read."""
        return any(
            card_of(one) is not None and (one.dtype == torch.bool or not one.dim()) for one in tensors(index)
        )
