"""Tasks under submitit, with the keys of Hydra's launcher for it.

That launcher gives up at the first task that fails, while the others run on. It cannot cancel them,
and it learns of their end from `sacct`, which not every cluster has. So this module waits instead.
"""

import os
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import submitit
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from omegaconf import DictConfig, OmegaConf

from ecg2ecg.study.running.worker import Worker

_REMEDIES = {
    "TIMEOUT": "Raise hydra.launcher.timeout_min, or set hydra.launcher.max_num_timeout to queue it again.",
    "OUT_OF_MEMORY": "Raise hydra.launcher.mem_gb.",
    "CANCELLED": "Run the sweep again.",
    "PREEMPTED": "Run the sweep again.",
}
_ENDED = (*_REMEDIES, "BOOT_FAIL", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL")
_LONGEST_PAUSE_S = 30
_RESULT_DELAY_S = 30  # how long after its task a result may take to show on a shared disk


def submit(worker: Worker, tasks: Sequence[int], cluster: str, launcher: DictConfig) -> dict[int, str]:
    """Return the cause for each task that failed, once all have ended. An interruption cancels them."""
    keys: Any = OmegaConf.to_container(launcher, resolve=True)
    del keys["_target_"]
    shared = {field.name for field in fields(BaseQueueConf)}
    named = {key if key in shared else f"{cluster}_{key}": value for key, value in keys.items()}
    requeues = {key: named.pop(key) for key in [*named] if key.endswith("max_num_timeout")}
    executor = submitit.AutoExecutor(named.pop("submitit_folder"), cluster, **requeues)
    executor.update_parameters(**named)
    additional = keys.get("additional_parameters", {})
    elsewhere = [f"--clusters={additional['clusters']}"] if "clusters" in additional else []
    with _errors_into(worker.tasks / "submission.log"):
        jobs = executor.map_array(worker, tasks)
    try:
        states = _wait_on_slurm(jobs, elsewhere) if cluster == "slurm" else {}
        for job in jobs if cluster == "local" else ():
            job.wait()
    except BaseException:
        if cluster == "slurm":
            # submitit ignores the SIGTERM of a plain scancel, and would go on until it is killed.
            for signal in (["--signal=INT", "--state=RUNNING"], []):
                _slurm("scancel", *signal, *elsewhere, _array(jobs))
        else:
            for job in jobs:
                job.cancel()
        raise
    causes = {task: _cause(job, states.get(job.job_id)) for task, job in zip(tasks, jobs, strict=True)}
    return {task: cause for task, cause in causes.items() if cause}


def _wait_on_slurm(jobs: Sequence[submitit.Job], options: Sequence[str]) -> dict[str, str]:
    """Return the last state of each. A task that is queued again has not ended."""
    began, ended = time.monotonic(), 0.0
    states: dict[str, str] = {}
    while waiting := [job.job_id for job in jobs if not job.paths.result_pickle.exists()]:
        if (listed := _queue(_array(jobs), options)) is not None:
            states |= listed
            if all(listed.get(name, "COMPLETED") in _ENDED for name in waiting):
                if all(listed.get(name, "COMPLETED") != "COMPLETED" for name in waiting):
                    break
                ended = ended or time.monotonic()
                if time.monotonic() - ended > _RESULT_DELAY_S:
                    break
        time.sleep(min(1 + (time.monotonic() - began) / 20, _LONGEST_PAUSE_S))
    return states


def _queue(array: str, options: Sequence[str]) -> dict[str, str] | None:
    """Return the state of each task that Slurm still knows, or None if it does not answer."""
    answer = _slurm(
        "squeue", "--noheader", "--array", "--states=all", "--format=%i %T", f"--jobs={array}", *options
    )
    if answer is None or (answer.returncode and "Invalid job id" not in answer.stderr):
        return None
    return dict(re.findall(r"(?m)^(\d\S*) (\w+)", answer.stdout))


def _slurm(*command: str) -> subprocess.CompletedProcess | None:
    # A user's defaults for squeue, such as a partition, would hide tasks.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    with suppress(OSError, subprocess.TimeoutExpired):
        return subprocess.run(command, capture_output=True, text=True, timeout=120, env=plain)
    return None


def _array(jobs: Sequence[submitit.Job]) -> str:
    return jobs[0].job_id.partition("_")[0]


def _cause(job: submitit.Job, state: str | None) -> str | None:
    trace = ""
    if job.paths.result_pickle.exists():
        kind, trace = submitit.core.utils.pickle_load(job.paths.result_pickle)
        if kind == "success":
            return None
    state = "TIMEOUT" if "timed-out" in trace else state
    if state in _REMEDIES:
        return f"Task {job.job_id} ended as {state}. {_REMEDIES[state]}"
    error = f" with {trace.splitlines()[-1]}" if trace else " without a result"
    known = f" as {state}" if state in _ENDED else ""
    return f"Task {job.job_id} ended{known}{error}. Its logs are in {job.paths.folder}."


@contextmanager
def _errors_into(log: Path) -> Iterator[None]:
    """Send the errors of the processes that start meanwhile to `log`. At Ctrl-C, each prints a traceback."""
    terminal = os.dup(2)
    try:
        with log.open("a") as file:
            os.dup2(file.fileno(), 2)
        yield
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
