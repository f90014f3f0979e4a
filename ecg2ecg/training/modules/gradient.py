"""The public LightningModule, which trains by gradient on crops, and the choice of a model's module."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from lightning import Callback
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torch.utils.data import DataLoader

from ecg2ecg.errors import InputError
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.methods.parts.side_by_side import Entries, SideBySide, as_entries
from ecg2ecg.methods.tdnn import TimeDelay
from ecg2ecg.model.model import Model
from ecg2ecg.settings.build import build, build_function, factory
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.torch_state import forked, generator
from ecg2ecg.training.batch import Batch
from ecg2ecg.training.data.crops import CROP_S, Crops, Windows
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.patient_data import PatientData, loader
from ecg2ecg.training.modules.without_gradient import ClosedForm, LevenbergMarquardt
from ecg2ecg.user_code import find, name_of, takes

EPOCH = 25  # batches between two validations
_STEPS_PER_S, _FEWEST_STEPS, _MOST_STEPS = 7, 450, 1500
_LENGTH_NAMES = ("total_steps", "T_max", "total_iters")


class GradientModule(PatientModule):
    """Trains `tcn`, a user's network or the time-delay networks by gradient. It is meant to be subclassed.

    A `training_step` is `self.criterion(self(batch.features), batch)`, and its logging.
    """

    solver = "gradient"

    @classmethod
    def class_for(cls, settings: FitSettings) -> type[PatientModule]:
        """Return the module of the settings' solver. Users load any checkpoint through this public class."""
        others = (kind for kind in (ClosedForm, LevenbergMarquardt) if kind.solver == settings.model.solver)
        return next(others, cls)

    def prepare(self) -> None:
        super().prepare()
        settings, options, examples = self.settings, self.settings.model, self.examples
        assert isinstance(options, GradientOptions) and settings.loss
        by_length = _STEPS_PER_S * int(examples.usable.sum()) // examples.rate
        self.default_steps = options.steps or min(max(by_length, _FEWEST_STEPS), _MOST_STEPS)
        self.loss = build_function(settings.loss, "loss")
        self._loss_takes_batch = takes(self.loss, "batch")
        signals = [name for name in self.pipeline.method.entry_names if name not in ("leads", "loss")]
        self._entries_for_loss = [name for name in signals if takes(self.loss, name)]
        augment = build_function(settings.augment, "augment") if settings.augment else None
        if setup := getattr(augment, "setup", None):
            setup(self)
        evidence = settings.regularization
        self.regularizers = [build(factory(evidence, "regularization"), "regularization")] if evidence else []
        features = torch.stack([self.scaled(examples.inputs.features, at) for at in range(len(self.methods))])
        method = self.trained_methods[0]
        window = getattr(method.networks, "window", None)
        length = round(options.crop_s * method.rate) if options.crop_s else window or CROP_S * method.rate
        windows, masks = Windows(examples, features), self.pending.masks
        self.crops = Crops(windows, masks, options.batch_size, length, settings.seed, augment)

    @property
    def learning_rate(self) -> float | None:
        """The optimizer's `lr`. Lightning's `lr_find` sets it."""
        return (self.settings.optimizer or {}).get("lr")

    @learning_rate.setter
    def learning_rate(self, value: float) -> None:
        optimizer = {**(self.settings.optimizer or {}), "lr": float(value)}
        self.settings = replace(self.settings, optimizer=optimizer)

    def training_loader(self) -> DataLoader:
        self.crops.move_to(self.device)
        return loader(self.crops, _NextEpoch(self))

    def batch_of(self, features: Tensor, targets: Tensor) -> Batch:
        masks = self.pending.masks if self.trainer.training else self.division.held_back
        return self.crops.windows.find(features, targets, masks)

    @property
    def networks(self) -> list[nn.Module]:
        """The members, as the user's own class; or a single network and its twin."""
        groups = (method.networks for method in self.trained_methods)
        return [network for own in groups for network in (own if isinstance(own, SideBySide) else [own])]

    def criterion(self, outputs: Tensor | Entries, batch: Batch) -> Tensor:
        """Return the chosen loss, plus the networks' own `loss` if they return one.

        It gets the crops of all the networks along one axis. Where they are masked, the leads are zero, and
        the other entries give no gradient.
        """
        entries = as_entries(outputs)
        leads = entries["leads"].to(batch.targets.dtype)
        pair = ((values * batch.mask).flatten(0, 1) for values in (leads, batch.targets))
        named: dict[str, Any] = {
            name: entries[name].where(batch.mask, entries[name].detach()).flatten(0, 1)
            for name in self._entries_for_loss
        }
        if self._loss_takes_batch:
            named["batch"] = Batch(*(values.flatten(0, 1) for values in batch))
        loss = self.loss(*pair, **named)
        if not isinstance(loss, Tensor):
            raise InputError(f"The loss returned a {type(loss).__name__}. It must return a tensor.")
        loss = loss.mean() if loss.ndim else loss
        return loss + entries["loss"] if "loss" in entries else loss

    def training_step(self, batch: Batch, index: int) -> Tensor:
        # A user's dropout draws from the global generator.
        number = max(self.batches_done - 1, 0)  # Without a Trainer, no batch has been counted.
        with forked(generator(self.settings.seed, 3, number).initial_seed(), self.device):
            outputs = self(batch.features)
        loss = self.criterion(outputs, batch)
        self.log_training(loss)
        return loss

    def configure_callbacks(self) -> list[Callback]:
        return [*super().configure_callbacks(), *self.regularizers]

    def configure_optimizers(self) -> Any:
        # Decay would pull a rotation, a delay or a scale toward zero, which means nothing there.
        geometry = [value for one in self.methods if isinstance(one, TimeDelay) for value in one.geometry()]
        weights = [value for value in self.parameters() if not any(value is other for other in geometry)]
        groups = [{"params": weights}, {"params": geometry, "weight_decay": 0.0}] if geometry else weights
        assert self.settings.optimizer
        make = factory(self.settings.optimizer, "optimizer")
        if (
            make.func is torch.optim.AdamW
            and not self.trainer.gradient_clip_val
            and "foreach" not in make.keywords
            and not (self.regularizers and getattr(self.trainer.precision_plugin, "scaler", None))
            and not any(value.is_complex() for value in weights)
        ):
            make = partial(make, **{"fused": True} | make.keywords)  # Lightning cannot unscale for it.
        optimizer = build(make, "optimizer", groups)
        for group in optimizer.param_groups if self.regularizers else ():
            group["weight_decay"] = 0.0
        if self.settings.scheduler is None:
            return optimizer
        lengths = dict.fromkeys(_LENGTH_NAMES, max(self.planned_steps, 1))
        scheduler = build(factory(self.settings.scheduler, "scheduler", **lengths), "scheduler", optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            scheduler = {"scheduler": scheduler, "monitor": "val_loss"}
        elif not isinstance(scheduler, dict):
            scheduler = {"scheduler": scheduler, "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}


class _NextEpoch:
    """The numbers of the batches that come next, also after a checkpoint was loaded."""

    def __init__(self, module: GradientModule) -> None:
        self.module = module

    def __len__(self) -> int:
        return EPOCH

    def __iter__(self) -> Iterator[int]:
        yield from range(self.module.batches_done, self.module.batches_done + EPOCH)


def lightning_module(
    data: PatientData,
    model: str | type[nn.Module] | None = None,
    *,
    init: Model | None = None,
    **settings: Any,
) -> PatientModule:
    """Return a LightningModule for `trainer.fit(module, data)`. `module.to_model()` then gives the Model.

    Args:
        model, init, settings: As for `ecg2ecg.fit`, but for what is the Trainer's to do.
    """
    if misplaced := sorted(settings.keys() & {"trainer", "callbacks", "logger"}):
        raise InputError(f"A module takes no {misplaced[0]}. Give that to your own Trainer.")
    checked = settings_from_keywords(init, model=model, **settings)
    return module_class(checked)(data, checked, init)


def module_class(settings: FitSettings) -> type[PatientModule]:
    own = find(settings.module) if isinstance(settings.module, str) else settings.module
    if own and not issubclass(own, GradientModule):
        raise InputError(
            f"module={name_of(own)} is no subclass of ecg2ecg.training.GradientModule. Make it one."
        )
    return own or GradientModule.class_for(settings)
