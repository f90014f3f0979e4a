"""From the keyword arguments of `ecg2ecg.fit` to a recipe, through the settings that the command has."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from lightning import Trainer
from torch import nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods.network import NetworkOptions, checked_class, is_plain
from ecg2ecg.model.model import Model
from ecg2ecg.settings.build import factory
from ecg2ecg.settings.checking import recipe_from
from ecg2ecg.settings.completion import ALIASES, network_keys
from ecg2ecg.settings.compose import compose_config, set_value
from ecg2ecg.settings.earlier import settings_of
from ecg2ecg.settings.schema import Recipe
from ecg2ecg.user_code import check_arguments, name_of

# While the settings are composed, a Python object has the place of its group's default.
_STAND_INS = {"loss": "huber", "optimizer": "adamw", "scheduler": "warmup_linear"}
_STAND_IN_NETWORK = "users.Network"


def recipe_from_keywords(
    init: Model | None = None,
    *,
    model: str | type[nn.Module] | None = None,
    frontend: str | None = None,
    bandwidth_hz: float | None = None,
    trainer: str | Mapping[str, Any] | Trainer = "auto",
    seed: int = 0,
    callbacks: Any = None,
    logger: Any = None,
    **options: Any,
) -> Recipe:
    parts = {group: part for group in _STAND_INS if (part := options.pop(group, None)) is not None}
    objects = {group: part for group, part in parts.items() if not isinstance(part, str)}
    earlier = None if init is None else settings_of(init)
    network = None if isinstance(model, str | None) else checked_class(model)
    if (
        init
        and model is None
        and isinstance(own := init.synthesizer.pipeline.blueprint.options, NetworkOptions)
    ):
        network = own.network_class()
    if init and (model == init.name or (network and name_of(network) == init.name)):
        model = None
    several = {"callbacks": _listed(callbacks), "logger": _listed(logger)}
    if isinstance(trainer, Mapping):
        trainer = dict(trainer)
        several = {group: [*items, *_listed(trainer.pop(group, None))] for group, items in several.items()}
    elif isinstance(trainer, Trainer) and any(several.values()):
        raise InputError("A Trainer has its own callbacks and logger. Give them to it, not to fit.")

    groups = parts | {group: _STAND_INS[group] for group in objects} | {"frontend": frontend}
    groups["model"] = _STAND_IN_NETWORK if network and model else model
    groups["trainer"] = None if isinstance(trainer, dict | Trainer) else trainer
    for group, items in several.items():
        if names := [item for item in items if isinstance(item, str)]:
            groups[group] = f"[{','.join(names)}]"
    overrides = [f"{group}={choice}" for group, choice in groups.items() if choice is not None]
    config = compose_config(overrides, earlier=earlier, network=network)
    values = {"seed": seed} | {f"model.{key}": value for key, value in options.items()}
    if network and model:
        values |= dict.fromkeys(["model._target_", "model.name"], name_of(network))
    if bandwidth_hz is not None:
        values["frontend.bandwidth_hz"] = bandwidth_hz
    if isinstance(trainer, dict) and "accelerator" in trainer:
        values["trainer.accelerator"] = trainer["accelerator"]
    for key, value in values.items():
        set_value(config, key, _plain(key, value))

    recipe = recipe_from(config, network)
    for group, items in several.items():
        given = {str(index): item for index, item in enumerate(items) if not isinstance(item, str)}
        objects[group] = getattr(recipe, group) | given
    if "optimizer" in objects:
        objects["optimizer"] = _with_given_rates(objects["optimizer"], recipe, options)
    if isinstance(trainer, dict):
        check_arguments(Trainer, trainer, "trainer")
        objects["trainer"] = recipe.trainer | trainer
    elif isinstance(trainer, Trainer):
        objects["trainer"] = trainer
    return replace(recipe, **objects)


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items] if items else []


def _plain(key: str, value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if not (is_plain(value) or isinstance(value, float)):
        raise InputError(
            f"{key} is a {type(value).__name__}, and a model file holds no code. Give a number, a text or "
            "a list of those, or make it the constructor's default."
        )
    return value


def _with_given_rates(optimizer: Any, recipe: Recipe, options: Mapping[str, Any]) -> partial:
    """The user's optimizer keeps its own defaults, but for a rate or a decay that they gave beside it."""
    model = recipe.model
    keys = network_keys(model.network_class()) if isinstance(model, NetworkOptions) else {}
    given = {theirs: getattr(model, own) for own, theirs in ALIASES.items() if keys.get(own, own) in options}
    make = partial(factory(optimizer, "optimizer"), **given)
    for own, theirs in ALIASES.items():
        setattr(model, own, make.keywords.get(theirs))
    return make
