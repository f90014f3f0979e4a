"""The settings of a fit. Each has one stored value, in a `FitSettings`, whichever way it was given.

Hydra composes the files in conf. `composing` sets the values in the resulting dicts, `keywords` does so for
Python's arguments, and `schema` types them. `build` then makes the objects that a `_target_` names.
"""

from collections.abc import Sequence

from ecg2ecg.settings.composing import compose
from ecg2ecg.settings.hydra_groups import CONF, choices
from ecg2ecg.settings.schema import FitSettings

__all__ = ["CONF", "FitSettings", "choices", "compose_settings"]


def compose_settings(overrides: Sequence[str]) -> FitSettings:
    """Return the checked settings of one fit, from overrides such as `model.k=8`. It has no logger."""
    return FitSettings.from_dict(compose(["logger=none", *overrides]))
