"""Time and peak memory of whole `ecg2ecg` processes, beside those of an earlier commit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

import ecg2ecg
from ecg2ecg.io import open_writer
from experiments.records import headers
from experiments.studies import markdown, rewrite

HERE, EARLIER = Path(__file__).resolve().parent, "f297d2e"
INPUTS = ["BIPOA", "BIPOVD"]
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
COMMAND = "import sys, ecg2ecg.cli as cli; sys.exit(getattr(cli, 'process', cli.main)())"
STREAM = """
import time, torch, ecg2ecg
torch.set_num_threads(1)
stream, egm = ecg2ecg.load("run").stream(1000), ecg2ecg.read("../hour.hea", stop=30).signals
stream.push(egm[:, :10_000])
began = time.perf_counter()
for first in range(10_000, 30_000, 20):
    stream.push(egm[:, first : first + 20])
print(time.perf_counter() - began)
"""


def python(source: Path, *arguments: object) -> bytes:
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], env=os.environ | {"PYTHONPATH": source}
    )


def measure(source: Path, *arguments: object) -> dict[str, float]:
    began = time.perf_counter()
    peak_kb = int(python(source, "-c", MEASURE, sys.executable, "-c", COMMAND, *arguments))
    return {"s": time.perf_counter() - began, "MB": peak_kb / 1000}


def fit(source: Path, recording: object, *span: object, later: tuple) -> dict[str, float]:
    cost = measure(source, "fit", recording, *span, "--out", "run")
    return cost | {
        "r": json.loads(python(source, "-c", COMMAND, "evaluate", "run", *later, "--json"))["correlation"]
    }


def work(source: Path, real: Path) -> Iterator[tuple[str, dict[str, float]]]:
    yield "`--help`", measure(source, "--help")
    yield (
        "`fit`, 1 minute of iaf2_afw",
        fit(source, real, "--stop", 60, later=(real, "--start", 61, "--stop", 120)),
    )
    yield "`fit`, 2 hours", fit(source, "../both.hea", later=("../later.hea",))
    yield "`fit`, 1 minute", fit(source, "../minute.hea", later=("../later.hea",))
    yield "`evaluate`, 2 hours", measure(source, "evaluate", "run", "../both.hea")
    yield "`synthesize`, 1 hour", measure(source, "synthesize", "run", "../hour.hea", "--out", "hour.hea")
    yield "`synthesize`, 10 hours", measure(source, "synthesize", "run", "../night.hea", "--out", "night.hea")
    yield "a stream of 20 s, 20 ms a push, one core", {"s": float(python(source, "-c", STREAM))}


def repeat(minute: ecg2ecg.Recording, minutes: int, path: str) -> None:
    with open_writer(path) as append:
        for index in range(minutes):
            append(replace(minute, start=60.0 * index, annotations=()))


def table(folder: Path) -> pd.DataFrame:
    real = next(path for path in headers("iafdb") if path.stem == "iaf2_afw").resolve()
    archive = subprocess.check_output(["git", "archive", EARLIER], cwd=HERE.parents[1])
    for name in ("source", "then", "now"):
        (folder / name).mkdir()
    subprocess.run(["tar", "-x", "-C", folder / "source"], input=archive, check=True)
    os.chdir(folder)
    patient = ecg2ecg.simulate("premature", duration=120)
    both = patient.select([*patient.names[:12], *INPUTS])
    ecg2ecg.write(both.crop(start=61), "later.hea")
    for name, minutes in {"minute": 1, "both": 120, "hour": 60, "night": 600}.items():
        repeat(
            both.crop(stop=60).select(both.names if name in ("minute", "both") else INPUTS),
            minutes,
            f"{name}.hea",
        )
    sides = {"then": work(folder / "source", real), "now": work(HERE.parents[1], real)}
    rows: dict[str, dict[str, float]] = {}
    while True:  # The two take turns, as the machine's speed drifts.
        for side, steps in sides.items():
            os.chdir(folder / side)
            if not (step := next(steps, None)):
                os.chdir(HERE)
                return pd.DataFrame.from_dict(rows, orient="index")
            rows.setdefault(step[0], {}).update({f"{key} {side}": value for key, value in step[1].items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = table(Path(scratch))
    rows["times as fast"] = rows["s then"] / rows["s now"]
    for column, form in {"MB then": ".0f", "MB now": ".0f", "r then": ".4f", "r now": ".4f"}.items():
        rows[column] = [format(value, form).replace("nan", "") for value in rows[column]]
    shown = rows[["s then", "s now", "times as fast", "MB then", "MB now", "r then", "r now"]]
    rewrite(HERE, [markdown(shown.reset_index(names="work"))])
