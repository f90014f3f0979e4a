"""Handing jobs to one of Hydra's launchers."""

import os
import pickle
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from hydra import compose
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.atomic import staged_folder
from ecg2ecg.errors import InputError
from ecg2ecg.study.job import Job
from ecg2ecg.training.config import choices, hydra_context

# Each launcher's plugin, and the extra that installs it.
_LAUNCHERS = {
    "basic": None,
    "joblib": ("hydra_joblib_launcher", "joblib"),
    "submitit_local": ("hydra_submitit_launcher", "slurm"),
    "submitit_slurm": ("hydra_submitit_launcher", "slurm"),
    "ray": ("hydra_ray_launcher", "ray"),
}


def steers_sweep(override: str) -> bool:
    """Whether an override is for the sweep as a whole, rather than for its fits."""
    return override.lstrip("+~").startswith(("hydra.", "hydra/", "experiment="))


def launch_config(overrides: Sequence[str], staging: Path) -> DictConfig:
    """Hydra's own configuration, from the overrides that steer the sweep."""
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        options = {"hydra/launcher": [*_LAUNCHERS], "experiment": choices("experiment")}.get(key)
        if options is not None and value not in options:
            raise InputError(f"There is no {key} {value!r}. Choose one of: {', '.join(options)}.")
        if key == "hydra/launcher" and (plugin := _LAUNCHERS[value]) and not _installed(plugin[0]):
            raise InputError(f"The launcher {value} is not installed. Run: pip install '.[{plugin[1]}]'")
        if key == "hydra/sweeper" and value != "basic":
            raise InputError("A sweep is a grid, so it takes no other sweeper. Leave out hydra/sweeper.")
    folder = QuotedString(str(staging).replace("${", r"\${"), Quote.single).with_quotes()
    overrides = [item.lstrip("+") if "experiment=" in item else item for item in overrides]
    with hydra_context():
        try:
            return compose("sweep", [*overrides, f"hydra.sweep.dir={folder}"], return_hydra_config=True)
        except (HydraException, OmegaConfBaseException) as error:
            cause = str(error).strip().splitlines()[0].rstrip(".")
            raise InputError(f"{cause}. See docs/sweeps.md for each launcher's keys.") from error


def launch(jobs: Sequence[Job], config: DictConfig, staging: Path, folder: Path) -> None:
    """Return when every job has left its outcome in `folder`. Raise what the launcher raises."""
    name = config.hydra.runtime.choices["hydra/launcher"]
    count = min(len(jobs), _most_tasks(name, config.hydra.launcher) or len(jobs))
    with staged_folder(staging) as stage:
        for task in range(count):
            (stage / f"task{task}").write_bytes(pickle.dumps(jobs[task::count]))
    if name == "ray":
        _prepare_ray(config.hydra.launcher.ray)
    tasks = [[f"+task={task}"] for task in range(count)]
    batch = config.hydra.sweeper.max_batch_size or count
    with hydra_context():
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config)),
            task_function=partial(_work, staging, folder),
            config=config,
        )
        for first in range(0, count, batch):
            for returned in launcher.launch(tasks[first : first + batch], initial_job_idx=first):
                _ = returned.return_value  # This raises the task's error, if it had one.


def _installed(plugin: str) -> bool:
    return bool(find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plugin}"))


def _most_tasks(name: str, launcher: DictConfig) -> int | None:
    """Under submitit each task is a new process that imports torch, so it is given many jobs."""
    if name == "submitit_slurm":
        return launcher.array_parallelism
    return {"basic": 1, "submitit_local": os.cpu_count()}.get(name)


def _prepare_ray(ray: DictConfig) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    with open_dict(ray):
        ray.remote.setdefault("max_calls", 0)  # Else Ray starts a new worker for each job that has a GPU.
        if ray.init.get("address") or os.environ.get("RAY_ADDRESS"):
            ray.init.setdefault("object_store_memory", None)  # A running cluster refuses the plugin's value.


def _work(staging: Path, folder: Path, config: DictConfig) -> None:
    for job in pickle.loads((staging / f"task{config.task}").read_bytes()):
        if job.outcome(folder) is None:  # Slurm may run a task again after a timeout.
            job.run(staging, folder)
