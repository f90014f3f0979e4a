"""Starting a fit from the weights of an earlier model."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from ecg2ecg.errors import InputError, check_type, warn
from ecg2ecg.leads import name_key
from ecg2ecg.methods.network import NetworkOptions
from ecg2ecg.methods.options import GradientOptions, Options
from ecg2ecg.methods.tdnn import BayesianOptions, TimeDelayOptions
from ecg2ecg.model.fingerprint import alike
from ecg2ecg.model.model import Model
from ecg2ecg.training.completion import network_keys
from ecg2ecg.training.recipe import Recipe

if TYPE_CHECKING:
    from ecg2ecg.training.data import PatientData

# The keys that say how a model is trained, not what it is.
_TRAINING_KEYS = {
    *(key.name for key in fields(GradientOptions)[2:]),
    *(key.name for key in fields(BayesianOptions)[len(fields(TimeDelayOptions)) :]),
    *("remix", "jitter", "dropout", "freeze_bases"),
}


def settings_of(model: Model) -> dict[str, Any]:
    """The settings that build the model's networks again. Those of training keep their defaults."""
    check_type(model, Model, "ecg2ecg.load(path)")
    blueprint = model.synthesizer.pipeline.blueprint
    options = blueprint.options
    if options.solver == "closed_form":
        raise InputError(
            f"model={model.name} is solved in closed form, so it has no weights to go on from. "
            "Leave out --init, and fit on the old and the new recording together."
        )
    keys = {key: value for key, value in asdict(options).items() if key not in _TRAINING_KEYS}
    if isinstance(options, NetworkOptions):
        own = network_keys(options.network_class())
        keys = {"_target_": options.network, "name": options.name, own["members"]: options.members}
        keys |= options.arguments
    frontend = {"name": blueprint.frontend, "bandwidth_hz": blueprint.bandwidth_hz}
    return {"model": keys, "frontend": frontend}


def check_start(init: Model, data: "PatientData", recipe: Recipe) -> None:
    """Refuse weights that belong to other channels or another network."""
    for role, old, new in (("inputs", init.inputs, data.inputs), ("targets", init.targets, data.targets)):
        if len(old) != len(new) or (role == "targets" and [*map(name_key, old)] != [*map(name_key, new)]):
            raise InputError(
                f"The model to go on from has the {role} {', '.join(old)}, but this fit has "
                f"{', '.join(new)}. Give the same, in that order, or leave out --init."
            )
    earlier = init.synthesizer.pipeline
    earlier.check_rate(data.egm.rate)
    blueprint = earlier.blueprint
    before = _build(blueprint.frontend, blueprint.bandwidth_hz, blueprint.options)
    now = _build(recipe.frontend.name, recipe.frontend.bandwidth_hz, recipe.model)
    if changed := [key for key in before if before[key] != now.get(key)]:
        raise InputError(
            f"The model to go on from has {changed[0]}={before[changed[0]]}, and its weights fit no other. "
            "Leave out that setting, or --init."
        )
    if any(alike(old.fingerprint, new.fingerprint) for old in init.assessment.spans for new in data.spans):
        warn(
            "The model to go on from has learned some of this signal, so none of that is truly held back, "
            "and the verdict flatters. Evaluate it on other signal."
        )


def _build(frontend: str, bandwidth_hz: float, options: Options) -> dict[str, Any]:
    keys = {key: value for key, value in asdict(options).items() if key not in {*_TRAINING_KEYS, "name"}}
    keys |= keys.pop("arguments", {})
    own = {f"model.{key}": value for key, value in keys.items()}
    return own | {"frontend": frontend, "frontend.bandwidth_hz": bandwidth_hz}
