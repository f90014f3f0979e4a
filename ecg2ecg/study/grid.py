"""From Hydra's multirun overrides to the distinct, checked configurations of a sweep."""

import difflib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.config import CONF, choices, compose_config, hydra_context, recipe_from, typed
from ecg2ecg.study.electrodes import Electrodes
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
    for key in keys:
        _check_key(key)

    @cache
    def composed(settings: tuple[tuple[str, str], ...]) -> DictConfig:
        return compose_config([f"{key}={value}" for key, value in settings], "sweep")

    found: dict[str, Configuration] = {}
    used: set[str] = set()
    for combination in combinations:
        base = composed(tuple(item for item in combination.items() if "." not in item[0]))
        own = {key: value for key, value in combination.items() if _applies(key, base)}
        used.update(own)
        configuration = _typed(composed(tuple(own.items())), dict.fromkeys(keys) | own)
        found.setdefault(repr(configuration.resolved()), configuration)
    if idle := [key for key in keys if key not in used]:
        warn(f"{', '.join(idle)} applies to nothing in this sweep, so it has no effect.")
    return list(found.values())


def _expand(overrides: Sequence[str]) -> list[dict[str, str]]:
    with hydra_context():
        parser = OverridesParser.create(GlobalHydra.instance().config_loader())
        parsed, count = [], 1
        for override in overrides:
            try:
                parsed.append(parser.parse_override(override.lstrip("+")))
                values = len(BasicSweeper.split_arguments(parsed[-1:], None)[0])
            except (HydraException, ValueError):
                values = 0
            if not values or parsed[-1].is_delete() or parsed[-1].value() == "":
                raise InputError(
                    f"{override!r} cannot be read. Write key=a or key=a,b with no space: model.k=2,4."
                )
            if (count := count * values) > _MAX_COMBINATIONS:
                raise InputError(f"The sweep has over {_MAX_COMBINATIONS:,} combinations. Give fewer values.")
        return [
            dict(item.split("=", 1) for item in job) for job in BasicSweeper.split_arguments(parsed, None)[0]
        ]


@cache
def _known_keys() -> list[str]:
    """The keys of every option of every group."""
    keys = ["seed", "experiment", *_GROUPS]
    for group in _GROUPS:
        for option in choices(group):
            node: Any = OmegaConf.load(CONF / group / f"{option}.yaml")
            keys += [f"{group}.{key}" for key in node.get(group, node)]
    return list(dict.fromkeys(keys))


def _check_key(key: str) -> None:
    known = _known_keys()
    if key not in known:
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
