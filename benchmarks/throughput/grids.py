"""The grids that are timed, and what a whole `ecg2ecg sweep` of one costs."""

import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.processes import COMMAND
from ecg2ecg.study.results import read_results

TAPS, LOOKAHEADS_MS = (1, 2, 4, 8, 16, 32), (0, 50)
PAIRS = ["split.limit_s=60", "electrodes=subsets", "hydra/launcher=joblib"]
WIENER = [
    "model=wiener_direct,wiener_indirect",
    f"model.k={','.join(map(str, TAPS))}",
    f"model.lookahead_ms={','.join(map(str, LOOKAHEADS_MS))}",
]
TIME_DELAY = ["model=tdnn_indirect", "model.k=2,4,8,16", "model.hidden=10,50", "seed=0,1"]
LARGE = ["model=tdnn_indirect", "model.k=1,2,4,8,16,32", "model.hidden=5,10,20,50,100", "seed=0,1,2"]


class Cost(NamedTuple):
    """The seconds from the command's start until each event, its largest process, and its rows."""

    first_word_s: float
    first_row_s: float
    end_s: float
    megabytes: float
    rows: pd.DataFrame


def sweep(source: Path, arguments: Sequence[object], *, to_first_row: bool = False) -> Cost:
    """Run the package in the folder `source` on all pairs of electrodes, or only until its first row."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as said:
        out, began, seen = Path(scratch, "study"), time.perf_counter(), {}
        command = [sys.executable, "-P", "-c", COMMAND, "sweep", "--out", out, *PAIRS, *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(source)}
        process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=said)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if os.fstat(said.fileno()).st_size:
                seen.setdefault("word", time.perf_counter() - began)
            if "row" not in seen and _has_a_row(out / "results.csv"):
                seen["row"] = time.perf_counter() - began
                if to_first_row:
                    os.kill(process.pid, signal.SIGTERM)
            time.sleep(0.05)
        end_s, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(ended[1])
        if process.returncode and not to_first_row:
            said.seek(0)
            sys.exit(said.read().decode())
        return Cost(seen["word"], seen["row"], end_s, ended[2].ru_maxrss / 1000, read_results(out))


def _has_a_row(table: Path) -> bool:
    if not table.is_file():
        return False
    with table.open(encoding="utf-8", newline="") as file:
        return any(row["status"] == "ok" for row in csv.DictReader(file))
