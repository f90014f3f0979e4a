"""Giving composed settings the keys that the chosen model and optimizer read, and no others."""

from dataclasses import MISSING, fields
from typing import Any

from torch import nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods import method_type, options_type
from ecg2ecg.methods.network import checked_class, is_plain
from ecg2ecg.methods.options import Options
from ecg2ecg.methods.parts.ensemble import EnsembleOptions
from ecg2ecg.user_code import find, parameters

LEVENBERG_MARQUARDT = "ecg2ecg.solvers.optimizers.BayesianLevenbergMarquardt"
# Keys of the model that are other names for keys of the optimizer.
ALIASES = {"learning_rate": "lr", "weight_decay": "weight_decay"}
_HOW = {
    "closed_form": "is solved in closed form",
    "levenberg_marquardt": "is trained by Levenberg-Marquardt unless you add optimizer=adamw",
    "gradient": "is trained by gradient",
}


class Unread(InputError):
    """A setting that the chosen model does not read. A sweep leaves it out for that model."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def schema(settings: Any) -> type[Options]:
    """The model's keys under the chosen optimizer."""
    model, optimizer = settings["model"], settings.get("optimizer")
    method = "network" if "_target_" in model else model.get("method")
    if not optimizer:
        return options_type(method)
    solver = "levenberg_marquardt" if optimizer.get("_target_") == LEVENBERG_MARQUARDT else "gradient"
    if solver not in [kind.solver for kind in method_type(method).options_types]:
        raise unread("optimizer", model, options_type(method))
    return options_type(method, solver)


def unread(group: str, model: Any, kind: type[Options]) -> Unread:
    name = model.get("name") or model.get("_target_")
    return Unread(f"model={name} {_HOW[kind.solver]}, so nothing reads this {group}. Leave it out.", group)


def complete_model(
    model: dict[str, Any], kind: type[Options], network: type[nn.Module] | None
) -> dict[str, Any]:
    """Add the defaults of training and, for a user's network, those of its constructor."""
    defaults = {key.name: key.default for key in fields(kind) if key.default is not MISSING}
    if "_target_" not in model:
        return model | defaults | model
    network = network or checked_class(find(str(model["_target_"])))
    own = {
        name: parameter.default
        for name, parameter in parameters(network, skip=2).items()
        if parameter.default is not parameter.empty and is_plain(parameter.default) and name != "name"
    }
    keys = network_keys(network)
    head = {"_target_": model["_target_"], "name": model["_target_"]}
    return head | own | {keys[name]: value for name, value in defaults.items()} | model


def network_keys(network: type[nn.Module]) -> dict[str, str]:
    """The key under `model` of each option of training. Where the constructor has that name, it yields."""
    taken = parameters(network, skip=2)
    names = (key.name for key in fields(EnsembleOptions) if key.default is not MISSING)
    return {name: f"training_{name}" if name in taken else name for name in names}
