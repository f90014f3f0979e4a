"""Keeping torch's threads from spinning while other programs need the cores.

Between two operations, OpenMP's threads wait by spinning for some milliseconds. On an idle machine that is
the fastest way. On a busy one, each thread spins away the time that its partner needs, and two fits take
seven times as long as one. `GOMP_SPINCOUNT` would choose one way for the whole process, before torch loads.
But GNU OpenMP also stops spinning whenever it has more threads than there are cores (see its manual, under
that variable). So we give it some idle threads for as long as the machine is busy. The work is still split in
the same way, and so the results are the same to the last bit.
"""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import torch

_THREADS = Path("/proc/self/task")
_USERS_CHOICES = ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY")
_INTERVAL_S = 0.25
_BUSY, _IDLE = 0.25, 0.05  # the seconds that our threads wait for a core, in each second
_PARALLEL_SIZE = 2**17  # torch splits an operation among its threads from 32,768 elements on


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Let torch's threads sleep rather than spin whenever the machine is busy, unless the user has chosen."""
    chosen = any(name in os.environ for name in _USERS_CHOICES)
    if chosen or torch.get_num_threads() == 1 or not _THREADS.is_dir():
        yield
        return
    done = Event()
    watcher = Thread(target=_watch, args=[done], daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _watch(done: Event) -> None:
    waits = _waits(done)
    for wait in waits:
        if wait > _BUSY:
            with _without_spinning():
                next((later for later in waits if later < _IDLE), None)


def _waits(done: Event) -> Iterator[float]:
    """Yield, at each interval until `done`, the seconds that our threads waited for a core in each second."""
    began, before = time.monotonic(), _waited_s()
    while not done.wait(_INTERVAL_S):
        now, after = time.monotonic(), _waited_s()
        yield sum(after[thread] - before[thread] for thread in after.keys() & before.keys()) / (now - began)
        began, before = now, after


def _waited_s() -> dict[str, float]:
    """Return how long each thread of this process has been ready to run without a core, as Linux counts it."""
    waited = {}
    for thread in _THREADS.iterdir():
        with suppress(OSError):  # The thread has ended, or this kernel does not count.
            waited[thread.name] = int((thread / "schedstat").read_text().split()[1]) / 1e9
    return waited


@contextmanager
def _without_spinning() -> Iterator[None]:
    """Keep enough idle teams of threads that OpenMP has more threads than there are cores."""

    def keep_a_team() -> None:
        torch.ones(_PARALLEL_SIZE, device="cpu")  # Each thread that calls OpenMP has a team, until it ends.
        released.wait()

    released, workers = Event(), max(torch.get_num_threads() - 1, 1)
    teams = math.ceil(len(os.sched_getaffinity(0)) / workers)
    keepers = [Thread(target=keep_a_team, daemon=True) for _ in range(max(teams - 1, 1))]
    for keeper in keepers:
        keeper.start()
    try:
        yield
    finally:
        released.set()
        for keeper in keepers:
            keeper.join()
