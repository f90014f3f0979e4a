"""The keys under `model`, which depend on the method, on its optimizer and on a user's constructor."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any, NamedTuple

from torch import nn

from ecg2ecg.errors import InputError, check_type
from ecg2ecg.methods import method_type, options_type
from ecg2ecg.methods.network import NetworkOptions, checked_class, is_plain
from ecg2ecg.methods.options import Options
from ecg2ecg.model.model import Model
from ecg2ecg.user_code import find, parameters

LEVENBERG_MARQUARDT = "ecg2ecg.solvers.optimizers.BayesianLevenbergMarquardt"
Network = type[nn.Module]


class Alias(NamedTuple):
    """The group and the key that a key under `model` is another name for, and the range of its value."""

    group: str
    key: str
    low: float
    high: float


_ALIASES = {
    "learning_rate": Alias("optimizer", "lr", 1e-6, 1),
    "weight_decay": Alias("optimizer", "weight_decay", 0, 10),
    "remix": Alias("augment", "remixed_share", 0, 1),
    "jitter": Alias("augment", "gain_spread", 0, 1),
    "dropout": Alias("augment", "dead_channels", 0, 1),
}
_HOW_IT_IS_FITTED = {
    "closed_form": "is solved in closed form",
    "levenberg_marquardt": "is trained by Levenberg-Marquardt unless you add optimizer=adamw",
    "gradient": "is trained by gradient",
}


class UnreadSetting(InputError):
    """A setting that the chosen model does not read. A sweep leaves it out for that model."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def unread(group: str, model: Mapping[str, Any], kind: type[Options]) -> UnreadSetting:
    name, how = model.get("name") or model.get("_target_"), _HOW_IT_IS_FITTED[kind.solver]
    remedy = "Leave it out."
    if group == "optimizer" and kind.solver == "gradient":
        remedy = "For Bayesian weight decay, write regularization=evidence in its place."
    return UnreadSetting(f"model={name} {how}, so nothing reads this {group}. {remedy}", group)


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


def aliases(network: Network | None) -> dict[str, Alias]:
    return {key_of(name, network): alias for name, alias in _ALIASES.items()}


def option_defaults(kind: type[Options]) -> dict[str, Any]:
    return {key.name: key.default for key in fields(kind) if key.default is not MISSING}


def with_defaults(model: dict[str, Any], kind: type[Options], network: Network | None) -> dict[str, Any]:
    """Add the defaults of the options and, for a user's network, those of its constructor."""
    defaults = {key_of(name, network): value for name, value in option_defaults(kind).items()}
    if network is None:
        return model | defaults | model
    own = {
        name: parameter.default
        for name, parameter in parameters(network, skip=2).items()
        if parameter.default is not parameter.empty and is_plain(parameter.default) and name != "name"
    }
    return dict.fromkeys(("_target_", "name"), model["_target_"]) | own | defaults | model


def model_group(options: Options, *, training: bool = True) -> dict[str, Any]:
    """Return the keys under `model` that give these options; without `training`, only those of its shape."""
    left_out = [] if training else options.training_keys()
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
    frontend = {"name": blueprint.frontend, "bandwidth_hz": blueprint.bandwidth_hz}
    return {
        "model": model_group(blueprint.options, training=False),
        "frontend": frontend,
        "band": {"name": blueprint.band},
    }
