"""What a launcher runs. Loading it imports little, so that submitit has its signal handlers up at once."""

import os
import pickle
import time
from collections.abc import Mapping, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Thread
from typing import Any

from filelock import FileLock, Timeout


@dataclass(frozen=True)
class Worker:
    """Does the jobs of a numbered task.

    Attributes:
        tasks: The folder of the tasks' files, which is new for each sweep.
        folder: The submitting command's working folder, where the user's modules are.
        seats: The GPU of each place that a worker on this machine may take.
        environment: Variables to set, or with None to remove, before torch is imported.
        owner: The process of the sweep, if its workers must not outlive it.
    """

    tasks: Path
    out: Path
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
        card = _seat(self.tasks, self.seats)[0]
        with chdir(self.folder if self.folder.is_dir() else self.out):
            for job in pickle.loads(self._file(task).read_bytes()):
                if job.outcome(self.out) is None:  # Slurm runs a task again after a timeout or preemption.
                    job.run(self.tasks.parent, self.out, card)

    def assign(self, task: int, jobs: Sequence[Any]) -> None:
        self.tasks.mkdir(parents=True, exist_ok=True)
        self._file(task).write_bytes(pickle.dumps(jobs))

    def checkpoint(self, task: int) -> Any:
        """submitit asks what to queue again."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, task)

    def _file(self, task: int) -> Path:
        return self.tasks / str(task)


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
    return seats[0] if seats else None, None
