"""Methods that are solved rather than trained: one step, and one validation."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Method
from ecg2ecg.solvers.optimizers import Solution
from ecg2ecg.torch_state import single_precision
from ecg2ecg.training.data import loader
from ecg2ecg.training.modules.base import PatientModule


class Whole(NamedTuple):
    """A validation batch for a method that searches for beats, and so needs the signal uncut."""

    inputs: Inputs
    targets: Tensor
    mask: Tensor


class ClosedForm(PatientModule):
    def prepare(self, earlier: Method | None) -> None:
        self.automatic_optimization = False

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.trainer.precision.endswith("-true") and self.trainer.precision != "32-true":
            raise InputError(
                f"model={self.recipe.model.name} is solved in closed form, in the precision that this needs. "
                f"Leave out precision={self.trainer.precision}."
            )

    def training_loader(self) -> DataLoader:
        return loader(lambda _: self.lessons, range(1))

    def validation_loader(self) -> DataLoader | list:
        if not self.data.simultaneous:
            return []
        examples, mask = self.examples, self.division.held_back[None, :, None]
        batch = Whole(examples.inputs, (examples.ecg / examples.lead_scale())[None, None], mask)
        return loader(lambda _: batch, range(1))

    def configure_optimizers(self) -> Solution:
        return Solution(self.parameters())

    def training_step(self, lessons: list[Examples], index: int) -> None:
        optimizer = self.optimizers()
        assert not isinstance(optimizer, list)
        with single_precision(), torch.autocast(self.device.type, enabled=False):
            if not self.batches_done:
                for method, lesson in zip(self.students, lessons, strict=True):
                    method.prepare(lesson)
            optimizer.step()
            if self.data.simultaneous:
                inputs, ecg, usable = lessons[0].inputs, lessons[0].ecg, lessons[0].usable
                outputs = self._leads(self.students[0], inputs)
                self.log(
                    "train_loss",
                    F.mse_loss(outputs[:, usable], (ecg / self.lead_scale)[:, usable]),
                    on_step=False,
                    on_epoch=True,
                    batch_size=1,
                )
        self.batches_done += 1
        self.trainer.should_stop = True

    def validation_step(self, batch: Whole, index: int) -> None:
        if self.batches_done:  # Lightning's sanity check comes before there is a solution.
            with single_precision(), torch.autocast(self.device.type, enabled=False):
                super().validation_step(batch, index)

    def held_back_leads(self, batch: Whole) -> Tensor:
        return self._leads(self.students[-1], batch.inputs)[None, None]

    @torch.no_grad()
    def _leads(self, method: Method, inputs: Inputs) -> Tensor:
        return self.pipeline.on_grid(method(inputs)[0]) / self.lead_scale
