"""The keys under `model`, which depend on the method, on its optimizer and on a user's constructor."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

import omegaconf
from torch import nn

from ecg2ecg.errors import InputError, check_type
from ecg2ecg.methods import method_type, options_type
from ecg2ecg.methods.network import NetworkOptions, checked_class, is_plain
from ecg2ecg.methods.options import Options
from ecg2ecg.model.model import Model
from ecg2ecg.user_code import find, parameters

LEVENBERG_MARQUARDT = "ecg2ecg.solvers.optimizers.BayesianLevenbergMarquardt"
Network = type[nn.Module]
# What only training by gradient reads:
GRADIENT_GROUPS = ("optimizer", "loss", "scheduler", "augment", "regularization")
GRADIENT_ONLY = (*GRADIENT_GROUPS, "module")
_HOW_IT_IS_FITTED = {
    "closed_form": "is solved in closed form",
    "levenberg_marquardt": "is trained by Levenberg-Marquardt unless you add optimizer=adamw",
    "gradient": "is trained by gradient",
}


def unread(group: str, model: Mapping[str, Any], kind: type[Options]) -> InputError:
    """Return the error for a group that the model's solver does not read."""
    name, how = model.get("name") or model.get("_target_"), _HOW_IT_IS_FITTED[kind.solver]
    remedy = "Leave it out."
    if group == "optimizer" and kind.solver == "gradient":
        remedy = "For Bayesian weight decay, write regularization=evidence in its place."
    return InputError(f"model={name} {how}, so nothing reads this {group}. {remedy}")


def options_class(settings: Mapping[str, Any]) -> type[Options]:
    """Return the dataclass of the model's keys under the chosen optimizer."""
    model, optimizer = settings["model"], settings.get("optimizer")
    method = "network" if "_target_" in model else model.get("method")
    if optimizer is None:
        return options_type(method)
    solver = "levenberg_marquardt" if optimizer.get("_target_") == LEVENBERG_MARQUARDT else "gradient"
    if solver not in [kind.solver for kind in method_type(method).options_types]:
        raise unread("optimizer", model, options_type(method))
    return options_type(method, solver)


def network_class(model: Mapping[str, Any], given: Network | None = None) -> Network | None:
    """Return the user's class, or None for a built-in model. A class from Python needs no import."""
    return (given or checked_class(find(str(model["_target_"])))) if "_target_" in model else None


def key_of(name: str, network: Network | None) -> str:
    """Return the key of an option of ours. It gets a prefix if the user's constructor has that name."""
    return f"training_{name}" if network and name in parameters(network, skip=2) else name


def option_defaults(kind: type[Options]) -> dict[str, Any]:
    return {key.name: key.default for key in fields(kind) if key.default is not MISSING}


def with_defaults(model: dict[str, Any], kind: type[Options], network: Network | None) -> dict[str, Any]:
    """Add the defaults of the options and, for a user's network, those of its constructor."""
    defaults = {key_of(name, network): value for name, value in option_defaults(kind).items()}
    if network is None:
        return model | defaults | model
    own = {
        name: omegaconf.MISSING if parameter.default is parameter.empty else parameter.default
        for name, parameter in parameters(network, skip=2).items()
        if (parameter.default is parameter.empty or is_plain(parameter.default)) and name != "name"
    }
    return dict.fromkeys(("_target_", "name"), model["_target_"]) | own | defaults | model


def network_file(name: str, given: Network | None = None) -> dict[str, Any] | None:
    """Return what Hydra takes for the file of `model=module.Class`, or None if there is no such class."""
    try:
        network = network_class({"_target_": name}, given)
    except InputError:
        return None
    keys = with_defaults({"_target_": name}, NetworkOptions, network)
    from_files = [key for key in option_defaults(NetworkOptions) if key_of(key, network) == key]
    own = {key: value for key, value in keys.items() if key not in from_files}
    return {"defaults": ["/network", "_self_"], "model": own}


def model_group(options: Options, *, training: bool = True) -> dict[str, Any]:
    """Return the keys under `model` that give these options; without `training`, only those of its shape."""
    left_out = [] if training else [key.name for key in fields(options) if key.metadata.get("training")]
    keys = {name: value for name, value in asdict(options).items() if name not in left_out}
    if not isinstance(options, NetworkOptions):
        return keys
    network = options.network_class()
    ours = {key_of(name, network): keys[name] for name in option_defaults(type(options)) if name in keys}
    return {"_target_": options.network, "name": options.name} | options.arguments | ours


def architecture_of(model: Model) -> dict[str, Any]:
    """Return the settings that build a fitted model's networks again, for a warm start."""
    check_type(model, Model, "ecg2ecg.load(path)")
    blueprint = model.blueprint
    if blueprint.options.solver == "closed_form":
        raise InputError(
            f"model={model.name} is solved in closed form, so it has no weights to go on from. "
            "Leave out --init, and fit on the old and the new recording together."
        )
    return {
        "model": model_group(blueprint.options, training=False),
        "frontend": {"name": blueprint.frontend, "bandwidth_hz": blueprint.bandwidth_hz},
        "band": {"name": blueprint.band},
    }
