"""From Hydra's multirun overrides to the distinct, checked configurations of a sweep."""

from collections.abc import Iterable, Sequence
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ecg2ecg.errors import InputError, warn
from ecg2ecg.model.model import Model
from ecg2ecg.settings.code_digest import forget_edited
from ecg2ecg.settings.launcher import is_for_whole_sweep, sweep_config
from ecg2ecg.study.space.axes import MAX_COMBINATIONS, Axis, Block, blocks
from ecg2ecg.study.space.configuration import Combination, Composer, Configuration


class Grid:
    """The axes that the overrides and their experiment files span.

    Attributes:
        config: The settings of the sweep as a whole, under `sweep`, and Hydra's, under `hydra`.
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
        named = [axis for axis in map(Axis.of, overrides) if axis.key == "experiment"]
        rest = [item for item in overrides if Axis.of(item).key != "experiment"]
        experiments = named[-1].values(config_dir) if named else ["none"]
        composed = {
            name: sweep_config([*filter(is_for_whole_sweep, rest)], name, config_dir) for name in experiments
        }
        self.config_dir, self.config = config_dir, composed[experiments[0]]
        if any(other.hydra.launcher != self.config.hydra.launcher for other in composed.values()):
            raise InputError("The experiments choose different launchers. Give one, with hydra/launcher=.")
        listed: list[Any] = [OmegaConf.to_container(config)["metrics"] for config in composed.values()]  # type: ignore[index,call-overload]
        if any(other != listed[0] for other in listed):
            raise InputError("The experiments have different metrics. Give one list, with metrics=[...].")
        self.metrics = listed[0]
        own = [item for item in rest if not is_for_whole_sweep(item)]
        self.blocks = [
            block | {"experiment": Axis("experiment", name)}
            for name, config in composed.items()
            for block in blocks(config, own, own_paths=own_paths)
        ]
        keys = dict.fromkeys(key for block in self.blocks for key in block)
        objective = {key: name for key in ("minimize", "maximize") if (name := self.config.sweep[key])}
        self.composer = Composer(
            [key for key in keys if key != "experiment" or experiments[1:]], config_dir, init, objective
        )

    def configurations(self) -> list[Configuration]:
        for key in ("search_batch", "minimize", "maximize"):
            if self.config.sweep[key]:
                raise InputError(f"Nothing but a search reads sweep.{key}. Add --search N, or leave it out.")
        return self.checked(combination for block in self.blocks for combination in self.combinations(block))

    def settable(self, configuration: Configuration) -> dict[str, Any]:
        """Return every key that a command may set for this configuration, with its value."""
        tree = configuration.resolved | configuration.settings.to_dict()
        if not configuration.electrodes.search:
            tree["electrodes"] = {"names": configuration.electrodes.names}
        return tree | {"metrics": self.metrics, "sweep": dict(self.config.sweep)}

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
        for combination in combinations:
            configuration = self.composer.configuration(combination)
            found.setdefault(repr(configuration.resolved), configuration)
        axes = [axis for block in self.blocks for axis in block.values()]
        # A command that chooses other groups than its experiment may leave some of that one's keys idle.
        narrowed = any(not axis.preset and axis.key in self.composer.groups - {"experiment"} for axis in axes)
        idle = {axis.key: axis for axis in axes if axis.key not in self.composer.read}
        for key, axis in idle.items():
            if not (axis.preset and narrowed):
                raise InputError(f"Nothing in this sweep reads {key}. {self.composer.refusals[key]}")
        if idle:
            warn(f"These settings of the experiment apply to nothing that you chose: {', '.join(idle)}.")
        return list(found.values())
