"""From Hydra's multirun overrides to the distinct, checked configurations of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, get_type_hints

from omegaconf import OmegaConf

from ecg2ecg.errors import InputError, warn
from ecg2ecg.evaluation.splits import AnySplit, Patients
from ecg2ecg.model.model import Model
from ecg2ecg.settings import FitSettings, choices
from ecg2ecg.settings.code_digest import forget_edited
from ecg2ecg.settings.command import is_for_whole_sweep, sweep_config
from ecg2ecg.settings.composing import Draft, compose_groups
from ecg2ecg.settings.hydra_groups import Tree, flattened, is_group, parse_value, split_overrides
from ecg2ecg.settings.model_keys import architecture_of, options_class
from ecg2ecg.settings.schema import typed
from ecg2ecg.study.cohort import Files, Simulated
from ecg2ecg.study.electrodes import Electrodes
from ecg2ecg.study.results import setting_value
from ecg2ecg.study.space.axes import MAX_COMBINATIONS, Axis, Block, blocks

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
    split: AnySplit
    data: Files | Simulated
    electrodes: Electrodes
    trial: int | None = None


class Grid:
    """The axes that the overrides and their experiment files span, and the configuration at each point.

    Attributes:
        config: What Hydra composed for the sweep as a whole. Only the launcher reads it.
        options, metrics: The keys under `sweep`, and the user's own metrics as they were written.
        objective: The `minimize` or `maximize` of a search, which each row's `config` records.
        keys, groups: The keys that get a column, and the keys that choose a group.
    """

    def __init__(
        self,
        overrides: Sequence[str],
        config_dir: Path | None = None,
        *,
        own_paths: bool = False,
        init: Model | None = None,
    ) -> None:
        forget_edited()
        for_sweep = [item for item in overrides if is_for_whole_sweep(item)]
        own = {axis.key: axis for axis in (Axis.of(item) for item in overrides if item not in for_sweep)}
        experiments = own.pop("experiment", Axis("experiment", "none")).values(config_dir)
        composed = [sweep_config(for_sweep, name, config_dir) for name in experiments]
        trees: list[Any] = [*map(OmegaConf.to_container, composed)]
        self.config, self.options, self.metrics = composed[0], dict(composed[0].sweep), trees[0]["metrics"]
        if any(tree["hydra"]["launcher"] != trees[0]["hydra"]["launcher"] for tree in trees):
            raise InputError("The experiments choose different launchers. Give one, with hydra/launcher=.")
        if any(tree["metrics"] != self.metrics for tree in trees):
            raise InputError("The experiments have different metrics. Give one list, with metrics=[...].")
        self.objective = {key: name for key in ("minimize", "maximize") if (name := self.options[key])}
        self.blocks = [
            block | own | {"experiment": Axis("experiment", name)}
            for name, tree in dict(zip(experiments, trees, strict=True)).items()
            for block in blocks(tree, other_cohort=own_paths or "data" in own)
        ]
        keys = dict.fromkeys(key for block in self.blocks for key in block)
        self.keys = [key for key in keys if key != "experiment" or experiments[1:]]
        self.groups = {*filter(is_group, keys), "experiment"}
        self.config_dir, self._earlier = config_dir, architecture_of(init) if init else None
        self._parse, self._composed = cache(parse_value), cache(self._compose)

    def configurations(self) -> list[Configuration]:
        for key in ("search_batch", "minimize", "maximize"):
            if self.options[key]:
                raise InputError(f"Nothing but a search reads sweep.{key}. Add --search N, or leave it out.")
        return self.checked(combination for block in self.blocks for combination in self.combinations(block))

    def combinations(self, block: Block) -> list[Combination]:
        values = [axis.values(self.config_dir) for axis in block.values()]
        if prod(map(len, values)) > MAX_COMBINATIONS:
            raise InputError(
                f"The sweep has over {MAX_COMBINATIONS:,} combinations. Give fewer, or --search N."
            )
        return [dict(zip(block, combination, strict=True)) for combination in product(*values)]

    def checked(self, combinations: Iterable[Combination]) -> list[Configuration]:
        """Return their distinct configurations. Refuse a key that none of them reads."""
        found: dict[str, Configuration] = {}
        read: set[str] = set()
        refusals: dict[str, InputError] = {}
        for combination in combinations:
            configuration, unread = self.configuration(combination), self.draft(combination).unread
            found.setdefault(repr(configuration.resolved), configuration)
            read |= combination.keys() - unread
            refusals |= unread
        axes = [axis for block in self.blocks for axis in block.values()]
        # A command that chooses other groups than its experiment may leave some of that one's keys idle.
        narrowed = any(not axis.preset and axis.key in self.groups - {"experiment"} for axis in axes)
        idle = {axis.key: axis for axis in axes if axis.key not in read}
        for key, axis in idle.items():
            if not (axis.preset and narrowed):
                raise InputError(f"Nothing in this sweep reads {key}. {refusals[key]}")
        if idle:
            warn(f"These settings of the experiment apply to nothing that you chose: {', '.join(idle)}.")
        return list(found.values())

    def configuration(self, combination: Combination) -> Configuration:
        """Return the checked settings of a fit, without the keys that it does not read."""
        draft = self.draft(combination)
        read = {key: text for key, text in combination.items() if key not in draft.unread}
        values = [(key, self._parse(f"{key}={text}")) for key, text in read.items() if key not in self.groups]
        tree = draft.with_values(values)
        data: Any = typed(tree["data"], "data", Simulated if "rhythm" in tree["data"] else Files)
        electrodes = typed(tree["electrodes"], "electrodes", Electrodes)
        settings = FitSettings.from_dict({key: tree[key] for key in tree if key not in _SWEEP_ONLY})
        if not settings.split:
            raise InputError(f"A sweep needs a split. Choose one of: {', '.join(choices('split'))}.")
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
        return Configuration(cells, resolved, settings, settings.split, data, electrodes)

    def settable(self, configuration: Configuration) -> Tree:
        """Return every key that a command may set for this configuration, with its value."""
        tree = configuration.resolved | configuration.settings.to_dict()
        if not configuration.electrodes.search:
            tree["electrodes"] = {"names": configuration.electrodes.names}
        return tree | {"metrics": self.metrics, "sweep": self.options}

    def is_whole(self, key: str, combination: Combination) -> bool:
        """Return whether the key takes whole numbers alone, under the groups that the combination chooses."""
        tree, (group, _, name) = self.draft(combination).tree, key.partition(".")
        if group == "model" and "_target_" not in tree["model"]:
            return get_type_hints(options_class(tree)).get(name) in (int, int | None)
        if group == "trainer":  # It has no defaults here, and counts most things.
            return not name.endswith("_val")
        return group != "frontend" and type(dict(flattened(tree)).get(key)) is int

    def draft(self, combination: Combination) -> Draft:
        """Return the groups that the combination chooses. Its `unread` has each swept key that they lack."""
        return self._composed(*(f"{key}={text}" for key, text in combination.items() if key in self.groups))

    def _compose(self, *overrides: str) -> Draft:
        groups, _ = split_overrides(overrides, self.config_dir)
        name = self._earlier["model"]["name"] if self._earlier else None
        earlier = self._earlier if groups.get("model", name) == name else None  # Other models start afresh.
        if earlier:
            groups.pop("model", None)
        draft = compose_groups(groups, "sweep", config_dir=self.config_dir, earlier=earlier)
        draft.unread |= {
            key: error for key in self.keys if key not in self.groups and (error := draft.refusal(key))
        }
        return draft
