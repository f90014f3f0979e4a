"""Time and peak memory of whole `ecg2ecg` processes."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import ecg2ecg
from ecg2ecg.io import open_writer
from experiments.studies import markdown, rewrite

INPUTS = ["BIPOA", "BIPOVD"]
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def measure(title: str, signal_s: float, *arguments: object) -> dict[str, object]:
    command = [sys.executable, "-c", MEASURE, Path(sys.executable).with_name("ecg2ecg"), *map(str, arguments)]
    begin = time.perf_counter()
    peak_kb = int(subprocess.check_output(command))
    seconds = time.perf_counter() - begin
    speed = round(signal_s / seconds) if signal_s else ""
    return {"command": title, "s": seconds, "× real time": speed, "peak MB": peak_kb // 1000}


def repeat(minute: ecg2ecg.Recording, hours: int, path: str) -> str:
    with open_writer(path) as append:
        for index in range(60 * hours):
            append(replace(minute, start=60.0 * index, annotations=()))
    return path


if __name__ == "__main__":
    here, minute = Path(__file__).resolve().parent, ecg2ecg.simulate("premature", duration=60)
    both, egm = minute.select([*minute.names[:12], *INPUTS]), minute.select(INPUTS)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        ecg2ecg.write(both, "minute.hea")
        rows = [measure("`--help`", 0, "--help"), measure("`demo`", 0, "demo")]
        rows.append(measure("`fit`, 1 minute", 0, "fit", "minute.hea", "--out", "run"))
        rows.append(measure("`fit`, 2 hours", 0, "fit", repeat(both, 2, "both.hea"), "--out", "long"))
        rows.append(measure("`evaluate`, 2 hours", 7200, "evaluate", "run", "both.hea"))
        for hours in (1, 10):
            arguments = ["synthesize", "run", repeat(egm, hours, "egm.hea"), "--out", "ecg.hea"]
            rows.append(measure(f"`synthesize`, {hours} h", 3600 * hours, *arguments))
        rows.append(measure("`synthesize`, the last minute of 10 h", 0, *arguments, "--start", 35_940))
        os.chdir(here)
    rewrite(here, [markdown(pd.DataFrame(rows))])
