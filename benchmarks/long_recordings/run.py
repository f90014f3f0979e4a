"""Time and peak memory of whole `ecg2ecg` processes."""

import json
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import ecg2ecg
from benchmarks.processes import COMMAND, python, usage
from ecg2ecg.io import open_writer
from experiments.records import header
from experiments.studies import markdown, rewrite

INPUTS = ["BIPOA", "BIPOVD"]
MINUTES = {"minute": 1, "both": 120, "hour": 60, "night": 180}  # The first two hold the ECG too.
TURNS = 3  # of each short piece of work
ALONE, PAIR = "`fit`, 1 minute", "two such fits started together"
STREAM = """
import time, torch, ecg2ecg
torch.set_num_threads(1)
stream, egm = ecg2ecg.load("run").stream(1000), ecg2ecg.read("hour.hea", stop=30).signals
stream.push(egm[:, :10_000])
began = time.perf_counter()
for first in range(10_000, 30_000, 20):
    stream.push(egm[:, first : first + 20])
print(time.perf_counter() - began)
"""
IN_PYTHON = """
import time, ecg2ecg
model, egm = ecg2ecg.load("run"), ecg2ecg.read("hour.hea")
began = time.perf_counter()
model.synthesize(egm)
print(time.perf_counter() - began)
"""

Cost = dict[str, float]


class Work(NamedTuple):
    """A row of the table. `run` works in the current folder."""

    name: str
    run: Callable[[], Cost]
    turns: int = 1


def measure(*arguments: object) -> Cost:
    began = time.perf_counter()
    _, megabytes = usage(arguments)
    return {"s": time.perf_counter() - began, "MB": megabytes}


def command(*arguments: object) -> Callable[[], Cost]:
    return lambda: measure(*arguments)


def script(code: str) -> Callable[[], Cost]:
    """Return the work of a program that prints its own time."""
    return lambda: {"s": float(python("-c", code))}


def fit(recording: object, *span: object, later: tuple) -> Callable[[], Cost]:
    """Return the work of a fit into the folder `run`. It is also scored on a `later` signal."""

    def run() -> Cost:
        cost = measure("fit", recording, *span, "--out", "run")
        scores = json.loads(python("-c", COMMAND, "evaluate", "run", *later, "--json"))
        return cost | {"r": scores["correlation"]}

    return run


def two_fits() -> Cost:
    with ThreadPoolExecutor(2) as pool:
        costs = list(pool.map(lambda out: measure("fit", "minute.hea", "--out", out), "ab"))
    return {key: max(cost[key] for cost in costs) for key in costs[0]}


def all_work(real: Path) -> list[Work]:
    """Return the rows in order. Those that apply a model use the last one that was fitted into `run`."""
    later = ("later.hea",)
    return [
        Work("`--help`", command("--help")),
        Work(
            "`fit`, 1 minute of iaf2_afw", fit(real, "--stop", 60, later=(real, "--start", 61, "--stop", 120))
        ),
        Work("`fit`, 2 hours", fit("both.hea", later=later)),
        Work(ALONE, fit("minute.hea", later=later), TURNS),
        Work(PAIR, two_fits),
        Work("`evaluate`, 2 hours", command("evaluate", "run", "both.hea")),
        Work(
            "`synthesize`, 1 hour", command("synthesize", "run", "hour.hea", "--out", "hour_ecg.hea"), TURNS
        ),
        Work("`Model.synthesize`, 1 hour, without imports and files", script(IN_PYTHON), TURNS),
        Work("`synthesize`, 3 hours", command("synthesize", "run", "night.hea", "--out", "night_ecg.hea")),
        Work("a stream of 20 s, 20 ms a push, one core", script(STREAM), TURNS),
    ]


def repeat(minute: ecg2ecg.Recording, minutes: int, path: str) -> None:
    with open_writer(path) as append:
        for index in range(minutes):
            append(replace(minute, start=60.0 * index, annotations=()))


def write_recordings() -> None:
    patient = ecg2ecg.simulate("premature", duration=120)
    both = patient.select([*patient.names[:12], *INPUTS])
    ecg2ecg.write(both.crop(start=61), "later.hea")
    for name, minutes in MINUTES.items():
        channels = both.names if name in ("minute", "both") else INPUTS
        repeat(both.crop(stop=60).select(channels), minutes, f"{name}.hea")


def medians(work: Work) -> Cost:
    costs = [work.run() for _ in range(work.turns)]
    return {key: statistics.median(cost[key] for cost in costs) for key in costs[0]}


def main() -> None:
    real = header("iafdb", "iaf2_afw").resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_recordings()
        rows = pd.DataFrame.from_dict({work.name: medians(work) for work in all_work(real)}, orient="index")
    pair, forms = rows["s"][PAIR] / rows["s"][ALONE], {"s": ".2f", "MB": ".0f", "r": ".4f"}
    for column, form in forms.items():
        rows[column] = [format(value, form).replace("nan", "") for value in rows[column]]
    shown = markdown(rows[list(forms)].reset_index(names="work"))
    rewrite(
        __file__, [shown, f"Two fits that are started together take {pair:.2f} times as long as one alone."]
    )


if __name__ == "__main__":
    main()
