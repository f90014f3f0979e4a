"""The time-delay networks under Bayesian regularization. An epoch is one step on all the samples."""

from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.solvers.optimizers import BayesianLevenbergMarquardt
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.patient_data import loader
from ecg2ecg.training.solving import note_evidence, training_sets


class LevenbergMarquardt(PatientModule):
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
        return loader(lambda _: self.samples, range(1))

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
        self.log_training(torch.tensor(evidence.pop("train_loss")))
        self.log_evidence(evidence)
