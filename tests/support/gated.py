"""A sweep in a process of its own, whose fits can be held at their start. It runs in the `workplace`."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

COMMAND = [sys.executable, "-P", "-c", "import sys, ecg2ecg.cli; sys.exit(ecg2ecg.cli.process())"]
SWEEP = ["sweep", "p1_a.hea", "--config-dir", "conf", "callbacks=gate", "model=wiener_direct", "trainer=cpu"]


class Begun(NamedTuple):
    k: str
    process: str
    slurm_job: str


def begun():
    log = Path("begun")
    return [Begun(*line.split()) for line in (log.read_text() if log.exists() else "").split("\n")[:-1]]


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "It did not happen in time"
        time.sleep(0.1)
    return value


@contextmanager
def held_sweep(k, *arguments):
    """Yield the process once the fit with this k is waiting, and that fit."""
    Path(f"hold{k}").touch()
    with (
        Path("errors").open("w") as errors,
        subprocess.Popen(
            [*COMMAND, *SWEEP, *arguments],
            stderr=errors,
            start_new_session=True,
            # A shell ignores Ctrl-C in its background jobs, and children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
    ):
        try:
            until(lambda: process.poll() is not None or str(k) in [fit.k for fit in begun()])
            assert process.poll() is None, Path("errors").read_text()
            yield process, next(fit for fit in begun() if fit.k == str(k))
        finally:
            Path(f"hold{k}").unlink(missing_ok=True)
            process.terminate()
