"""A real Slurm of one node, without accounting. Its two tasks fit k = 1, 3, 5 and k = 2, 4."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from gated import SWEEP, begun, held_sweep, until

from ecg2ecg.study.results import read_results

pytestmark = [
    pytest.mark.skipif(not os.environ.get("ECG2ECG_TEST_SLURM"), reason="needs Slurm: use `make test-slurm`"),
    pytest.mark.usefixtures("workplace"),
]
OUT = "é, 'a' ${b}"
GRID = ["--out", OUT, "model.k=range(1,6)"]
SLURM = [*GRID, "hydra/launcher=submitit_slurm", "hydra.launcher.array_parallelism=2"]


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def let_it_run_again(job):
    """Slurm would keep a requeued job waiting for two minutes."""
    until(lambda: slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T") == "PENDING")
    Path("hold3").unlink()
    time.sleep(3)  # The node may still be clearing away the last run.
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")


def fitted():
    return "".join(sorted(fit.k for fit in begun()))


def statuses():
    return dict(read_results(OUT)[["model.k", "status"]].values)


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    until(lambda: not slurm("squeue", "--noheader"))


def test_a_preempted_task_goes_on_and_the_results_are_those_of_one_process(run):
    with held_sweep(3, *SLURM) as (process, held):
        slurm("scancel", "--signal=TERM", held.slurm_job)
        until(lambda: any("Bypassing" in log.read_text() for log in Path(OUT).rglob("*.err")))
        slurm("scontrol", "requeue", held.slurm_job)
        os.kill(int(held.process), signal.SIGKILL)  # as Slurm would, half a minute later
        let_it_run_again(held.slurm_job)
        assert process.wait(300) == 0
    assert fitted() == "123345" and "sacct" not in Path("errors").read_text()
    assert run(*SWEEP, *GRID, "--out", "basic").status == 0
    scores = ["model.k", "correlation", "validation", "job"]
    assert read_results(OUT)[scores].equals(read_results("basic")[scores])


def test_a_task_that_runs_out_of_time_is_queued_again():
    limit = ["timeout_min=2", "signal_delay_s=60", "max_num_timeout=3"]
    with held_sweep(3, *SLURM, *(f"hydra.launcher.{key}" for key in limit)) as (process, held):
        let_it_run_again(held.slurm_job)
        assert process.wait(300) == 0
    assert fitted() == "123345" and list(statuses().values()) == ["ok"] * 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [([], "CANCELLED"), (["--signal=USR2"], "timeout_min")],
    ids=["cancelled", "out of time"],
)
def test_a_lost_task_leaves_failed_rows_while_the_other_finishes(run, options, cause):
    with held_sweep(3, *SLURM, "hydra.launcher.timeout_min=10") as (process, held):
        slurm("scancel", *options, held.slurm_job)
        assert process.wait(300) == 1
    assert statuses() == {"1": "ok", "2": "ok", "3": "failed", "4": "ok", "5": "failed"}
    assert all(cause in text for text in read_results(OUT).cause[[2, 4]])
    assert run(*SWEEP, *GRID).status == 0 and fitted() == "123345"


def test_an_interrupted_sweep_cancels_its_tasks():
    with held_sweep(3, *SLURM) as (process, _):
        process.terminate()
        assert process.wait(120) == 128 + signal.SIGTERM
        until(lambda: not slurm("squeue", "--noheader"))
    assert statuses()["1"] == "ok" and "5" not in fitted()
