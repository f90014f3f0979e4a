"""Hydra's own side of a command: `--cfg`, `--info`, the folder of the results, and a sweep's launcher."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg._workarounds import running_hydra
from ecg2ecg.errors import InputError, warn
from ecg2ecg.settings import hydra_groups
from ecg2ecg.settings.composing import with_stored_files
from ecg2ecg.settings.hydra_groups import Tree, flattened, is_hydras, key_and_text
from ecg2ecg.torch_state import temporarily

# The extra that installs each launcher. Its plugin is named for the first word.
_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm", "ray": "ray"}
_COUNTS = ("workers_per_gpu", "search_batch")
_OBJECTIVES = ("minimize", "maximize")  # These name a metric, and are checked with the metrics.


class Command:
    """A call of `fit` or `sweep`, as Hydra sees it. Like Hydra, it ignores the keys that are swept.

    Attributes:
        own, hydras: The overrides of our settings, and those of Hydra's.
    """

    def __init__(
        self, name: str, overrides: Sequence[str], config_dir: Path | None, earlier: Mapping | None = None
    ) -> None:
        self.name, self.config_dir, self.earlier = name, config_dir, earlier
        self.own = [item for item in overrides if not is_hydras(item)]
        self.hydras = [item for item in overrides if is_hydras(item)]
        for key, _ in map(key_and_text, self.hydras):
            if name == "fit" and key != "hydra.run.dir":
                raise InputError(f"A single fit reads hydra.run.dir, and no {key}. Leave it out, or add -m.")

    def show(self, cfg: str | None, info: str | None, fits: Iterable[Tree]) -> None:
        """Print what `--info` or `--cfg` asks for. `fits` are the settings of each fit."""
        fits = list(fits)  # This checks them.
        if info:
            overrides, stored = self._for_hydra()
            own_log = temporarily(logging.root, handlers=[], level=logging.root.level)  # Hydra prints to it.
            with own_log, hydra_groups.hydra_context(stored):
                running_hydra().show_info(info, self.name, overrides)
            return
        hydras = {"hydra": self._hydra_keys()} if cfg in ("hydra", "all") else {}
        trees = [hydras] if cfg == "hydra" else [hydras | fit for fit in fits]
        print(yaml.safe_dump_all(trees, sort_keys=False, allow_unicode=True), end="")

    def folder(self, out: Path | None, fits: Iterable[Tree]) -> Path:
        """Return the folder that `--out` or one of Hydra's keys names, with its references resolved."""
        if out and "${" not in str(out) and not any(".dir=" in item for item in self.hydras):
            return out
        keys = self._hydra_keys()
        kinds = ("run",) if self.name == "fit" else ("sweep", "run")
        named = [keys[kind]["dir"] for kind in kinds if keys[kind]["dir"] != MISSING]
        if not (out or named):
            raise InputError("Name a folder for the results, with --out DIR.")
        if out and named:
            warn(f"The results go to --out {out}, and not to Hydra's folder {named[0]}.")
        pattern = str(out or named[0])
        first, *others = fits
        for key, value in flattened(first):
            if f"${{{key}}}" in pattern and any((key, value) not in flattened(other) for other in others):
                raise InputError(
                    f"A sweep has one folder, but its fits differ in {key}. Leave that out of {pattern}."
                )
        try:
            known = first | {"hydra": keys, "out": pattern.replace("${hydra:", "${hydra.")}
            return Path(str(OmegaConf.create(known).out))
        except OmegaConfBaseException as error:
            cause = str(error).splitlines()[0].rstrip(".")
            if any(f"${{{group}." in pattern for group in first):
                raise InputError(
                    f"The folder {pattern} cannot be named: {cause}. --cfg job lists the keys."
                ) from None
            warn(f"The folder is called {pattern}, as written: {cause}.")
            return Path(pattern)

    def _hydra_keys(self) -> Tree:
        keys: Any = OmegaConf.to_container(hydra_groups.hydra_config(self.name, *self._for_hydra()).hydra)
        keys["job"]["override_dirname"] = ",".join(sorted(self.own))
        return {key: node for key, node in keys.items() if key not in ("help", "hydra_help")}

    def _for_hydra(self) -> tuple[list[str], dict[str, Tree]]:
        """Return the overrides as Hydra takes them, and the stored files that they choose."""
        groups, forced = dict[str, str](), []
        for override in self.own:
            with suppress(InputError):  # It is swept.
                chosen, values = hydra_groups.split_overrides([override], self.config_dir)
                groups |= chosen
                forced += [f"++{override.lstrip('+')}"] if values else []
        groups, stored = with_stored_files(groups, self.earlier)
        overrides = [*hydra_groups.as_overrides(groups, self.config_dir), *forced, *self.hydras]
        return ["~hydra/output", *overrides], stored  # Any folder that is then set comes from the user.


def is_for_whole_sweep(override: str) -> bool:
    """Return whether an override is for the sweep as a whole, rather than for its fits."""
    return is_hydras(override) or override.lstrip("+~").startswith(("sweep.", "metrics="))


def sweep_config(overrides: Sequence[str], experiment: str, config_dir: Path | None) -> DictConfig:
    """Return the experiment with Hydra's own configuration, which its launchers take as it is."""
    overrides = [item.lstrip("+") if item.lstrip("+").startswith("metrics=") else item for item in overrides]
    for key, value in map(key_and_text, overrides):
        if key == "hydra/launcher" and value != "basic":
            _check_launcher(value)
        if key == "hydra/sweeper" and value != "basic":
            raise InputError("A sweep takes no other sweeper. For Optuna, give --search N instead.")
    groups, _ = hydra_groups.split_overrides([f"experiment={experiment}"], config_dir)
    config = hydra_groups.hydra_config("sweep", [*hydra_groups.as_overrides(groups, config_dir), *overrides])
    for key, value in config.sweep.items():
        if key not in (*_COUNTS, *_OBJECTIVES):
            raise InputError(f"There is no sweep.{key}. Choose among: {', '.join(_COUNTS + _OBJECTIVES)}.")
        if key in _COUNTS and not (value is None or (type(value) is int and value > 0)):
            raise InputError(f"sweep.{key} is {value}. Choose a whole number, from 1 up.")
    return config


def _check_launcher(name: str) -> None:
    if name not in _EXTRAS:
        raise InputError(f"There is no hydra/launcher {name!r}. Choose one of: basic, {', '.join(_EXTRAS)}.")
    plugin = f"hydra_plugins.hydra_{name.partition('_')[0]}_launcher"
    if not (find_spec("hydra_plugins") and find_spec(plugin)):
        raise InputError(f"The launcher {name} is not installed. Run: pip install 'ecg2ecg[{_EXTRAS[name]}]'")
