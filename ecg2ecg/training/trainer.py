"""The Trainer that `fit` uses: quiet, on one device, and leaving signals their usual meaning."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from threading import RLock, current_thread, main_thread
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException

from ecg2ecg._workarounds import cpu_only_trainer, log_through
from ecg2ecg.errors import InputError
from ecg2ecg.settings.build import build, build_all
from ecg2ecg.torch_state import forked, single_precision, temporarily
from ecg2ecg.training.checkpoints import storable_settings
from ecg2ecg.training.devices import choose_device, running_on
from ecg2ecg.training.event_log import DirectWriter
from ecg2ecg.training.modules.base import PatientModule

_ONE_AT_A_TIME = RLock()  # Warning filters and log levels belong to the whole process.


def train(
    module: PatientModule,
    card: int | None,
    folder: Path,
    logs: Path,
    callbacks: Sequence[Callback],
    ckpt_path: str | PathLike[str] | None,
) -> None:
    """Fit under the module's settings. `fitting._fit_once` describes the arguments."""
    arguments = module.settings.trainer
    own = arguments if isinstance(arguments, Trainer) else None
    with _ONE_AT_A_TIME, _quiet(), single_precision(), nullcontext() if own else _apart_from_slurm():
        device = own.strategy.root_device if own else choose_device(module.settings, card)
        # A subclass's own step may draw from the global generator.
        seeding = forked(module.settings.seed, device) if module.settings.module else nullcontext()
        try:
            with running_on(device), seeding:
                trainer = own or _trainer(module, device, folder, logs, callbacks)
                trainer.fit(module, module.data, ckpt_path=None if ckpt_path is None else Path(ckpt_path))
        except MisconfigurationException as error:
            raise InputError(
                f"Lightning refuses the settings of model={module.settings.model.name}: {error}"
            ) from error
        except ValueError as error:  # Lightning takes a full disk for a value that TensorBoard cannot log.
            if isinstance(error.__cause__, OSError) and "you tried to log" in str(error):
                raise error.__cause__ from None
            raise
        except SIGTERMException:  # Its status would be 0.
            raise SystemExit(128 + signal.SIGTERM) from None
        except SystemExit as stop:
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise stop.__context__ from None
            raise
    module.pending.logged |= {name: float(value) for name, value in trainer.callback_metrics.items()}


class Reporter(Callback):
    """Calls `progress` with the share of the training that is done."""

    def __init__(self, progress: Callable[[float], None]) -> None:
        self.progress = progress

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        self.progress(trainer.global_step / module.planned_steps)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.progress(1.0)  # It may stop early.


def _trainer(
    module: PatientModule, device: torch.device, folder: Path, logs: Path, extra: Sequence[Callback]
) -> Trainer:
    settings = module.settings
    devices = 1 if device.index is None else [device.index]
    arguments = settings.trainer | {"accelerator": device.type, "devices": devices}
    if arguments.get("default_root_dir"):
        folder = logs = Path(arguments["default_root_dir"])
    callbacks = build_all(settings.callbacks, "callbacks", dirpath=str(folder / "checkpoints"))
    stored = storable_settings(settings)
    loggers = build_all(settings.logger, "logger", save_dir=str(logs), fit_settings=stored)
    for name, logger in zip(settings.logger, loggers, strict=True):
        ours = type(logger) is TensorBoardLogger and logger is not settings.logger[name]
        if ours and "://" not in logger.log_dir:
            log_through(logger, DirectWriter)
    half = module.pipeline.method.suits_bfloat16 and _has_bfloat16(device)
    defaults: dict[str, Any] = {
        "precision": "bf16-mixed" if half else "32-true",
        "max_epochs": -1,
        "num_sanity_val_steps": 0,
        "default_root_dir": folder,
        "logger": loggers or False,
        "callbacks": [*callbacks, _OwnSigterm(), *extra],
        "plugins": [LightningEnvironment()],  # A fit is one process, even within a Slurm job.
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_model_summary": any(isinstance(callback, ModelSummary) for callback in callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
    }
    return build(
        partial(cpu_only_trainer() if device.type == "cpu" else Trainer, **defaults | arguments), "trainer"
    )


def _has_bfloat16(device: torch.device) -> bool:
    """Return whether the hardware has it. There it doubles the speed; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device) >= (8, 0)
    capabilities: Mapping[str, object] = getattr(torch.cpu, "get_capabilities", dict)()  # New in torch.
    return bool(capabilities.get("avx512_bf16"))


class _OwnSigterm(Callback):
    """Gives SIGTERM back to the process. Lightning would exit, even where a launcher means to ignore it."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if current_thread() is main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


@contextmanager
def _apart_from_slurm() -> Iterator[None]:
    """Have Lightning treat the fit as a process of its own, even within a Slurm job.

    Otherwise it would log nothing in any task but the first, and resume from any `hpc_ckpt_*` that it finds.
    """
    job_name, in_job = os.environ.get("SLURM_JOB_NAME"), "SLURM_NTASKS" in os.environ
    if in_job:
        os.environ["SLURM_JOB_NAME"] = "interactive"  # This is Lightning's switch for it.
    try:
        with temporarily(rank_zero_only, rank=0):
            yield
    finally:
        if in_job:
            del os.environ["SLURM_JOB_NAME"]
            os.environ.update({} if job_name is None else {"SLURM_JOB_NAME": job_name})


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings(), ExitStack() as levels:
        warnings.filterwarnings("ignore", module="lightning")
        for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric")):
            levels.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
