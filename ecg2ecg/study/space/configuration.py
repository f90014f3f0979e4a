"""From one value for each key to the checked settings of a fit, without the keys that it does not read."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import AnySplit, Patients
from ecg2ecg.model.model import Model
from ecg2ecg.settings import FitSettings, choices
from ecg2ecg.settings.composing import Draft, compose_groups
from ecg2ecg.settings.hydra_groups import Tree, flattened, is_group, parse_value, split_overrides
from ecg2ecg.settings.model_keys import architecture_of, options_class
from ecg2ecg.settings.schema import typed
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.electrodes import Electrodes
from ecg2ecg.study.results import setting_value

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
        refusals: For each key that some configuration has left out, the reason.
    """

    def __init__(
        self, keys: Sequence[str], config_dir: Path | None, init: Model | None, objective: Tree
    ) -> None:
        self.keys, self.config_dir, self.objective = keys, config_dir, objective
        self.earlier = architecture_of(init) if init else None
        self.groups = {*filter(is_group, keys), "experiment"}
        self.read: set[str] = set()
        self.refusals: dict[str, InputError] = {}
        self._parse, self._composed = cache(parse_value), cache(self._compose)

    def applies(self, key: str, combination: Combination) -> bool:
        """Return whether the groups that the combination chooses have this key."""
        return key not in self._draft(combination).unread

    def is_whole(self, key: str, combination: Combination) -> bool:
        """Return whether the key takes whole numbers alone, under the groups that the combination chooses."""
        tree, (group, _, name) = self._draft(combination).tree, key.partition(".")
        if group == "model" and "_target_" not in tree["model"]:
            return get_type_hints(options_class(tree)).get(name) in (int, int | None)
        if group == "trainer":  # It has no defaults here, and counts most things.
            return not name.endswith("_val")
        return group != "frontend" and type(dict(flattened(tree)).get(key)) is int

    def configuration(self, combination: Combination) -> Configuration:
        draft = self._draft(combination)
        read = {key: text for key, text in combination.items() if key not in draft.unread}
        self.read.update(read)
        values = [(key, self._parse(f"{key}={text}")) for key, text in read.items() if key not in self.groups]
        tree = draft.with_values(values)
        data: Any = typed(tree["data"], "data", Simulated if "rhythm" in tree["data"] else Files)
        electrodes, settings = typed(tree["electrodes"], "electrodes", Electrodes), _fit_settings(tree)
        if isinstance(settings.split, Patients) and electrodes.search:
            raise InputError("split=patients cannot search electrodes. Sweep the sets with electrodes.names.")
        resolved = settings.to_stored() | {"data": asdict(data), "electrodes": asdict(electrodes)}
        resolved |= {"sweep": self.objective} if self.objective else {}
        cells = {"model": None, "frontend": None} | {key: setting_value(resolved, key) for key in self.keys}
        for key in cells.keys() & combination.keys():
            if key in read and (cells[key] is None or "." not in key):
                cells[key] = combination[key]
            elif "." not in key and not tree.get(key):
                cells[key] = None
        cells |= {"model": settings.model.name, "frontend": settings.frontend.name, "seed": settings.seed}
        return Configuration(cells, resolved, settings, data, electrodes)

    def _draft(self, combination: Combination) -> Draft:
        return self._composed(
            tuple(f"{key}={text}" for key, text in combination.items() if key in self.groups)
        )

    def _compose(self, overrides: tuple[str, ...]) -> Draft:
        """Return the composed groups. Its `unread` has every key of the sweep that they do not read."""
        groups, _ = split_overrides(overrides, self.config_dir)
        name = self.earlier["model"]["name"] if self.earlier else None
        earlier = self.earlier if groups.get("model", name) == name else None  # Other models start afresh.
        if earlier:
            groups.pop("model", None)
        draft = compose_groups(groups, "sweep", config_dir=self.config_dir, earlier=earlier)
        draft.unread |= {
            key: error for key in self.keys if key not in self.groups and (error := draft.refusal(key))
        }
        self.refusals |= draft.unread
        return draft


def _fit_settings(tree: Tree) -> FitSettings:
    if not tree.get("split"):
        raise InputError(f"A sweep needs a split. Choose one of: {', '.join(choices('split'))}.")
    return FitSettings.from_dict({key: value for key, value in tree.items() if key not in _SWEEP_ONLY})
