"""Turning the keyword arguments of `ecg2ecg.fit` into the settings that the command has.

Names and numbers are composed as on the command line. An object takes the place of its group's `_target_`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from lightning import Trainer

from ecg2ecg.errors import InputError
from ecg2ecg.methods.network import NetworkOptions, checked_class, is_plain
from ecg2ecg.model.model import Model
from ecg2ecg.settings.composing import GRADIENT_GROUPS, compose_groups
from ecg2ecg.settings.hydra_groups import is_group, split_overrides
from ecg2ecg.settings.model_keys import Network, architecture_of, network_class
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import check_arguments, is_dotted, name_of, parameters

_FOR_COMMANDS = ("data", "electrodes", "experiment", "split")


def settings_from_keywords(
    init: Model | None = None,
    earlier: Mapping[str, Any] | None = None,
    /,
    *,
    model: str | Network | None = None,
    bandwidth_hz: float | None = None,
    trainer: str | Mapping[str, Any] | Trainer = "auto",
    seed: int | None = None,
    callbacks: Any = None,
    logger: Any = None,
    **keywords: Any,
) -> FitSettings:
    """Return the settings. What is not given is as in the model `init`, or in the settings `earlier`."""
    earlier = (earlier or {}) if init is None else architecture_of(init)
    network = None if isinstance(model, str | None) else checked_class(model)
    name: Any = name_of(network) if network else model
    if name == earlier.get("model", {}).get("name"):
        name = None
    if init and not (name or network) and isinstance(options := init.blueprint.options, NetworkOptions):
        network = options.network_class()

    # These groups are younger than some networks whose constructors have their names.
    constructor = network or (network_class({"_target_": model}) if is_dotted(str(model)) else None)
    taken = (
        {"augment", "band", "module", "preset", "regularization"} & parameters(constructor, skip=2).keys()
        if constructor
        else set()
    )
    module = None if "module" in taken else keywords.pop("module", None)
    groups = {
        key: keywords.pop(key) for key in [*keywords] if is_group(key) and key not in {*_FOR_COMMANDS, *taken}
    }
    objects = {key: groups.pop(key) for key in GRADIENT_GROUPS if not isinstance(groups.get(key), str | None)}
    given: dict[str, Any] = {group: {} for group in objects}
    if module:
        given["module"] = name_of(module) if isinstance(module, type) else str(module)
    if network and name:
        given["model"] = {"_target_": name}
    else:
        groups["model"] = name
    extras = {"callbacks": _listed(callbacks), "logger": _listed(logger)}
    if isinstance(trainer, Mapping):
        trainer = {"accelerator": "auto", **trainer}
        extras = {group: [*items, *_listed(trainer.pop(group, None))] for group, items in extras.items()}
        check_arguments(Trainer, trainer, "trainer")
        given["trainer"] = {"accelerator": trainer["accelerator"]}
    elif not isinstance(trainer, Trainer):
        groups["trainer"] = trainer
    elif any(extras.values()):
        raise InputError("A Trainer has its own callbacks and logger. Give them to it, not to fit.")
    for group, items in extras.items():
        if names := [item for item in items if isinstance(item, str)]:
            groups[group] = f"[{','.join(names)}]"

    chosen, _ = split_overrides([f"{key}={choice}" for key, choice in groups.items() if choice is not None])
    values = {"seed": seed, "frontend.bandwidth_hz": bandwidth_hz}
    values = {key: value for key, value in values.items() if value is not None}
    values |= {f"model.{key}": value for key, value in keywords.items()}
    draft = compose_groups(chosen, earlier=earlier, given=given, network=network)
    tree = draft.with_values((key, _plain(key, value)) for key, value in values.items())
    tree |= {group: tree[group] | {"_target_": target} for group, target in objects.items()}
    settings = FitSettings.from_dict(tree | ({"module": module} if module else {}), network)
    listed: dict[str, Any] = {
        group: getattr(settings, group)
        | {str(at): item for at, item in enumerate(items) if not isinstance(item, str)}
        for group, items in extras.items()
    }
    return replace(settings, trainer=settings.trainer if isinstance(trainer, str) else trainer, **listed)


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
