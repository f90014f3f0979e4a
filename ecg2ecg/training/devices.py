"""Where a fit runs: the CPU, or one CUDA card. Apple's GPUs lack float64, which the solvers need."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import torch

from ecg2ecg.errors import InputError, warn
from ecg2ecg.settings.schema import FitSettings, named_cards
from ecg2ecg.torch_state import temporarily

_CPU = torch.device("cpu")


class CardFull(InputError):
    """A card ran out of memory."""


def choose_device(settings: FitSettings, card: int | None = None) -> torch.device:
    """Return the device of a fit. `card` is the GPU that a sweep has given to this worker.

    `auto` keeps a closed form on the CPU, which solves it before a card has started. It also falls back to
    the CPU, with a warning, if a card cannot be used.
    """
    accelerator, named = settings.trainer["accelerator"], named_cards(settings.trainer.get("devices"))
    cards = named if card is None else [card]
    if len(cards) > 1:
        raise InputError(f"trainer.devices is {cards}. A fit runs on one card: choose it as in [{cards[0]}].")
    if accelerator == "cpu" and named:
        raise InputError("trainer=cpu uses no card, so nothing reads trainer.devices. Leave out either.")
    if not gains_from_a_card(settings):
        return _CPU
    device = torch.device("cuda", cards[0] if cards else 0)
    present, fault = _try_out(device)
    if not fault:
        return device
    if insists_on_a_card(settings):
        raise InputError(f"A GPU was asked for, but {fault}. Mend that, or use trainer=cpu.")
    if present:
        warn(f"The fit runs on the CPU, as {fault}. trainer=cpu silences this.")
    return _CPU


def insists_on_a_card(settings: FitSettings) -> bool:
    """Return whether the user asked for a GPU, by `trainer=gpu` or by naming one."""
    trainer = settings.trainer
    return trainer["accelerator"] not in ("auto", "cpu") or bool(named_cards(trainer.get("devices")))


def gains_from_a_card(settings: FitSettings) -> bool:
    """Return whether the fit is to run on a GPU, if there is one."""
    trained = settings.trainer["accelerator"] == "auto" and settings.model.solver != "closed_form"
    return trained or insists_on_a_card(settings)


def on_the_cpu(settings: FitSettings) -> FitSettings:
    return replace(settings, trainer=settings.trainer | {"accelerator": "cpu"})


def is_out_of_memory(error: RuntimeError) -> bool:
    """Return whether the card is full. cuBLAS and cuDNN say so in errors of their own."""
    return isinstance(error, torch.OutOfMemoryError) or any(
        words in str(error) for words in ("CUDA error: out of memory", "_STATUS_ALLOC_FAILED")
    )


def free_bytes(device: torch.device) -> float:
    """Return the card's free memory, with what torch has cached. It is infinite if the driver is silent."""
    with suppress(RuntimeError, AssertionError):
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return math.inf


@contextmanager
def running_on(device: torch.device) -> Iterator[None]:
    """Have cuDNN give one model for one seed, and say what to lower if the card runs out of memory.

    A Trainer's `deterministic` and `benchmark` hold within the block, and are undone after it.
    """
    strict = torch.are_deterministic_algorithms_enabled()
    lenient = torch.is_deterministic_algorithms_warn_only_enabled()
    try:
        with temporarily(torch.backends.cudnn, deterministic=True, benchmark=False):
            yield
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        raise CardFull(
            f"{device} ran out of memory. Lower model.batch_size or model.max_samples, whichever the model "
            "has, or in a sweep sweep.workers_per_gpu; or use trainer=cpu."
        ) from error
    finally:
        if torch.are_deterministic_algorithms_enabled() != strict:
            torch.use_deterministic_algorithms(strict, warn_only=lenient)


def _try_out(device: torch.device) -> tuple[bool, str]:
    """Return whether there is any card, and what keeps this one from working.

    Once Lightning is imported, `is_available` only counts cards. A driver or a card that is too old
    for this torch shows when CUDA starts, or at the first kernel.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
    if not available:
        hint = "" if torch.version.cuda else ", being a build without CUDA"
        return bool(caught), _failure(caught[0].message) if caught else f"torch finds no CUDA GPU{hint}"
    if device.index >= (count := torch.cuda.device_count()):
        return True, f"there is no card {device.index}: torch finds {count}, counted from 0"
    try:
        torch.cuda.init()
        torch.ones(1, device=device).add(1).item()
    except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
        return True, _failure(error)
    return True, ""


def _failure(error: object) -> str:
    first_sentence = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
    return f"CUDA does not start ({first_sentence})"
