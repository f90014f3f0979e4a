"""What a sweep adds to its fits, and what a second worker gains. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from ecg2ecg.study.results import read_results
from experiments.studies import markdown, publish

STUDY = ["data=simulated", "data.patients=8", "model=tdnn_indirect", "model.k=2,4", "model.hidden=10,20"]
LAUNCHERS = {
    "basic": [],
    "joblib, 1 worker": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"],
    "joblib, 2 workers": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
}


def measure(name: str) -> tuple[dict, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("ecg2ecg"), "sweep", "--out", out, *STUDY, *LAUNCHERS[name]]
        began, before = time.perf_counter(), os.times()
        subprocess.run([*command, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
        wall, after = time.perf_counter() - began, os.times()
        rows = read_results(out)
        rows["ended"] = [Path(out, "jobs", f"{job}.json").stat().st_mtime for job in rows.job]
    rows = rows.sort_values("ended")
    # With one worker, what lies between two results and is not the fit: Hydra, loading, scoring and writing.
    added = (rows.ended.diff() - rows.fit_s).mean()
    return {
        "Launcher": name,
        "Wall (s)": wall,
        "CPU (s)": sum(after[2:4]) - sum(before[2:4]),
        "Mean fit (s)": rows.fit_s.mean(),
        "Added to a fit (s)": float("nan") if "2 workers" in name else added,
        "Load average": os.getloadavg()[0],
    }, rows


if __name__ == "__main__":
    lines, rows = zip(*map(measure, LAUNCHERS), strict=True)
    table = pd.DataFrame(lines)
    table["Throughput against basic"] = table["Wall (s)"][0] / table["Wall (s)"]
    blocks = [f"{len(rows[0])} fits a run, on {os.cpu_count()} cores.", markdown(table)]
    publish(Path(__file__).parent, pd.concat(rows), blocks, None)
    print(*blocks, sep="\n")
