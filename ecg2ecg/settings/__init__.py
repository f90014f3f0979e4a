"""The settings of a fit or a sweep, from Hydra's files and overrides or from Python."""

from collections.abc import Sequence
from dataclasses import replace

from ecg2ecg.settings.checking import recipe_from, split_from
from ecg2ecg.settings.compose import CONF, choices, compose_config
from ecg2ecg.settings.schema import Recipe

__all__ = ["CONF", "choices", "compose_settings"]


def compose_settings(overrides: Sequence[str]) -> Recipe:
    """Return the checked settings of one fit."""
    config = compose_config(overrides)
    return replace(recipe_from(config), split=split_from(config))
