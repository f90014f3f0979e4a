"""The launchers that need only this machine."""

import os
import signal
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from threading import Timer
from types import SimpleNamespace

import pytest
from gated import COMMAND, SWEEP, begun, held_sweep, until
from pretend_cuda import Cards

from ecg2ecg.study.results import read_results
from ecg2ecg.study.running import slurm, worker
from ecg2ecg.study.running.job import captured_outcome
from ecg2ecg.study.sweep import run_sweep

pytestmark = pytest.mark.usefixtures("workplace")
SCORES = ["model", "status", "correlation", "validation", "rmse_uv", "job"]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_every_launcher_finds_the_users_network_and_gives_the_same_results(launcher, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    grid = ["model=wiener_direct,my_nets.Curve", "model.steps=2", "model.members=2", "module=my_steps.Halved"]
    there = run_sweep("p1_a.hea", "é, 'a' ${b} #2", [*grid, *f"hydra/launcher={launcher}".split()])
    assert list(there.cause) == ["", ""]
    assert there[SCORES].equals(run_sweep("p1_a.hea", "basic", grid)[SCORES])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "number", "send"),
    [("basic", signal.SIGTERM, os.kill), ("submitit_local", signal.SIGINT, os.killpg)],
)
def test_an_interrupted_sweep_fails_and_loses_no_finished_fit(run, monkeypatch, launcher, number, send):
    monkeypatch.setattr("ecg2ecg.report.sweep.write_sweep_report", lambda *_, **__: [])
    # On one core, one task does both fits, and only one has to import Lightning.
    monkeypatch.setattr(
        "gated.COMMAND", [*COMMAND[:-1], f"import os; os.cpu_count = lambda: 1; {COMMAND[-1]}"]
    )
    arguments = "--out", "study", "model.k=1,2"
    with held_sweep(2, *arguments, f"hydra/launcher={launcher}") as (process, held):
        until(lambda: list(Path("study/jobs").glob("*.json")))
        send(process.pid, number)
        assert process.wait(120) == 128 + number
        until(lambda: not alive(held.process))
    errors = Path("errors").read_text()
    assert "Interrupted" in errors and "Traceback" not in errors
    assert list(read_results("study")["model.k"]) == ["1"] and not Path("study/.staging").exists()
    assert run(*SWEEP, *arguments).status == 0
    assert sorted(fit.k for fit in begun()) == ["1", "2", "2"]


@pytest.mark.slow
def test_joblibs_workers_end_with_a_killed_sweep():
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    with held_sweep(2, "--out", "study", "model.k=2", *launcher) as (process, held):
        assert int(held.process) != process.pid
        process.kill()
        until(lambda: not alive(held.process), seconds=30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # a worker that never got a task


def test_a_result_that_shows_late_on_a_shared_disk_is_not_lost(monkeypatch):
    def submit(own, tasks, *_):
        own(tasks[0])
        [result] = Path("study/jobs").glob("*.json")
        hidden = result.rename("on its way")
        Timer(1.5, hidden.rename, [result]).start()
        return {}

    monkeypatch.setattr("ecg2ecg.study.running.slurm.submit", submit)
    rows = run_sweep("p1_a.hea", "study", ["model=wiener_direct", "hydra/launcher=submitit_slurm"])
    assert list(rows.status) == ["ok"]


@pytest.mark.parametrize(("state", "polls"), [("COMPLETED", 3), ("CANCELLED", 0)])
def test_only_a_task_that_completed_is_given_time_for_its_result(monkeypatch, state, polls):
    pauses, result = [], Path("result.pkl")
    monkeypatch.setattr(slurm, "_queue", lambda *_: {"7_0": state})
    monkeypatch.setattr(slurm.time, "sleep", lambda s: pauses.append(s) or len(pauses) < 3 or result.touch())
    slurm._wait_on_slurm([SimpleNamespace(job_id="7_0", paths=SimpleNamespace(result_pickle=result))], [])
    assert len(pauses) == polls


def alive(process):
    status = Path(f"/proc/{process}/stat")
    return status.exists() and ") Z" not in status.read_text()


def test_submitits_timeout_is_not_a_failed_fit():
    from submitit.core.utils import UncompletedJobError

    with pytest.raises(UncompletedJobError), captured_outcome():
        raise UncompletedJobError("timed-out too many times")


@pytest.mark.parametrize(
    ("settings", "cards"),
    [
        ("trainer=gpu sweep.workers_per_gpu=2", [0, 1, 2, 0, 1, 2]),
        ("sweep.workers_per_gpu=1 +trainer.devices=[0,2]", [0, 2]),
        ("hydra.launcher.n_jobs=2", [0, 1]),
        ("sweep.workers_per_gpu=2", [0, 1, 2, 0, 1, 2] + [None] * 10),
        ("trainer=cpu", [None] * 16),
        ("model=wiener_direct", [None] * 16),
    ],
)
def test_joblibs_workers_are_shared_among_the_cards(settings, cards, monkeypatch):
    """Without its cache, each call takes a seat as a new process would."""
    taken = []

    class Pool:
        def __init__(self, n_jobs, **_):
            self.size = n_jobs

        def __call__(self, calls):
            own = next(calls)[1][4].args[0]
            taken.extend(worker._seat.__wrapped__(own.tasks, own.seats) for _ in range(self.size))
            return []

    monkeypatch.setattr("torch.cuda.device_count", lambda: 3)
    monkeypatch.setattr(import_module("hydra_plugins.hydra_joblib_launcher._core"), "Parallel", Pool)
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=16"]
    run_sweep("p1_a.hea", "study", ["model=tdnn_direct", *launcher, *settings.split()])
    assert [card for card, _ in taken] == cards


def test_submitit_local_shows_its_workers_the_users_cards(monkeypatch):
    def submit(own, tasks, *_):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # as submitit leaves it
        groups = own.assigned(None)
        with Cards(count=2).installed():
            for task, group in zip(tasks, groups, strict=True):  # as if they all ran at once
                monkeypatch.setattr(
                    worker.Worker, "assigned", lambda _, task, group=group: [group] * (task is None)
                )
                worker._seat.cache_clear()
                own(task)
                seats.append(worker._seat(own.tasks, own.seats))
        return {}

    seats = []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.setattr("ecg2ecg.study.running.launch.usable_cores", lambda: 8)
    monkeypatch.setattr("ecg2ecg.study.running.slurm.submit", submit)
    grid = ["model=tdnn_direct", "model.hidden=2", "model.iterations=2", "model.k=1,2,3"]
    rows = run_sweep("p1_a.hea", "study", [*grid, "hydra/launcher=submitit_local", "sweep.workers_per_gpu=1"])
    assert list(rows.device) == ["cuda:0", "cuda:1", "cpu"]  # The third worker finds both cards taken.
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "3,5"
