"""Starting a fit from the weights of an earlier model."""

from collections.abc import Sequence
from typing import Any

from ecg2ecg.errors import InputError, warn
from ecg2ecg.leads import name_key
from ecg2ecg.methods.options import Options
from ecg2ecg.model.fingerprint import alike
from ecg2ecg.model.model import Model
from ecg2ecg.settings.model_keys import model_group
from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.training.data import TrainingSignal


def targets_to_keep(targets: Sequence[str], *channels: Sequence[str]) -> list[str] | None:
    """Return the earlier model's targets if some recording's `channels` hold them all. Else return None."""
    wanted = {*map(name_key, targets)}
    return [*targets] if any(wanted <= {*map(name_key, own)} for own in channels) else None


def earlier_leads(init: Model, targets: Sequence[str]) -> list[int | None]:
    """Return the place of each target among those of the earlier model, or None if it is new."""
    places = {name_key(name): place for place, name in enumerate(init.targets)}
    return [places.get(name_key(name)) for name in targets]


def check_start(init: Model, data: TrainingSignal, settings: FitSettings) -> None:
    """Refuse weights that belong to other inputs or another network."""
    if len(init.inputs) != len(data.inputs):
        raise InputError(
            f"The model to go on from has the inputs {', '.join(init.inputs)}, but this fit has "
            f"{', '.join(data.inputs)}. Give the same, in that order, or leave out --init."
        )
    init.synthesizer.pipeline.check_rate(data.egm.rate)
    blueprint = init.blueprint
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
        or (old.overlaps(new.start, new.stop) and old.is_in(span.source, data.inputs))
        for old in init.assessment.learned_spans
        for new, span in zip(data.learned, data.spans, strict=True)
    ):
        warn(
            "The model to go on from has learned some of this signal, so none of that is truly held back, "
            "and the verdict flatters. Evaluate it on other signal."
        )


def _architecture(frontend: str, bandwidth_hz: float, options: Options) -> dict[str, Any]:
    keys = {"method": options.method} | model_group(options, training=False)
    own = {f"model.{key}": value for key, value in keys.items() if key != "name"}
    return own | {"frontend": frontend, "frontend.bandwidth_hz": bandwidth_hz}
