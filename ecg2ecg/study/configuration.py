"""From one value for each key to the checked settings of a fit, without the keys that it does not read."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_type_hints

from omegaconf import DictConfig, OmegaConf

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import Split
from ecg2ecg.settings.checking import plain, recipe_from, typed
from ecg2ecg.settings.completion import LEVENBERG_MARQUARDT, Unread, schema
from ecg2ecg.settings.compose import CONF, choices, compose_config, parse_value, set_value
from ecg2ecg.settings.schema import Recipe
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.electrodes import Electrodes
from ecg2ecg.study.results import implied
from ecg2ecg.study.running.job import LeaveOneOut
from ecg2ecg.user_code import check_arguments, find

Combination = Mapping[str, str]  # each key's value, in Hydra's syntax


@dataclass(frozen=True)
class Configuration:
    """One point of a grid or a search.

    Attributes:
        settings: Each swept key's value, or None where it does not apply.
        resolved: Every setting, as plain values.
    """

    settings: dict[str, Any]
    resolved: dict[str, Any]
    recipe: Recipe
    split: Split | LeaveOneOut
    data: Files | Simulated
    electrodes: Electrodes
    trial: int | None = None


def is_group(key: str) -> bool:
    return key.isidentifier() and bool(choices(key))


class Composer:
    """Makes the configurations of a sweep that has these `keys`, and notes in `read` which of them count."""

    def __init__(self, keys: Sequence[str], config_dir: Path | None) -> None:
        self.keys, self.config_dir = keys, config_dir
        self.groups = {*filter(is_group, keys), "experiment"}
        self.read: set[str] = set()
        self._composed: dict[str, tuple[DictConfig, dict[str, str]]] = {}

    def applies(self, key: str, combination: Combination) -> bool:
        """Whether the groups that the combination chooses have this key."""
        return _has(self._base(combination)[0], key)

    def is_whole(self, key: str, combination: Combination) -> bool:
        """Whether the key takes whole numbers alone, under the groups that the combination chooses."""
        config, (group, _, name) = self._base(combination)[0], key.partition(".")
        if group == "model" and "_target_" not in config.model:
            return get_type_hints(schema(config)).get(name) in (int, int | None)
        if group == "trainer":  # It has no defaults here, and counts most things.
            return not name.endswith("_val")
        return group != "frontend" and type(OmegaConf.select(config, key)) is int

    def configuration(self, combination: Combination) -> Configuration:
        base, chosen = self._base(combination)
        config = deepcopy(base)
        values = {
            key: text for key, text in combination.items() if key not in self.groups and _has(base, key)
        }
        for key, text in values.items():
            set_value(config, f"+{key}", parse_value(f"{key}={text}"))
        self.read.update(chosen, values)
        recipe = recipe_from(config)
        groups: dict[str, Any] = {group: typed(config, group, kind) for group, kind in _schemas(config)}
        resolved = asdict(recipe) | {name: asdict(group) for name, group in groups.items()}
        if "_target_" in config.model:
            resolved["model"] = plain(config, "model")
        settings = {"model": None, "frontend": None} | {key: implied(resolved, key) for key in self.keys}
        for key in settings.keys() & combination.keys():
            if key in chosen or (key in values and settings[key] is None):
                settings[key] = combination[key]
            elif key in self.groups and not config.get(key):
                settings[key] = None
        settings |= {"model": recipe.model.name, "frontend": recipe.frontend.name, "seed": recipe.seed}
        return Configuration(settings, resolved, recipe, **groups)

    def refusal(self, key: str, combination: Combination) -> InputError:
        """Why nothing reads the key."""
        known = [*_built_in_keys(), *(key for config, _ in self._composed.values() for key in _keys(config))]
        near = [other for other in known if other.endswith(f".{key}")] or difflib.get_close_matches(
            key, known, 1, 0.85
        )
        if near and key not in known:
            return InputError(f"There is no setting {key}. Did you mean {near[0]}?")
        overrides = self._base(combination)[1] | {key: combination[key]}
        try:
            recipe_from(self._compose(overrides))
        except InputError as error:
            return InputError(f"Nothing in this sweep reads {key}. {error}")
        return InputError(f"Nothing in this sweep reads {key}. Leave it out.")

    def _base(self, combination: Combination) -> tuple[DictConfig, dict[str, str]]:
        """Composing takes a tenth of a second, so it is done once for each choice of groups."""
        chosen = {key: text for key, text in combination.items() if key in self.groups}
        name = repr(chosen)
        silenced: dict[str, str] = {}
        while name not in self._composed:
            try:
                self._composed[name] = self._compose(chosen | silenced), chosen
            except Unread as error:
                if error.key in silenced:
                    raise
                if chosen.pop(error.key, None) is None:  # The experiment file chose it.
                    silenced[error.key] = "null"
        return self._composed[name]

    def _compose(self, overrides: Combination) -> DictConfig:
        written = [f"{key}={text}" for key, text in overrides.items()]
        config = compose_config(written, "sweep", config_dir=self.config_dir)
        for key in ("sweep", "configurations"):  # They are for the sweep as a whole.
            config.pop(key, None)
        return config


def _schemas(config: DictConfig) -> Iterator[tuple[str, type]]:
    if not config.get("split"):
        raise InputError(f"A sweep needs a split. Choose one of: {', '.join(choices('split'))}.")
    yield "split", LeaveOneOut if config.split.get("unit") == "recordings" else Split
    yield "data", Simulated if "rhythm" in config.data else Files
    yield "electrodes", Electrodes


def _has(config: DictConfig, key: str) -> bool:
    group, _, name = key.partition(".")
    if not name or group == "trainer":
        return group in config
    if not OmegaConf.is_dict(node := config.get(group)):
        return False
    if (name := name.partition(".")[0]) in node.keys():  # noqa: SIM118 (`in` overlooks missing values)
        return True
    with suppress(InputError):
        if node.get("_target_") not in (None, LEVENBERG_MARQUARDT):
            check_arguments(find(node["_target_"]), [name], group)
            return True
    return False


def _keys(config: Any) -> Iterator[str]:
    for group, node in config.items_ex(resolve=False):
        yield group
        yield from (f"{group}.{name}" for name in (node if OmegaConf.is_dict(node) else ()))


def _built_in_keys() -> Iterator[str]:
    yield from ("hydra/launcher", *_keys(OmegaConf.load(CONF / "sweep.yaml")))
    for path in sorted(CONF.glob("*/*.yaml")):
        group, node = path.parent.name, OmegaConf.load(path)
        yield from _keys(node if group in node else OmegaConf.create({group: node}))
