"""Choosing the LightningModule that trains a model."""

from typing import Any

from torch import nn

from ecg2ecg.errors import InputError
from ecg2ecg.model.model import Model
from ecg2ecg.settings.keywords import settings_from_keywords
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.training.modules.base import PatientModule
from ecg2ecg.training.modules.gradient import GradientModule
from ecg2ecg.training.modules.patient_data import PatientData
from ecg2ecg.user_code import find, name_of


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
