"""Handing jobs to one of Hydra's launchers."""

import os
import re
import secrets
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from pathlib import Path

import torch
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, open_dict, read_write

from ecg2ecg._workarounds import hydra_callbacks
from ecg2ecg.busy_machine import usable_cores
from ecg2ecg.errors import InputError
from ecg2ecg.settings.hydra_groups import hydra_context
from ecg2ecg.settings.schema import named_cards
from ecg2ecg.study.running.groups import into_groups
from ecg2ecg.study.running.job import Job
from ecg2ecg.study.running.staging import STAGING
from ecg2ecg.study.running.worker import Worker
from ecg2ecg.training.devices import gains_from_a_card, insists_on_a_card

_WORKERS_PER_GPU = 4
_RAY_TASKS = 512  # Hydra composes a configuration for each, before the first one starts.
_SHARED_DISK_DELAY_S = 60  # NFS caches a folder's listing for up to this long, by default.
_VISIBLE = "CUDA_VISIBLE_DEVICES"


class Launcher:
    """Runs groups of jobs in tasks, under the chosen launcher.

    On one machine there is a task for each worker, which takes the next group whenever it is free. On a
    cluster the groups are dealt out beforehand, so that the time of a task can be planned.
    """

    def __init__(self, config: DictConfig, out: Path) -> None:
        self.config, self.name = config, config.hydra.runtime.choices["hydra/launcher"]
        self.tasks, self.count = out / STAGING / f"tasks-{secrets.token_hex(4)}", 0
        self.on_cluster = self.name in ("submitit_slurm", "ray")
        self.file_delay_s = _SHARED_DISK_DELAY_S if self.on_cluster else 0
        if config.sweep.workers_per_gpu and self.name not in ("joblib", "submitit_local"):
            raise InputError("Only joblib and submitit_local read sweep.workers_per_gpu. Leave it out.")
        folder = str(out / STAGING).replace("${", r"\${")
        with read_write(config.hydra):
            config.hydra.sweep.dir = folder
            config.hydra.overrides.hydra.append(
                f"hydra.sweep.dir={QuotedString(folder, Quote.single).with_quotes()}"
            )
        if re.search(r"%(?!j(/|$))", config.hydra.launcher.get("submitit_folder", "")):
            raise InputError(
                "Slurm reads a % in a path as a pattern. Choose another --out or "
                "hydra.launcher.submitit_folder."
            )

    def launch(self, jobs: Sequence[Job]) -> dict[str, str]:
        """Return when no task is left, with the cause for each job whose task was lost."""
        seats = self._seats(jobs)
        workers = self._most_tasks()
        if seats and any(insists_on_a_card(job.settings) for job in jobs):
            workers = min(workers, len(seats))
        groups = dict(enumerate(into_groups(jobs, workers, shrinking=not self.on_cluster), self.count))
        tasks = range(self.count, self.count + min(len(groups), workers))
        self.count += len(groups)
        owner = os.getpid() if self.name == "joblib" else None
        worker = Worker(self.tasks, Path.cwd(), seats, self._environment(), owner)
        for (number, group), task in zip(groups.items(), cycle(tasks)):
            worker.assign(task if self.on_cluster else None, number, group)
        batch = self.config.hydra.sweeper.max_batch_size or len(tasks)
        causes: dict[int, str] = {}
        for first in range(0, len(tasks), batch):
            causes |= self._run(worker, tasks[first : first + batch], workers)
        return {
            job.name: cause
            for task, cause in causes.items()
            for number in worker.assigned(task) + worker.assigned(None)
            for job in groups[number]
        }

    def _seats(self, jobs: Sequence[Job]) -> tuple[int, ...]:
        """Return the GPU of each place for a worker on this machine. On a cluster, the scheduler decides."""
        trainers = [job.settings.trainer for job in jobs if gains_from_a_card(job.settings)]
        if not trainers or self.on_cluster:
            return ()
        chosen = {card for own in trainers for card in named_cards(own.get("devices"))}
        present = range(torch.cuda.device_count())
        cards = sorted(chosen) if chosen and present else present
        return tuple(cards[: self.config.hydra.launcher.get("gpus_per_node")]) * (
            self.config.sweep.workers_per_gpu or _WORKERS_PER_GPU
        )

    def _most_tasks(self) -> int:
        if self.name == "joblib":
            from joblib import effective_n_jobs

            return effective_n_jobs(self.config.hydra.launcher.n_jobs)
        if self.name == "submitit_slurm":
            return self.config.hydra.launcher.array_parallelism
        return {"basic": 1, "submitit_local": usable_cores(), "ray": _RAY_TASKS}[self.name]

    def _environment(self) -> dict[str, str | None]:
        if not self.name.startswith("submitit"):
            return {}
        # submitit_local would hide every card, or count from 0 whichever the user has made visible.
        local = self.name == "submitit_local" and self.config.hydra.launcher.gpus_per_node != 0
        return ({_VISIBLE: os.environ.get(_VISIBLE)} if local else {}) | dict(self.config.hydra.job.env_set)

    def _run(self, worker: Worker, tasks: Sequence[int], workers: int) -> dict[int, str]:
        """Run the tasks, and return the cause for each that submitit lost. Other launchers raise it."""
        if self.name.startswith("submitit"):
            from ecg2ecg.study.running.slurm import submit

            return submit(worker, tasks, self.name.removeprefix("submitit_"), self.config.hydra.launcher)
        config = self.config.copy()
        with read_write(config.hydra):
            if self.name == "ray":
                _prepare_ray(config.hydra.launcher.ray)
            if self.name == "joblib":
                config.hydra.launcher.n_jobs = workers
        with hydra_context():
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=HydraContext(GlobalHydra.instance().config_loader(), hydra_callbacks(config)),
                task_function=partial(_work, worker),
                config=config,
            )
            for returned in launcher.launch([[f"+task={task}"] for task in tasks], initial_job_idx=tasks[0]):
                _ = returned.return_value  # This raises the task's error, if it had one.
        return {}


def _prepare_ray(ray: DictConfig) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    with open_dict(ray):
        ray.remote.setdefault("max_calls", 0)  # Else Ray starts a new worker for each job that has a GPU.
        if ray.init.get("address") or os.environ.get("RAY_ADDRESS"):
            ray.init.setdefault("object_store_memory", None)  # A running cluster refuses the plugin's value.


def _work(worker: Worker, config: DictConfig) -> None:
    worker(config.task)
