"""What each exportable model costs to run, as C and as ONNX. It needs gcc."""

import resource
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.export.c import export_c
from ecg2ecg.export.onnx import Graph
from experiments.studies import markdown, rewrite
from tests.support.run_c import Program

INPUTS = ["DISTA", "DISTVD"]
# The cost hardly depends on the weights, so the training is cut short.
MODELS = {
    "wiener_direct": {},
    "wiener_indirect": {},
    "tdnn_direct": {"iterations": 1},
    "tdnn_indirect": {"iterations": 1},
    "tcn": {"steps": 1},
}
C_MODELS = {
    "tcn": {"steps": 60},
    "experiment=small": {"steps": 60, "members": 1, "hidden": 15},
    "tdnn_indirect": {"model": "tdnn_indirect", "iterations": 3},
    "wiener_direct": {"model": "wiener_direct"},
}
TIMED_S, RUNS = 300, 3


def onnx_row(recording: Recording, name: str, frontend: str) -> dict[str, str]:
    model = ecg2ecg.fit(recording, INPUTS, model=name, frontend=frontend, **MODELS[name])
    cost = Graph(model).cost()
    return {
        "model": f"`{name}`",
        "front end": frontend,
        "parameters": f"{cost.parameters:,}",
        "mapping": f"{cost.mapping:,}",
        "filters": f"{cost.filtering:,}",
        "latency (ms)": f"{model.stream(recording.rate).latency_ms:.0f}",
    }


def cpu_seconds(program: Program, signals: np.ndarray) -> float:
    """Return the CPU time of one run, with its self-test and its reading and writing."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    program(signals)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def c_row(model: Model, recording: Recording, *, int8: bool) -> dict[str, str]:
    signals = np.tile(recording.select(INPUTS).signals, round(TIMED_S / recording.duration))
    with TemporaryDirectory() as folder:
        needs, program = export_c(model, Path(folder, "patient.c"), int8=int8), Program(Path(folder))
        quickest = min(cpu_seconds(program, signals) for _ in range(RUNS))
    return {
        "weights": "int8" if int8 else "float",
        "constants (kB)": f"{sum(needs.flash) / 1e3:.0f}",
        "RAM (kB)": f"{needs.ram / 1e3:.0f}",
        "delay (ms)": f"{1000 * needs.delay / needs.rate:.0f}",
        "× real time": f"{round(TIMED_S / quickest, -1):,.0f}",
    }


def main() -> None:
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    recording, rows = ecg2ecg.simulate(duration=10), []
    for name, options in C_MODELS.items():
        model = ecg2ecg.fit(recording, INPUTS, **options)
        rows += [{"model": f"`{name}`"} | c_row(model, recording, int8=int8) for int8 in (False, True)]
    graphs = [onnx_row(recording, name, end) for name in MODELS for end in ("lowpass", "wideband")]
    rewrite(__file__, ["### C", markdown(pd.DataFrame(rows)), "### ONNX", markdown(pd.DataFrame(graphs))])


if __name__ == "__main__":
    main()
