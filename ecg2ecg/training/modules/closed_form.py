"""Methods that are solved rather than trained: one step, and one validation."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Method
from ecg2ecg.solvers.optimizers import Solution
from ecg2ecg.torch_state import single_precision
from ecg2ecg.training.data.crops import Windows
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.patient_data import loader


class ClosedForm(PatientModule):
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
        return loader(lambda _: self.pending.train_sets, range(1))

    def validation_loader(self) -> DataLoader | list:
        if not self.data.simultaneous:
            return []
        # A method that searches for beats needs the signal uncut.
        examples, held_back = self.examples, self.division.held_back
        positions = torch.arange(held_back.shape[1])[None, :, None]
        batch = Windows(examples, examples.inputs.features[None, :0])(positions, held_back)
        return loader(lambda _: (examples.inputs, batch), range(1))

    def configure_optimizers(self) -> Solution:
        return Solution(self.parameters())

    def training_step(self, train_sets: list[Examples], index: int) -> None:
        optimizer = self.optimizers()
        assert not isinstance(optimizer, list)
        with single_precision(), torch.autocast(self.device.type, enabled=False):
            if self.batches_done == 1:
                for method, train_set in zip(self.trained_methods, train_sets, strict=True):
                    method.prepare(train_set)
            optimizer.step()
            if self.data.simultaneous:
                inputs, ecg, usable = train_sets[0].inputs, train_sets[0].ecg, train_sets[0].usable
                outputs = self._leads(self.trained_methods[0], inputs)
                self.log_training(F.mse_loss(outputs[:, usable], (ecg / self.lead_scale)[:, usable]))
        self.trainer.should_stop = True

    def validation_step(self, batch: Any, index: int) -> None:
        if self.batches_done:  # Lightning's sanity check comes before there is a solution.
            inputs, whole = batch
            with single_precision(), torch.autocast(self.device.type, enabled=False):
                self.log_validation(self._leads(self.trained_methods[-1], inputs)[None, None], whole)

    @torch.no_grad()
    def _leads(self, method: Method, inputs: Inputs) -> Tensor:
        return self.pipeline.in_band(method(inputs)[0]) / self.lead_scale
