"""The settings of a sweep as a whole: its launcher, and the keys under `sweep`."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from omegaconf import DictConfig

from ecg2ecg.errors import InputError
from ecg2ecg.settings.hydra_groups import as_overrides, hydra_config, is_hydras, split_overrides

# Each launcher's plugin, and the extra that installs it.
_LAUNCHERS = {
    "basic": None,
    "joblib": ("hydra_joblib_launcher", "joblib"),
    "submitit_local": ("hydra_submitit_launcher", "slurm"),
    "submitit_slurm": ("hydra_submitit_launcher", "slurm"),
    "ray": ("hydra_ray_launcher", "ray"),
}
_COUNTS = ("workers_per_gpu", "search_batch")
_OBJECTIVES = ("minimize", "maximize")  # These name a metric, and are checked with the metrics.


def is_for_whole_sweep(override: str) -> bool:
    """Return whether an override is for the sweep as a whole, rather than for its fits."""
    return is_hydras(override) or override.lstrip("+~").startswith(("sweep.", "metrics="))


def sweep_config(overrides: Sequence[str], experiment: str, config_dir: Path | None) -> DictConfig:
    """Return the experiment with Hydra's own configuration, which its launchers take as it is."""
    overrides = [item.lstrip("+") if item.lstrip("+").startswith("metrics=") else item for item in overrides]
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        if key == "hydra/launcher" and value not in _LAUNCHERS:
            raise InputError(f"There is no {key} {value!r}. Choose one of: {', '.join(_LAUNCHERS)}.")
        if key == "hydra/launcher" and (plugin := _LAUNCHERS[value]) and not _installed(plugin[0]):
            raise InputError(
                f"The launcher {value} is not installed. Run: pip install 'ecg2ecg[{plugin[1]}]'"
            )
        if key == "hydra/sweeper" and value != "basic":
            raise InputError("A sweep takes no other sweeper. For Optuna, give --search N instead.")
    groups, _ = split_overrides([f"experiment={experiment}"], config_dir)
    config = hydra_config("sweep", [*as_overrides(groups, config_dir), *overrides])
    for key, value in config.sweep.items():
        if key not in (*_COUNTS, *_OBJECTIVES):
            raise InputError(f"There is no sweep.{key}. Choose among: {', '.join(_COUNTS + _OBJECTIVES)}.")
        if key in _COUNTS and not (value is None or (type(value) is int and value > 0)):
            raise InputError(f"sweep.{key} is {value}. Choose a whole number, from 1 up.")
    return config


def _installed(plugin: str) -> bool:
    return bool(find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plugin}"))
