"""One fit of a sweep: what identifies it, how a worker does it, and the files that it leaves."""

import hashlib
import json
import pickle
import shutil
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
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
from ecg2ecg.settings.code_digest import code_digest, forget_edited
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.study.analysis.fit_details import fit_details
from ecg2ecg.study.analysis.influence import input_influence
from ecg2ecg.study.electrodes import Lacking, forward_selection, require
from ecg2ecg.study.results import JOBS, NUMBERS
from ecg2ecg.training.channels import choose_inputs

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """Its repr holds everything that a result depends on.

    Attributes:
        signal: What `stage` named the recording that is scored.
        others: The same for the recordings that are fitted, under `LeaveOneOut`.
        code: The settings' `code_digest`.
        greedy: How many of the inputs to keep by forward selection, if not all.
        keep: Whether to save the model.
    """

    signal: str
    others: tuple[str, ...]
    settings: FitSettings
    code: str
    inputs: list[str] | None
    targets: list[str] | None
    greedy: int | None = None
    keep: bool = field(default=False, repr=False)

    @cached_property
    def name(self) -> str:
        """Neither the order of the keys nor the choice of a card matters."""
        trainer = {key: value for key, value in self.settings.trainer.items() if key != "devices"}
        settings = json.dumps(replace(self.settings, trainer=trainer).to_dict(), sort_keys=True, default=repr)
        return hashlib.sha256(repr(replace(self, settings=settings)).encode()).hexdigest()[:20]  # type: ignore[arg-type]

    @property
    def model_file(self) -> str:
        return f"models/{self.name}.safetensors"

    def file(self, out: Path) -> Path:
        return out / JOBS / f"{self.name}.json"

    def outcome(self, out: Path) -> Outcome | None:
        """Return what a worker left in `out`, if it is there and whole."""
        try:
            outcome = json.loads(self.file(out).read_bytes())
            if outcome["status"] == "ok":
                whole = all(isinstance(outcome[name], int | float | None) for name in NUMBERS)
                whole &= not self.keep or (out / self.model_file).is_file()
            else:
                whole = outcome["status"] in ("failed", "skipped") and isinstance(outcome["cause"], str)
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return outcome if whole else None

    def spans(self, staging: Path) -> tuple[list[Recording], Recording]:
        """What is fitted, and what is scored."""
        recording, *others = (
            pickle.loads((staging / name).read_bytes()) for name in (self.signal, *self.others)
        )
        if not isinstance(split := self.settings.split, Split):
            return others, recording
        leads = self.targets or default_targets(recording, self.inputs or [])
        training, test = split.apply(recording, leads, self.settings.receptive_s())
        return [training], test

    def run(self, staging: Path, out: Path, card: int | None) -> None:
        """Leave the outcome in `out`. `card` is the GPU that this worker was given."""
        (staging / self.signal).stat()  # If the sweep has ended and taken it away, the task ends too.
        with noted() as outcome, _one_thread():
            forget_edited()
            if code_digest(self.settings) != self.code:
                raise InputError(
                    "The code has changed since the sweep began, or differs on this node. Run it again."
                )
            self._fit(staging, out, card, outcome)
        with staged_file(self.file(out)) as staged:
            staged.write_text(json.dumps(outcome), encoding="utf-8")

    def _fit(self, staging: Path, out: Path, card: int | None, outcome: Outcome) -> None:
        from ecg2ecg.training.fitting import fit_model  # Only workers pay for importing Lightning.

        settings, logs = self.settings, out / "logs" / self.name
        if card is not None and settings.trainer["accelerator"] != "cpu":
            settings = replace(settings, trainer=settings.trainer | {"devices": [card]})
        training, test = self.spans(staging)
        shutil.rmtree(logs, ignore_errors=True)
        numbers = count(1)

        def fit(inputs: list[str] | None) -> Model:
            folder = logs / str(next(numbers)) if self.greedy else logs
            done = fit_model(
                training if self.others else training[0],
                settings,
                inputs=inputs,
                targets=self.targets,
                folder=folder,
            )
            outcome["device"] = done.device
            return done.model

        if self.inputs:
            usable = [name for part in training for name in choose_inputs(part, self.inputs)]
            require(self.inputs, usable, "It has no usable signal in {}.")
        began = time.perf_counter()
        if self.inputs and self.greedy:
            model = forward_selection(self.inputs, self.greedy, fit)
        else:
            model = fit(self.inputs)
        fit_s = time.perf_counter() - began
        require(model.inputs, test.names, "It lacks {}.")
        scores = evaluate(model, test)
        outcome |= scores.as_dict() | {
            **fit_details(model, scores, training),
            "influence": input_influence(model, test),
            "validation": model.correlation,
            "inputs": model.inputs,
            "electrode_count": len(model.inputs),
            "family": model.synthesizer.pipeline.method.family,
            "fit_s": round(fit_s, 4),
            "trained_until": None if self.others else training[0].stop,
        }
        if self.keep:
            model.save(out / self.model_file)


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
        except (Exception, SystemExit) as error:
            # Signal handlers end a task by raising in the middle of a fit, which is not that fit's failure.
            if type(error).__module__.startswith("submitit") or (
                isinstance(error, SystemExit) and error.code
            ):
                raise
            cause = f"{type(error).__name__}: {error}"
            outcome |= {"status": "failed", "cause": cause, "traceback": traceback.format_exc()}
    outcome["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))


def stage(recording: Recording, staging: Path) -> str:
    """Keep a recording where the workers find it. Its name is a digest of all that was read."""
    digest = hashlib.sha256(np.ascontiguousarray(recording.signals).data)
    digest.update(repr({**vars(recording), "signals": None}).encode())
    name = digest.hexdigest()[:20]
    with staged_file(staging / name) as staged, staged.open("wb") as file:
        pickle.dump(recording, file, protocol=5)
    return name


@contextmanager
def _one_thread() -> Iterator[None]:
    """Workers then share the cores without a fight, and sums are taken in one order under every launcher."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
