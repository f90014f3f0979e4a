"""Running Lightning on one pipeline, quietly."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.training.data import Rounds
from ecg2ecg.training.learners import LEARNERS

Progress = Callable[[float], None]


class _Reporter(Callback):
    def __init__(self, progress: Progress, rounds: int) -> None:
        self.progress, self.rounds = progress, rounds

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int) -> None:
        self.progress((index + 1) / self.rounds)


def train(
    pipeline: Pipeline, examples: Examples, accelerator: str, logs: Path | None, progress: Progress
) -> None:
    """Train in place, and leave the pipeline on the CPU. `progress` is told the share that is done."""
    # Apple's GPUs lack float64, which the solvers need, so only CUDA counts.
    if accelerator == "gpu" and not torch.cuda.is_available():
        raise InputError(
            "trainer=gpu was asked for, but torch finds no CUDA GPU. Use trainer=cpu or trainer=auto."
        )
    learner = LEARNERS[pipeline.method.solver](pipeline)
    with _quiet():
        Trainer(
            accelerator="cuda" if accelerator != "cpu" and torch.cuda.is_available() else "cpu",
            devices=1,
            max_epochs=1,
            logger=TensorBoardLogger(logs, name="", version="", default_hp_metric=False) if logs else False,
            callbacks=[_Reporter(progress, learner.rounds)],
            plugins=[LightningEnvironment()],  # A fit is one process, even within a Slurm job.
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
        ).fit(learner, datamodule=Rounds(examples, learner.rounds))
    progress(1.0)  # A solver may stop early.
    pipeline.cpu().eval()


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
