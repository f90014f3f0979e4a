"""The modules of the solvers that take no gradients: closed forms, and Levenberg-Marquardt."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples
from ecg2ecg.solvers.optimizers import BayesianLevenbergMarquardt, Solution
from ecg2ecg.torch_state import single_precision
from ecg2ecg.training.assessment import losses
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.patient_data import loader
from ecg2ecg.training.solving import note_evidence, training_sets


class ClosedForm(PatientModule):
    """Solves a method in one step, and validates it once."""

    solver = "closed_form"

    def prepare(self) -> None:
        self.automatic_optimization = False

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.trainer.precision.endswith("-true") and self.trainer.precision != "32-true":
            raise InputError(
                f"model={self.settings.model.name} is solved in closed form, in the precision that it needs. "
                f"Leave out precision={self.trainer.precision}."
            )

    def training_loader(self) -> DataLoader:
        return loader(lambda _: self.pending.train_sets)

    def validation_loader(self) -> DataLoader | list:
        return loader(lambda number: number) if self.data.simultaneous else []

    def configure_optimizers(self) -> Solution:
        return Solution(self.parameters())

    def training_step(self, train_sets: list[Examples], index: int) -> None:
        optimizer: Any = self.optimizers()
        if self.batches_done == 1:
            with single_precision(), torch.autocast(self.device.type, enabled=False):
                for method, train_set in zip(self.trained_methods, train_sets, strict=True):
                    method.prepare(train_set)
        optimizer.step()
        if self.data.simultaneous:
            self.log_each(train_loss=self._losses["train_loss"])
        self.trainer.should_stop = True

    def validation_step(self, batch: Any, index: int) -> None:
        if self.batches_done:  # Lightning's sanity check comes before there is a solution.
            self.log_each(val_loss=self._losses["val_loss"], val_r=self._losses["val_r"])

    @cached_property
    def _losses(self) -> dict[str, float]:
        with torch.autocast("cpu", enabled=False):
            return losses(self.pending)


class LevenbergMarquardt(PatientModule):
    """Trains the time-delay networks under Bayesian regularization. An epoch is one step on all samples."""

    solver = "levenberg_marquardt"

    def prepare(self) -> None:
        super().prepare()
        self.automatic_optimization = False
        self.options = self.trained_methods[0].options
        self.default_steps, self.samples = self.options.iterations, training_sets(self.pending)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if getattr(self.trainer.precision_plugin, "scaler", None):
            raise InputError("Levenberg-Marquardt has no gradients to scale. Use precision=bf16-mixed.")

    def training_loader(self) -> DataLoader:
        return loader(lambda _: self.samples)

    def configure_optimizers(self) -> BayesianLevenbergMarquardt:
        return BayesianLevenbergMarquardt(
            [method.networks for method in self.trained_methods],
            curvature_samples=self.options.curvature_samples,
            tolerance=self.options.tolerance,
        )

    def training_step(self, samples: list[tuple[Tensor, Tensor]], index: int) -> None:
        optimizer: Any = self.optimizers()
        optimizer.step(lambda: samples)
        search = optimizer.optimizer.search
        self.trainer.should_stop |= not len(search.active)

        evidence = note_evidence(self.pending, search, search.groups[0])
        self.log_each(train_loss=evidence.pop("train_loss"))
        self.log_evidence(evidence)
