"""Where a fit runs: the CPU, or one CUDA card. Apple's GPUs lack float64, which the solvers need."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Trainer

from ecg2ecg.errors import InputError, warn
from ecg2ecg.settings.schema import named_cards

_CPU = torch.device("cpu")


def choose_device(accelerator: str, devices: Any = None) -> torch.device:
    """Return the device. `auto` falls back to the CPU, with a warning if a card cannot be used."""
    cards = named_cards(devices)
    if len(cards) > 1:
        raise InputError(f"trainer.devices is {cards}. A fit runs on one card: choose it as in [{cards[0]}].")
    if accelerator == "cpu":
        if cards:
            raise InputError("trainer=cpu uses no card, so nothing reads trainer.devices. Leave out either.")
        return _CPU
    device = torch.device("cuda", cards[0] if cards else 0)
    present, fault = _try_out(device)
    if not fault:
        return device
    if accelerator != "auto" or cards:
        raise InputError(f"A GPU was asked for, but {fault}. Mend that, or use trainer=cpu.")
    if present:
        warn(f"The fit runs on the CPU, as {fault}. trainer=cpu silences this.")
    return _CPU


@contextmanager
def running_on(device: torch.device) -> Iterator[None]:
    """Turn a card that runs out of memory into an error that says what to lower."""
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(
            f"{device} ran out of memory. Lower model.batch_size or model.hidden, or in a sweep "
            "sweep.workers_per_gpu; or use trainer=cpu."
        ) from error


class CpuTrainer(Trainer):
    """A Trainer that never starts CUDA, which costs memory on a good card and fails on a bad one.

    Wherever they count a card, Lightning saves its random state around the sanity check, and torch's
    optimizers ask it whether a graph is being captured. Neither has a public switch. If these private names
    change, the fit still runs, but starts CUDA.
    """

    def _run_stage(self) -> Any:
        for optimizer in self.optimizers:
            for kind in ("cuda", "accelerator"):
                setattr(optimizer, f"_{kind}_graph_capture_health_check", lambda: None)
        if not self.training or self.num_sanity_val_steps or self._detect_anomaly:
            return super()._run_stage()
        self.lightning_module.zero_grad()
        return self.fit_loop.run()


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
