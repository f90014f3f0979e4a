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
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import torch

_CORE_TIMES = Path("/proc/stat")
_USERS_CHOICES = ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY")
_INTERVAL_S = 0.25
_TOLERATED = 0.25  # the share of a core that other programs may take from torch's threads
_PARALLEL_SIZE = 2**17  # torch splits an operation among its threads from 32,768 elements on


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Return how many cores this process can keep busy, given its affinity and its container's quota."""
    limits = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroup v2, and v1
        with suppress(OSError, ValueError):  # Without a quota, the first number is "max" or -1.
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in files).split())
            limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Let torch's threads sleep rather than spin whenever the machine is busy, unless the user has chosen."""
    chosen = any(name in os.environ for name in _USERS_CHOICES)
    watched = any(thread.name == __name__ for thread in threading.enumerate())
    if chosen or watched or torch.get_num_threads() == 1 or not _CORE_TIMES.is_file():
        yield
        return
    done = Event()
    watcher = Thread(target=_watch, args=[done], name=__name__, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def _watch(done: Event) -> None:
    spare = max(len(os.sched_getaffinity(0)) - torch.get_num_threads(), 0) + _TOLERATED
    loads = _others_loads(done)
    for load in loads:
        if load > spare:
            with _without_spinning():
                next((later for later in loads if later <= spare), None)


def _others_loads(done: Event) -> Iterator[float]:
    """Yield, at each interval until `done`, how many of our cores other processes kept busy."""
    began, before = time.monotonic(), _others_time_s()
    while not done.wait(_INTERVAL_S):
        now, after = time.monotonic(), _others_time_s()
        yield (after - before) / (now - began)
        began, before = now, after


def _others_time_s() -> float:
    """Return how long the cores that this process may use have worked for other processes."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = (line.split() for line in _CORE_TIMES.read_text().splitlines())
    # A core's row begins with its time in user mode, in niced processes and in the kernel.
    ticks = sum(int(count) for row in rows if row and row[0] in ours for count in row[1:4])
    return ticks / os.sysconf("SC_CLK_TCK") - time.process_time()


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
