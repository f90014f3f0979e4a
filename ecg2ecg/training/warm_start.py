"""Starting a fit from the weights of an earlier model."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import name_key
from ecg2ecg.methods.options import Options
from ecg2ecg.model.fingerprint import alike
from ecg2ecg.model.model import Model
from ecg2ecg.settings.earlier import TRAINING_KEYS
from ecg2ecg.settings.schema import Recipe

if TYPE_CHECKING:
    from ecg2ecg.training.data import PatientData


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
    keys = {key: value for key, value in asdict(options).items() if key not in {*TRAINING_KEYS, "name"}}
    keys |= keys.pop("arguments", {})
    own = {f"model.{key}": value for key, value in keys.items()}
    return own | {"frontend": frontend, "frontend.bandwidth_hz": bandwidth_hz}
