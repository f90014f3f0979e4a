"""From one value for each key to the checked settings of a fit, without the keys that it does not read."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import AnySplit, Patients
from ecg2ecg.methods.parts.ensemble import EnsembleOptions
from ecg2ecg.model.model import Model
from ecg2ecg.settings import CONF, FitSettings, choices
from ecg2ecg.settings.composing import GRADIENT_ONLY, Draft, compose_groups
from ecg2ecg.settings.hydra_groups import Tree, flattened, is_group, load_choice, parse_value, split_overrides
from ecg2ecg.settings.model_keys import (
    LEVENBERG_MARQUARDT,
    UnreadSetting,
    aliases,
    architecture_of,
    option_defaults,
    options_class,
)
from ecg2ecg.settings.schema import typed
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.electrodes import Electrodes
from ecg2ecg.study.results import setting_value
from ecg2ecg.user_code import check_arguments, find

Combination = Mapping[str, str]  # each key's value, in Hydra's syntax
_SWEEP_ONLY = ("data", "electrodes", "metrics", "sweep", "configurations")  # A fit has no such settings.


@dataclass(frozen=True)
class Configuration:
    """One point of a grid or a search.

    Attributes:
        cells: Each swept key's value for results.csv, or None where it does not apply.
        resolved: Every setting, as plain values.
    """

    cells: dict[str, Any]
    resolved: Tree
    settings: FitSettings
    data: Files | Simulated
    electrodes: Electrodes
    trial: int | None = None

    @property
    def split(self) -> AnySplit:
        assert self.settings.split
        return self.settings.split


class Composer:
    """Makes the configurations of a sweep that has these `keys`.

    Attributes:
        objective: The `minimize` or `maximize` of a search, which each row's `config` records.
        read: The keys that some configuration so far has used.
    """

    def __init__(
        self, keys: Sequence[str], config_dir: Path | None, init: Model | None, objective: Tree
    ) -> None:
        self.keys, self.config_dir, self.objective = keys, config_dir, objective
        self.earlier = architecture_of(init) if init else None
        self.groups = {*filter(is_group, keys), "experiment"}
        self.read: set[str] = set()
        self._parse = cache(parse_value)
        self._drafts: dict[str, tuple[Draft, dict[str, str]]] = {}

    def applies(self, key: str, combination: Combination) -> bool:
        """Return whether the groups that the combination chooses have this key."""
        return _has(self._draft(combination)[0].tree, key)

    def is_whole(self, key: str, combination: Combination) -> bool:
        """Return whether the key takes whole numbers alone, under the groups that the combination chooses."""
        tree, (group, _, name) = self._draft(combination)[0].tree, key.partition(".")
        if group == "model" and "_target_" not in tree["model"]:
            return get_type_hints(options_class(tree)).get(name) in (int, int | None)
        if group == "trainer":  # It has no defaults here, and counts most things.
            return not name.endswith("_val")
        return group != "frontend" and type(dict(flattened(tree)).get(key)) is int

    def configuration(self, combination: Combination) -> Configuration:
        draft, chosen = self._draft(combination)
        values = {
            key: text
            for key, text in combination.items()
            if key not in self.groups and _has(draft.tree, key) and not draft.is_set_by_evidence(key)
        }
        self.read.update(chosen, values)
        tree = draft.with_values((f"+{key}", self._parse(f"{key}={text}")) for key, text in values.items())
        data: Any = typed(tree["data"], "data", Simulated if "rhythm" in tree["data"] else Files)
        electrodes, settings = typed(tree["electrodes"], "electrodes", Electrodes), _fit_settings(tree)
        if isinstance(settings.split, Patients) and electrodes.search:
            raise InputError("split=patients cannot search electrodes. Sweep the sets with electrodes.names.")
        resolved = settings.to_dict() | {"data": asdict(data), "electrodes": asdict(electrodes)}
        resolved |= {"sweep": self.objective} if self.objective else {}
        cells = {"model": None, "frontend": None} | {key: setting_value(resolved, key) for key in self.keys}
        for key in cells.keys() & combination.keys():
            if key in chosen or (key in values and (cells[key] is None or "." not in key)):
                cells[key] = combination[key]
            elif "." not in key and not tree.get(key):
                cells[key] = None
        cells |= {"model": settings.model.name, "frontend": settings.frontend.name, "seed": settings.seed}
        return Configuration(cells, resolved, settings, data, electrodes)

    def refusal(self, key: str, combination: Combination) -> InputError:
        """Return the error that says why nothing reads the key."""
        known = [*_built_in_keys(), *(key for draft, _ in self._drafts.values() for key in _keys(draft.tree))]
        near = [other for other in known if other.endswith(f".{key}")] or difflib.get_close_matches(
            key, known, 1, 0.85
        )
        if near and key not in known:
            return InputError(f"There is no setting {key}. Did you mean {near[0]}?")
        try:
            draft, values = self._compose(self._draft(combination)[1] | {key: combination[key]})
            _fit_settings(draft.with_values(values))
        except InputError as error:
            return InputError(f"Nothing in this sweep reads {key}. {error}")
        return InputError(f"Nothing in this sweep reads {key}. Leave it out.")

    def _draft(self, combination: Combination) -> tuple[Draft, dict[str, str]]:
        """Return the composed groups, and those of the combination that the model reads.

        Composing is slow, so it is done once for each choice of groups.
        """
        chosen = {key: text for key, text in combination.items() if key in self.groups}
        name = repr(chosen)
        silenced: dict[str, str] = {}
        while name not in self._drafts:
            try:
                self._drafts[name] = self._compose(chosen | silenced)[0], chosen
            except UnreadSetting as error:
                if error.key in silenced or "." in error.key:
                    raise
                if chosen.pop(error.key, None) is None:  # The experiment file chose it.
                    silenced[error.key] = "null"
        return self._drafts[name]

    def _compose(self, overrides: Combination) -> tuple[Draft, list[tuple[str, Any]]]:
        nulls = {key: text for key, text in overrides.items() if text == "null" and key in GRADIENT_ONLY}
        written = [f"{key}={text}" for key, text in overrides.items() if key not in nulls]
        groups, values = split_overrides(written, self.config_dir)
        name = self.earlier["model"]["name"] if self.earlier else None
        earlier = self.earlier if groups.get("model", name) == name else None  # Other models start afresh.
        if earlier:
            groups.pop("model", None)
        return compose_groups(groups | nulls, "sweep", config_dir=self.config_dir, earlier=earlier), values


def _fit_settings(tree: Tree) -> FitSettings:
    if not tree.get("split"):
        raise InputError(f"A sweep needs a split. Choose one of: {', '.join(choices('split'))}.")
    return FitSettings.from_dict({key: value for key, value in tree.items() if key not in _SWEEP_ONLY})


def _has(tree: Tree, key: str) -> bool:
    """Return whether the settings have the key, or name a `_target_` that takes it as an argument."""
    group, _, name = key.partition(".")
    if not name or group == "trainer":
        return group in tree and group not in ("sweep", "configurations")
    if not isinstance(node := tree.get(group), dict):
        return False
    if (name := name.partition(".")[0]) in node:
        return True
    with suppress(InputError):
        if node.get("_target_") not in (None, LEVENBERG_MARQUARDT):
            check_arguments(find(node["_target_"]), [name], group)
            return True
    return False


def _keys(tree: Tree) -> Iterator[str]:
    for group, node in tree.items():
        yield group
        yield from (f"{group}.{name}" for name in (node if isinstance(node, dict) else ()))


def _built_in_keys() -> Iterator[str]:
    yield from ("hydra/launcher", "module", *_keys(load_choice("", "sweep")))
    yield from (f"model.{key}" for key in (*aliases(None), *option_defaults(EnsembleOptions)))
    for path in sorted(CONF.glob("*/*.yaml")):
        group = path.parent.name
        node = load_choice(group, path.stem)
        yield from _keys(node if group in node else {group: node})
