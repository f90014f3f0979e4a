"""Training by gradient, on crops: `tcn`, a user's network, or the time-delay networks."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Method
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.methods.parts.ensemble import Ensemble
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.settings.build import build, build_loss, factory
from ecg2ecg.torch_state import forked, generator
from ecg2ecg.training.data import loader
from ecg2ecg.training.data.crops import Batch, Crops, RemixedCrops
from ecg2ecg.training.modules.base import PatientModule

EPOCH = 25  # batches between two validations
_STEPS_PER_S, _FEWEST_STEPS, _MOST_STEPS = 5, 400, 1000
_LENGTH_NAMES = ("total_steps", "T_max", "total_iters")


class Gradient(PatientModule):
    """The loss is given `(crops, leads, samples)` in standard deviations: outputs, then targets."""

    def prepare(self, earlier: Method | None) -> None:
        super().prepare(earlier)
        recipe, learned = self.recipe, self.division.learned
        assert isinstance(recipe.model, GradientOptions)
        by_length = _STEPS_PER_S * int(self.examples.usable.sum()) // RATE
        self.own_steps = recipe.model.steps or min(max(by_length, _FEWEST_STEPS), _MOST_STEPS)
        self.loss = build_loss(recipe.loss)
        self.ensemble = isinstance(self.students[0], Ensemble)
        self.crops: Crops
        if self.ensemble:
            self.crops = RemixedCrops(
                self.examples, learned, self.students[0], self.pipeline.frontend, recipe.seed
            )
        else:
            masks = torch.stack([lesson.usable for lesson in self.lessons])
            self.crops = Crops(self.examples, masks, recipe.model.batch_size, recipe.seed)

    def training_loader(self) -> DataLoader:
        return loader(self.crops, _NextEpoch(self))

    def forward(self, features: Tensor) -> Tensor:
        """From the features of a `Batch` to its targets."""
        if self.ensemble:
            return self.students[0].networks(features.flatten(1, 2)).unflatten(1, (features.shape[1], -1))
        leads = [method.leads(own) for method, own in zip(self.students, features.unbind(1), strict=True)]
        return torch.stack(leads, dim=1) / self.lead_scale

    def held_back_leads(self, batch: Batch) -> Tensor:
        return (
            self(self.students[0].scaled(batch.features)) if self.ensemble else super().held_back_leads(batch)
        )

    def criterion(self, outputs: Tensor, targets: Tensor) -> Tensor:
        loss = self.loss(outputs, targets)
        if not isinstance(loss, Tensor):
            raise InputError(f"The loss returned a {type(loss).__name__}. It must return a tensor.")
        return loss.mean()

    def training_step(self, batch: Batch, index: int) -> Tensor:
        # A user's dropout draws from the global generator.
        with forked(generator(self.recipe.seed, 3, self.batches_done).initial_seed(), self.device):
            outputs = self(batch.features).to(batch.targets.dtype)
        loss = self.criterion(*((values * batch.mask).flatten(0, 1) for values in (outputs, batch.targets)))
        self.log("train_loss", loss, prog_bar=True, on_step=False, on_epoch=True, batch_size=1)
        self.batches_done += 1
        return loss

    def configure_optimizers(self) -> Any:
        # Decay would pull a rotation, a delay or a scale toward zero, which means nothing there.
        geometry = [] if self.ensemble else [value for method in self.students for value in method.geometry()]
        weights = [value for value in self.parameters() if not any(value is other for other in geometry)]
        groups = [{"params": weights}, {"params": geometry, "weight_decay": 0.0}] if geometry else weights
        make = factory(self.recipe.optimizer, "optimizer")
        if (
            make.func is torch.optim.AdamW
            and not self.trainer.gradient_clip_val
            and "foreach" not in make.keywords
        ):
            make = partial(make, **{"fused": True} | make.keywords)  # Lightning cannot always clip for it.
        optimizer = build(make, "optimizer", groups)
        if self.recipe.scheduler is None:
            return optimizer
        lengths = dict.fromkeys(_LENGTH_NAMES, max(self.planned_steps, 1))
        scheduler = build(factory(self.recipe.scheduler, "scheduler", **lengths), "scheduler", optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            scheduler = {"scheduler": scheduler, "monitor": "val_loss"}
        elif not isinstance(scheduler, dict):
            scheduler = {"scheduler": scheduler, "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}


class _NextEpoch:
    """The numbers of the batches that come next, also after a checkpoint was loaded."""

    def __init__(self, module: Gradient) -> None:
        self.module = module

    def __len__(self) -> int:
        return EPOCH

    def __iter__(self) -> Iterator[int]:
        yield from range(self.module.batches_done, self.module.batches_done + EPOCH)
