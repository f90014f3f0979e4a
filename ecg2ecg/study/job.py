"""One fit of a sweep: what identifies it, how a worker does it, and the file that it leaves."""

import hashlib
import json
import pickle
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.dsp.quality import default_targets
from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.evaluation.scores import evaluate
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording
from ecg2ecg.study.electrodes import Lacking, forward_selection, require
from ecg2ecg.training.channels import choose_inputs
from ecg2ecg.training.recipe import Recipe

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """Everything that a result depends on.

    Attributes:
        signal: The recording's `fingerprint`.
        greedy: How many of the inputs to keep by forward selection, if not all.
    """

    signal: str
    recipe: Recipe
    split: Split
    inputs: list[str] | None
    targets: list[str] | None
    greedy: int | None = None

    @cached_property
    def name(self) -> str:
        return hashlib.sha256(f"{self!r} {_code()}".encode()).hexdigest()[:20]

    def outcome(self, folder: Path) -> Outcome | None:
        """What a worker left in `folder`, if it is there and whole."""
        try:
            outcome = json.loads((folder / f"{self.name}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return outcome if isinstance(outcome, dict) and "status" in outcome else None

    def finished(self, folder: Path) -> bool:
        """A job that failed is tried again, since its cause may have gone."""
        outcome = self.outcome(folder)
        return outcome is not None and outcome["status"] != "failed"

    def run(self, staging: Path, folder: Path) -> None:
        """Fit the recording that `stage` put into `staging`, and leave the outcome in `folder`."""
        recording = pickle.loads((staging / self.signal).read_bytes())
        with noted() as outcome, _one_thread():
            outcome |= self._fit(recording)
        with staged_file(folder / f"{self.name}.json") as staged:
            staged.write_text(json.dumps(outcome), encoding="utf-8")

    def _fit(self, recording: Recording) -> Outcome:
        from ecg2ecg.training.fitting import fit_model  # Only workers pay for importing Lightning.

        leads = self.targets or default_targets(recording, self.inputs or [])
        training, test = self.split.apply(recording, leads, self.recipe.receptive_s())

        def fit(inputs: list[str] | None) -> Model:
            return fit_model(training, self.recipe, inputs=inputs, targets=self.targets).model

        if self.inputs:
            require(self.inputs, choose_inputs(training, self.inputs), "It has no usable signal in {}.")
        began = time.perf_counter()
        if self.inputs and self.greedy:
            model = forward_selection(self.inputs, self.greedy, fit)
        else:
            model = fit(self.inputs)
        fit_s = time.perf_counter() - began
        return evaluate(model, test).as_dict() | {
            "validation": model.correlation,
            "inputs": model.inputs,
            "electrode_count": len(model.inputs),
            "fit_s": round(fit_s, 4),
            "trained_until": training.stop,
        }


@contextmanager
def noted() -> Iterator[Outcome]:
    """Yield an outcome that takes the block's warnings, and its error instead of raising it."""
    outcome: Outcome = {"status": "ok", "version": __version__}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield outcome
        except InputError as error:
            outcome |= {"status": "skipped" if isinstance(error, Lacking) else "failed", "cause": str(error)}
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            outcome |= {"status": "failed", "cause": cause, "traceback": traceback.format_exc()}
    outcome["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))


def fingerprint(recording: Recording) -> str:
    """A digest of all that was read, so that neither a file's name nor its date matters."""
    digest = hashlib.sha256(np.ascontiguousarray(recording.signals).data)
    digest.update(repr({**vars(recording), "signals": None}).encode())
    return digest.hexdigest()[:20]


def stage(recording: Recording, signal: str, staging: Path) -> None:
    """Keep a parsed recording where the workers find it."""
    with staged_file(staging / signal) as staged, staged.open("wb") as file:
        pickle.dump(recording, file, protocol=5)


@cache
def _code() -> str:
    """A digest of the source that a fit runs. In a checkout, that changes while the version does not."""
    package = Path(__file__).parents[1]
    files = [file for file in package.rglob("*.py") if file.parent.name not in ("cli", "report", "study")]
    files += [Path(__file__), Path(__file__).with_name("electrodes.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Workers then share the cores without a fight, and sums are taken in one order under every launcher."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
