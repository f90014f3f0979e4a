"""The settings of an earlier model, from whose weights a fit starts."""

from dataclasses import asdict, fields
from typing import Any

from ecg2ecg.errors import InputError, check_type
from ecg2ecg.methods.network import NetworkOptions
from ecg2ecg.methods.options import GradientOptions
from ecg2ecg.methods.tdnn import BayesianOptions, TimeDelayOptions
from ecg2ecg.model.model import Model
from ecg2ecg.settings.completion import network_keys

# The keys that say how a model is trained, not what it is.
TRAINING_KEYS = {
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
    keys = {key: value for key, value in asdict(options).items() if key not in TRAINING_KEYS}
    if isinstance(options, NetworkOptions):
        own = network_keys(options.network_class())
        keys = {"_target_": options.network, "name": options.name, own["members"]: options.members}
        keys |= options.arguments
    frontend = {"name": blueprint.frontend, "bandwidth_hz": blueprint.bandwidth_hz}
    return {"model": keys, "frontend": frontend}
