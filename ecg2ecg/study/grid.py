"""From Hydra's multirun overrides to the distinct, checked configurations of a sweep."""

import difflib
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, fields
from functools import cache
from itertools import islice, product
from math import prod
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.methods import NAMES, method_type
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.electrodes import Electrodes
from ecg2ecg.training.checking import recipe_from, typed
from ecg2ecg.training.config import CONF, choices, compose_config, hydra_context, parse_value, set_value
from ecg2ecg.training.recipe import Recipe

_GROUPS = ("model", "frontend", "trainer", "split", "data", "electrodes")
_MAX_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Configuration:
    """One point of the grid. `settings` has each swept key's value, or None where it does not apply."""

    settings: dict[str, Any]
    recipe: Recipe
    split: Split
    data: Files | Simulated
    electrodes: Electrodes

    def resolved(self) -> dict[str, Any]:
        groups = {"split": self.split, "data": self.data, "electrodes": self.electrodes}
        return asdict(self.recipe) | {name: asdict(group) for name, group in groups.items()}


def configurations(overrides: Sequence[str]) -> list[Configuration]:
    """Expand the overrides as Hydra's sweeper does, without the keys that a chosen model or group lacks."""
    combinations = _expand(overrides)
    keys = list(combinations[0])

    @cache
    def composed(*groups: str) -> DictConfig:
        return compose_config(groups, "sweep")

    found: dict[str, Configuration] = {}
    used: set[str] = set()
    for combination in combinations:
        # Composing takes a tenth of a second, so it is done once for each choice of groups.
        config = deepcopy(composed(*(f"{key}={combination[key]}" for key in keys if key in _GROUPS)))
        own = {key: value for key, value in combination.items() if _applies(key, config)}
        used.update(own)
        try:
            for key in own.keys() - _GROUPS:
                set_value(config, key, parse_value(f"{key}={own[key]}"))
            configuration = _typed(config, dict.fromkeys(keys) | own)
        except OmegaConfBaseException as error:
            raise InputError(f"{error.full_key} is wrong: {str(error).splitlines()[0]}.") from error
        found.setdefault(repr(configuration.resolved()), configuration)
    if idle := [key for key in keys if key not in used]:
        warn(f"These settings apply to nothing in this sweep, so they have no effect: {', '.join(idle)}.")
    return list(found.values())


def _expand(overrides: Sequence[str]) -> list[dict[str, str]]:
    """Of two overrides of one key, the later counts."""
    values: dict[str, list[str]] = {}
    with hydra_context():
        parser = OverridesParser.create(GlobalHydra.instance().config_loader())
        for override in overrides:
            key, _, text = override.lstrip("+").partition("=")
            _check_key(key)
            try:
                (parsed,) = parser.parse_overrides([f"{key}={text}"])
                sweep = parsed.sweep_string_iterator() if parsed.is_sweep_override() else [text]
                values[key] = list(islice(sweep, _MAX_COMBINATIONS + 1))
            except (HydraException, ValueError):
                values[key] = []
            if not text or not values[key]:
                raise InputError(f"{override!r} gives no value. Write key=a or key=a,b with no space.")
            if key in _GROUPS and (unknown := [name for name in values[key] if name not in choices(key)]):
                raise InputError(
                    f"There is no {key} {unknown[0]!r}. Choose among: {', '.join(choices(key))}."
                )
    if prod(map(len, values.values())) > _MAX_COMBINATIONS:
        raise InputError(f"The sweep has over {_MAX_COMBINATIONS:,} combinations. Give fewer values.")
    return [dict(zip(values, combination, strict=True)) for combination in product(*values.values())]


@cache
def _known_keys() -> list[str]:
    """The keys of every option of every group."""
    keys = ["seed", *_GROUPS]
    for group in _GROUPS:
        for option in choices(group):
            node: Any = OmegaConf.load(CONF / group / f"{option}.yaml")
            keys += [f"{group}.{key}" for key in node.get(group, node)]
    kinds = [kind for name in NAMES if name != "network" for kind in method_type(name).options_types]
    return list(dict.fromkeys([*keys, *(f"model.{key.name}" for kind in kinds for key in fields(kind))]))


def _check_key(key: str) -> None:
    known = [*_known_keys(), "experiment", "hydra/launcher"]
    if key not in _known_keys():
        near = [other for other in known if other.endswith(f".{key}")] or difflib.get_close_matches(
            key, known
        )
        hint = f"Did you mean {near[0]}?" if near else "See docs/sweeps.md."
        raise InputError(f"There is no setting {key}. {hint}")


def _applies(key: str, config: DictConfig) -> bool:
    group, _, name = key.partition(".")
    return not name or name in config[group].keys()  # noqa: SIM118 (`in` alone overlooks missing values)


def _typed(config: DictConfig, written: dict[str, str | None]) -> Configuration:
    configuration = Configuration(
        {},
        recipe_from(config),
        typed(config, "split", Split),
        typed(config, "data", Simulated) if "rhythm" in config.data else typed(config, "data", Files),
        typed(config, "electrodes", Electrodes),
    )
    resolved = configuration.resolved()
    configuration.settings.update(model=config.model.name, frontend=config.frontend.name)
    for key, value in written.items():
        group, _, name = key.partition(".")
        configuration.settings[key] = resolved[group][name] if name and value is not None else value
        if value is not None and configuration.settings[key] is None:
            configuration.settings[key] = "null"
    configuration.settings["seed"] = config.seed
    return configuration
