"""What a sweep varies: the overrides of the command, and those of its experiment files."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override
from hydra.errors import HydraException

from ecg2ecg.errors import InputError
from ecg2ecg.settings.hydra_groups import choices, flattened

MAX_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Axis:
    """One key and its values, in Hydra's syntax. A `preset` comes from an experiment file."""

    key: str
    text: str
    preset: bool = False

    @classmethod
    def of(cls, override: str) -> "Axis":
        key, _, text = override.lstrip("+").partition("=")
        return cls(key[1:], "null") if key.startswith("~") and choices(key[1:]) else cls(key, text)

    def parsed(self) -> Override:
        with suppress(HydraException):
            if self.text:
                return OverridesParser.create().parse_override(f"{self.key}={self.text}")
        raise self._empty()

    def values(self, config_dir: Path | None) -> list[str]:
        parsed = self.parsed()
        if parsed.is_interval_sweep():
            raise InputError(f"{self.key}={self.text} is no list. Write key=a,b or add --search N.")
        if isinstance(pattern := parsed.value(), Glob):
            values = pattern.filter(choices(self.key, config_dir))
        elif parsed.is_sweep_override():
            values = list(islice(parsed.sweep_string_iterator(), MAX_COMBINATIONS + 1))
        else:
            values = [self.text]
        if not values:
            raise self._empty()
        return values

    def _empty(self) -> InputError:
        return InputError(f"'{self.key}={self.text}' gives no value. Write key=a or key=a,b with no space.")


Block = dict[str, Axis]  # by key; its grid is the product of its axes


def blocks(experiment: Mapping[str, Any], *, other_cohort: bool) -> list[Block]:
    """Return the axes of each configuration that the experiment lists."""
    params = _preset(experiment["hydra"]["sweeper"]["params"] or {})
    if other_cohort:
        params.pop("data.records", None)  # It names the records of the experiment's own cohort.
    listed = experiment.get("configurations", [{}])
    if not (listed and isinstance(listed, list) and all(isinstance(entry, dict) for entry in listed)):
        raise InputError("`configurations` must be a list of entries such as {model: tcn, model.hidden: 16}.")
    return [params | _preset(entry) for entry in listed]


def _preset(settings: Mapping[Any, Any]) -> Block:
    return {
        key: Axis(key, own if isinstance(own, str) else json.dumps(own, ensure_ascii=False), preset=True)
        for key, own in flattened(settings)
    }
