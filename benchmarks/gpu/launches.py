"""Count the kernel launches and the waits for the host in a training step, on a pretended GPU."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from lightning import Callback
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

import ecg2ecg
from benchmarks.processes import RELEASE, unpacked_release
from ecg2ecg.study.sweep import run_sweep
from tests.support.pretend_cuda import Cards, card_of, tensors

_SWEEP_STEPS = 12
# Like views, these only allocate, describe or read a tensor.
_NO_KERNEL = ("empty", "new_empty", "_unsafe_view", "_local_scalar_dense", "lift_fresh", "_record_function")


class TwoLayers(nn.Sequential):
    """A network such as a user might bring."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__(
            nn.Conv1d(in_channels, 16, 9, padding=4), nn.GELU(), nn.Conv1d(16, out_channels, 9, padding=4)
        )


# The settings of each fit, and the steps that are counted. These make up one whole cycle: a validation
# comes after 25 steps by gradient, and an update of γ after 4 by Levenberg-Marquardt.
FITS: dict[str, tuple[dict[str, Any], range]] = {
    "`tcn`, 4 members": ({"model": "tcn"}, range(1, 26)),
    "a user's two layers, 4 members": ({"model": TwoLayers}, range(1, 26)),
    "`tdnn_direct` and its twin": ({"model": "tdnn_direct", "tolerance": 0.0}, range(1, 5)),
    "the same by `optimizer=adamw`": ({"model": "tdnn_direct", "optimizer": "adamw"}, range(1, 26)),
}


class Operators(TorchDispatchMode):
    """Counts the operators that do work, on any device, those of the backward pass included."""

    count = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not (func.is_view or func.__name__.startswith(_NO_KERNEL))
        return func(*args, **(kwargs or {}))


class CountingCard(Cards):
    """Counts the operators of each call that touches the card. A blocking upload is a wait too."""

    def __init__(self) -> None:
        super().__init__()
        self.operators, self.launches = Operators(), 0

    def __torch_function__(self, func: Callable, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        before, name = self.operators.count, getattr(func, "__name__", "")
        reads_card = _on_card((args, kwargs))
        result = super().__torch_function__(func, types, args, kwargs)
        if reads_card or _on_card(result):
            self.launches += self.operators.count - before
            uploads = name in ("to", "cuda", "tensor", "as_tensor") and not _on_card(args[0])
            self.waits += uploads and not (kwargs or {}).get("non_blocking")
        return result


class Tally(Callback):
    """Notes the card's counts as each step begins."""

    def __init__(self, card: CountingCard) -> None:
        self.card = card
        self.totals: list[Tensor] = []

    def on_train_batch_start(self, *_: Any) -> None:
        self.totals.append(torch.tensor([self.card.launches, self.card.waits]))


def _on_card(value: Any) -> bool:
    return any(card_of(tensor) is not None for tensor in tensors(value))


def counts() -> dict[str, list[float]]:
    """Return the mean launches and waits for a step of each kind of fit."""
    patient, found = ecg2ecg.simulate("sinus", duration=12), {}
    for name, (settings, steps) in FITS.items():
        card = CountingCard()
        tally, trainer = Tally(card), {"accelerator": "gpu", "max_steps": steps.stop + 1}
        with card.installed(), card.operators, warnings.catch_warnings(action="ignore"):
            ecg2ecg.fit(patient, ["BIPOA", "BIPOVD"], trainer=trainer, callbacks=[tally], **settings)
        found[name] = ((tally.totals[steps.stop] - tally.totals[steps.start]) / len(steps)).tolist()
    return found | {"`tdnn_indirect` in a sweep of 10 pairs × 3 seeds": _sweep_counts()}


def _sweep_counts() -> list[float]:
    """Return all the launches and waits of a sweep, its setting up included, for each step of each fit."""
    grid = ["data=simulated", "data.patients=1", "data.duration_s=20", "electrodes=subsets", "seed=0,1,2"]
    grid += [
        "model=tdnn_indirect",
        "model.hidden=10",
        "model.tolerance=0",
        f"model.iterations={_SWEEP_STEPS}",
    ]
    card, inputs = CountingCard(), ["BIPOA", "BIPOVD", "DISTVG", "COIL1", "COIL2"]
    with tempfile.TemporaryDirectory() as out, card.installed(), card.operators:
        rows = run_sweep([], out, grid, inputs=inputs)
    assert list(rows.device) == ["cuda:0"] * 30
    return [count / (len(rows) * _SWEEP_STEPS) for count in (card.launches, card.waits)]


def released_counts() -> dict[str, list[float]]:
    """Return the same for the released package, which is taken from git and run in another process."""
    with tempfile.TemporaryDirectory() as scratch:
        program = (
            f"import json, sys; sys.path.insert(0, {str(unpacked_release(Path(scratch, 'source')))!r}); "
            "from benchmarks.gpu.launches import counts; print(json.dumps(counts()))"
        )
        return json.loads(subprocess.check_output([sys.executable, "-c", program]))


if __name__ == "__main__":
    from experiments.studies import markdown, rewrite  # The released package lacks what this imports.

    then, now = released_counts(), counts()
    rows = [(name, then[name][0], now[name][0], then[name][1], now[name][1]) for name in now]
    columns = ["fit", f"launches at {RELEASE}", "launches", f"waits at {RELEASE}", "waits"]
    rewrite(__file__, [markdown(pd.DataFrame(rows, columns=columns))])
