"""Turning the keyword arguments of `ecg2ecg.fit` into the settings that the command has.

Names and numbers are composed as on the command line. An object takes the place of its group's `_target_`.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.hydra_config import HydraConfig
from lightning import Trainer
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError
from ecg2ecg.methods.network import NetworkOptions, checked_class, is_plain
from ecg2ecg.model.model import Model
from ecg2ecg.settings.compat import taken_by_network
from ecg2ecg.settings.composing import compose_groups
from ecg2ecg.settings.hydra_groups import Tree, is_group, split_overrides
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS, Network, architecture_of, network_file
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.user_code import check_arguments, name_of

_FOR_COMMANDS = ("data", "electrodes", "experiment", "split")


def settings_from_keywords(
    init: Model | None = None,
    earlier: Mapping[str, Any] | None = None,
    /,
    *,
    model: str | Network | None = None,
    bandwidth_hz: float | None = None,
    trainer: str | Mapping[str, Any] | Trainer | None = None,
    seed: int | None = None,
    callbacks: Any = None,
    logger: Any = None,
    **keywords: Any,
) -> FitSettings:
    """Return the settings. What is not given is as in the settings `earlier`, or in the model `init`."""
    earlier = {**(architecture_of(init) if init is not None else {}), **(earlier or {})}
    network = None if isinstance(model, str | None) else checked_class(model)
    name: Any = name_of(network) if network else model
    if name == earlier.get("model", {}).get("name"):
        name = None
    if init and not (name or network) and isinstance(options := init.blueprint.options, NetworkOptions):
        network = options.network_class() if earlier["model"].get("_target_") == options.network else None

    for_network = {*_FOR_COMMANDS, *taken_by_network(network or model)}
    module = None if "module" in for_network else keywords.pop("module", None)
    groups, values, objects = _sorted_out(keywords, for_network)
    own = {"seed": seed, "frontend.bandwidth_hz": bandwidth_hz, "module": module and "none"}
    values |= {key: value for key, value in own.items() if value is not None}
    # Hydra takes no objects, so it gets a file in which the place of each is empty.
    named = [group for group in GRADIENT_GROUPS if group in objects or f"{group}._target_" in values]
    given: dict[str, Any] = {group: {group: {"_target_": None}} for group in named}
    if network and name:
        given["model"] = network_file(name, network)
    else:
        groups["model"] = name

    extras = {"callbacks": _listed(callbacks), "logger": _listed(logger)}
    if isinstance(trainer, Mapping):
        trainer = {"accelerator": "auto", **trainer}
        extras = {group: [*items, *_listed(trainer.pop(group, None))] for group, items in extras.items()}
        check_arguments(Trainer, trainer, "trainer")
        values["trainer.accelerator"] = trainer["accelerator"]
    elif not isinstance(trainer, Trainer):
        groups["trainer"] = trainer
    elif any(extras.values()):
        raise InputError("A Trainer has its own callbacks and logger. Give them to it, not to fit.")
    if logger is False or "logger" not in earlier:
        groups["logger"] = "none"
    for group, items in extras.items():
        if names := [item for item in items if isinstance(item, str)]:
            groups[group] = f"[{','.join(names)}]" if names[1:] else names[0]

    chosen, _ = split_overrides([f"{key}={choice}" for key, choice in groups.items() if choice is not None])
    draft = compose_groups(chosen, earlier=earlier, given=given, network=network).all_read()
    tree = draft.with_values((key, _plain(key, value)) for key, value in values.items())
    tree |= {group: tree[group] | {"_target_": target} for group, target in objects.items()}
    settings = FitSettings.from_dict(tree | ({"module": module} if module else {}), network)
    for group, items in extras.items():
        instances = {str(at): item for at, item in enumerate(items) if not isinstance(item, str)}
        getattr(settings, group).update(instances)
    return settings if isinstance(trainer, str | None) else replace(settings, trainer=trainer)


def _sorted_out(keywords: Mapping[str, Any], for_network: set[str]) -> tuple[Tree, Tree, Tree]:
    """Return the choices of groups, the values by their dotted keys, and the objects that replace a group."""
    groups, values, objects = {}, {}, {}
    for key, value in keywords.items():
        if key in for_network or not is_group(key):
            values[key if "." in key else f"model.{key}"] = value
        elif key not in GRADIENT_GROUPS or isinstance(value, str | None):
            groups[key] = value
        elif isinstance(value, Mapping):
            values |= {f"{key}.{name}": inner for name, inner in value.items()}
        else:
            objects[key] = value
    return groups, values, objects


def from_script(config: Any) -> tuple[Tree, Path]:
    """Return our settings among those that Hydra composed for a user's script, and the folder of its job."""
    if not (isinstance(config, Mapping) and isinstance(config.get("model"), Mapping)):
        raise InputError(
            "config holds no model. Give what Hydra composed from fit.yaml of pkg://ecg2ecg.conf."
        )
    if config.get("split"):
        raise InputError("Only the commands read split. Leave it out, and crop the recording that you fit.")
    try:
        ours = {key: config[key] for key in config if key in FitSettings.__dataclass_fields__}
        tree: Any = {  # Each is resolved where it stands, as it may refer to the user's own keys.
            key: OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node
            for key, node in ours.items()
        }
    except OmegaConfBaseException as error:
        raise InputError(f"config cannot be read: {str(error).splitlines()[0]}. Correct it.") from error
    job: Any = HydraConfig.get() if HydraConfig.initialized() else None
    folder = job and OmegaConf.select(job, "runtime.output_dir")  # Outside a job, it is missing.
    return {"scheduler": None, "augment": None} | tree, Path(folder or "")  # An override may delete a group.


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
