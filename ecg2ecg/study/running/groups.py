"""The unit of a sweep's work: a recording, and a group of its fits that share their preparation."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice
from operator import attrgetter

import torch

from ecg2ecg.evaluation.splits import Patients
from ecg2ecg.reuse import reusing
from ecg2ecg.study.running.attempt import Attempt
from ecg2ecg.study.running.job import Job, captured_outcome
from ecg2ecg.training.devices import choose_device, gains_from_a_card, insists_on_a_card
from ecg2ecg.training.solving import needs_trainer, solve_in_batches

_LARGEST_GROUP = 32
_LARGEST_BATCH = 128  # fits, whose signals a worker holds at once


def into_groups(jobs: Sequence[Job], workers: int, *, shrinking: bool) -> list[list[Job]]:
    """Return the jobs in groups, each of one recording. A fit that needs a Trainer is a group by itself.

    Workers that each take the next group finish together if the groups are `shrinking` toward the end
    (OpenMP's guided schedule). Groups that are dealt out beforehand stay as large as a worker's share allows.
    """
    by_recording: dict[str, list[Job]] = {}
    for job in jobs:
        by_recording.setdefault(job.signal, []).append(job)
    groups, left, shares = [], len(jobs), 2 * workers if shrinking else workers
    for own in by_recording.values():
        for alone, alike in groupby(sorted(own, key=_place), lambda job: needs_trainer(job.settings)):
            largest = 1 if alone else _LARGEST_GROUP
            while group := list(islice(alike, min(max(left // shares, 1), largest))):
                groups.append(group)
                left -= len(group) if shrinking else 0
    return groups


def run_jobs(jobs: Iterable[Job], seats: Sequence[int], seat: Callable) -> None:
    """Leave each job's outcome in its file, and take the next from `jobs` only when it is due.

    Args:
        seats: The GPU of each place for a worker on this machine, or none if a scheduler shares them out.
        seat: It returns the GPU of this worker's place, or None if others have taken all.
    """

    def attempt(job: Job) -> Attempt:
        if not (seats and gains_from_a_card(job.settings)):
            return Attempt(job)
        if (card := seat()) is None and insists_on_a_card(job.settings):
            card = seats[0]
        return Attempt(job, card, taken=card is None)

    for _, of_recording in groupby(jobs, attrgetter("signal")):
        best: dict[str, float] = {}
        with reusing(), _one_thread():
            for kind, alike in groupby(map(attempt, of_recording), lambda one: _batch_kind(one.job)):
                _finish_all(alike, best, in_batches=bool(kind))


def _finish_all(attempts: Iterator[Attempt], best: dict[str, float], *, in_batches: bool) -> None:
    for first in attempts:
        batch = [first]
        if in_batches and (card := _card_of(first)):  # The CPU is no faster with a batch.
            batch += islice(attempts, _LARGEST_BATCH - 1)
            _train_together(batch, card)
        for attempt in batch:
            attempt.finish(best)


def _place(job: Job) -> tuple:
    """Order closed forms first, as they are quickest; then batches. Neighbours share the most signal."""
    if needs_trainer(job.settings):
        return (2,)
    kind = _batch_kind(job)
    return bool(kind), kind, repr(job.settings.split), job.fold or 0, job.inputs or []


def _batch_kind(job: Job) -> str:
    """Return what the jobs of one batch have in common, or nothing if this one joins no batch."""
    settings = job.settings
    one_fit = not (job.greedy or isinstance(settings.split, Patients))
    joins = one_fit and settings.model.solver == "levenberg_marquardt" and not needs_trainer(settings)
    return repr([settings.model, settings.trainer]) if joins else ""


def _card_of(attempt: Attempt) -> torch.device | None:
    """Return the working GPU that it would run on, if there is one."""
    with captured_outcome():  # A fit that runs alone reports what is wrong with the card.
        device = choose_device(attempt.settings, attempt.card)
        return device if device.type == "cuda" else None
    return None


def _train_together(attempts: Sequence[Attempt], card: torch.device) -> None:
    """Train their fits in batches. Those that are left untrained will run alone, and fail alone."""
    begun = {pending: attempt for attempt in attempts if (pending := attempt.begin())}
    began = time.perf_counter()
    with captured_outcome():
        trained = solve_in_batches([*begun], card)
        seconds = time.perf_counter() - began
        for pending in trained:
            begun[pending].trained = pending
            begun[pending].record["fit_s"] += seconds / len(trained)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread, so that workers do not compete, and every launcher takes sums in the same order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
