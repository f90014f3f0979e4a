"""What a launcher runs. Loading it imports little, so that submitit has its signal handlers up at once."""

import os
import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

from filelock import FileLock, Timeout


@dataclass(frozen=True)
class Worker:
    """Does the groups of jobs that a numbered task was given, and then any that no other task has taken.

    Attributes:
        tasks: The folder of the tasks' files, which is new for each sweep.
        folder: The submitting command's working folder, where the user's modules are.
        seats: The GPU of each place that a worker on this machine may take.
        environment: Variables to set, or with None to remove, before torch is imported.
        owner: The process of the sweep, if its workers must not outlive it.
    """

    tasks: Path
    folder: Path
    seats: tuple[int, ...]
    environment: Mapping[str, str | None]
    owner: int | None = None

    def __call__(self, task: int) -> None:
        if self.owner not in (None, os.getpid()) and os.name == "posix":
            _end_with(self.owner)
        for name, value in self.environment.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        from ecg2ecg.study.running.groups import run_jobs

        # Slurm runs a task again after a timeout or preemption, and then some of its jobs are done.
        jobs = (job for group in self._groups(task) for job in group if job.outcome() is None)
        with chdir(self.folder if self.folder.is_dir() else self.tasks.parents[1]):
            run_jobs(jobs, self.seats, lambda: _seat(self.tasks, self.seats)[0])

    def assign(self, task: int | None, number: int, group: Sequence[Any]) -> None:
        """Give the group with this number to a task, or with None to whichever is free first."""
        self._folder(task).mkdir(parents=True, exist_ok=True)
        (self._folder(task) / str(number)).write_bytes(pickle.dumps(group))

    def assigned(self, task: int | None) -> list[int]:
        """Return the numbers of the groups that a task has been given, or has taken."""
        return sorted(int(file.name) for file in self._folder(task).glob("*"))

    def checkpoint(self, task: int) -> Any:
        """Return what submitit is to queue again after a timeout or a preemption."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, task)

    def _groups(self, task: int) -> Iterator[Sequence[Any]]:
        own, waiting = self._folder(task), self._folder(None)
        own.mkdir(exist_ok=True)
        for number in self.assigned(task):
            yield pickle.loads((own / str(number)).read_bytes())
        for number in self.assigned(None):
            try:
                taken = (waiting / str(number)).rename(own / str(number))
            except FileNotFoundError:  # Another task was quicker.
                continue
            yield pickle.loads(taken.read_bytes())

    def _folder(self, task: int | None) -> Path:
        return self.tasks / ("waiting" if task is None else str(task))


@cache
def _end_with(owner: int) -> None:
    """End this process when its owner has ended. A killed one cannot tell joblib to stop its workers."""
    parent = os.getppid()

    def watch() -> None:
        with suppress(ProcessLookupError):
            while os.getppid() == parent:
                os.kill(owner, 0)  # It may have died before this began.
                time.sleep(0.5)
        os._exit(1)

    Thread(target=watch, daemon=True).start()


@cache
def _seat(tasks: Path, seats: tuple[int, ...]) -> tuple[int | None, FileLock | None]:
    """Claim a free place on a GPU for the whole sweep, as a process cannot give a card's memory back."""
    for number, card in enumerate(seats):
        lock = FileLock(tasks / f"seat{number}", timeout=0, thread_local=False)
        with suppress(Timeout):
            lock.acquire()
            return card, lock
    return None, None
