"""Starting a fit from the weights of an earlier model."""

from typing import TYPE_CHECKING, Any

from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import name_key
from ecg2ecg.methods.options import Options
from ecg2ecg.model.fingerprint import alike
from ecg2ecg.model.model import Model
from ecg2ecg.settings.model_keys import model_group
from ecg2ecg.settings.schema import FitSettings

if TYPE_CHECKING:
    from ecg2ecg.training.data import TrainingSignal


def check_start(init: Model, data: "TrainingSignal", settings: FitSettings) -> None:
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
    before = _architecture(blueprint.frontend, blueprint.bandwidth_hz, blueprint.options)
    now = _architecture(settings.frontend.name, settings.frontend.bandwidth_in(settings.band), settings.model)
    before, now = {"band": blueprint.band} | before, {"band": settings.band.name} | now
    if changed := [key for key in before if before[key] != now.get(key)]:
        raise InputError(
            f"The model to go on from has {changed[0]}={before[changed[0]]}, and its weights fit no other. "
            "Leave out that setting, or --init."
        )
    if any(
        alike(old.fingerprints[0], new.fingerprints[0])
        or (old.overlaps(new.start, new.stop) and old.is_in(source, data.inputs))
        for old in init.assessment.learned_spans
        for new, (source, *_) in zip(data.learned, data.sources, strict=True)
    ):
        warn(
            "The model to go on from has learned some of this signal, so none of that is truly held back, "
            "and the verdict flatters. Evaluate it on other signal."
        )


def _architecture(frontend: str, bandwidth_hz: float, options: Options) -> dict[str, Any]:
    keys = {"method": options.method} | model_group(options, training=False)
    own = {f"model.{key}": value for key, value in keys.items() if key != "name"}
    return own | {"frontend": frontend, "frontend.bandwidth_hz": bandwidth_hz}
