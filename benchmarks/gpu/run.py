"""Fits and sweeps on the CPU and on a GPU. `make test-gpu` ends with this table, for a bug report."""

import platform
import tempfile
import time
from pathlib import Path

import pandas as pd
import torch

import ecg2ecg
from benchmarks.throughput.grids import TIME_DELAY, WIENER, sweep
from ecg2ecg.busy_machine import usable_cores
from ecg2ecg.leads import LEADS
from experiments.studies import markdown
from experiments.versions import CHECKOUT

INPUTS, TRAINERS = ["BIPOA", "BIPOVD", "DISTVG", "COIL1", "COIL2"], ("cpu", "gpu", "auto")


def fit_row(patient: ecg2ecg.Recording, name: str) -> dict[str, object]:
    cells: dict[str, object] = {"work": f"one fit of `{name}`"}
    for trainer in TRAINERS:
        began = time.perf_counter()
        model = ecg2ecg.fit(patient.crop(stop=60), INPUTS[:2], model=name, trainer=trainer)
        cells[f"{trainer}, s"] = f"{time.perf_counter() - began:.1f}"
        cells[f"{trainer}, r"] = ecg2ecg.evaluate(model, patient.crop(start=61)).correlation
    return cells


def sweep_row(path: Path, name: str, grid: list[str]) -> dict[str, object]:
    cells: dict[str, object] = {}
    for trainer in TRAINERS:
        cost = sweep(CHECKOUT, [path, *grid, f"trainer={trainer}"])
        cells |= {f"{trainer}, s": f"{cost.end_s:.1f}", f"{trainer}, r": cost.rows.correlation.mean()}
    return {"work": f"a sweep of {len(cost.rows)} {name} fits"} | cells


def table() -> str:
    patient = ecg2ecg.simulate("premature", duration=90).select([*LEADS, *INPUTS])
    ecg2ecg.fit(patient, steps=2, trainer="gpu")  # Imports and the start of CUDA are not timed.
    rows = [fit_row(patient, name) for name in ("tcn", "tdnn_direct", "wiener_direct")]
    with tempfile.TemporaryDirectory() as scratch:
        ecg2ecg.write(patient, path := Path(scratch, "simulated.hea"))
        rows += [sweep_row(path, "Wiener", WIENER), sweep_row(path, "time-delay", TIME_DELAY)]
    return markdown(pd.DataFrame(rows), 3)


if __name__ == "__main__":
    print(
        f"{table()}\n\nSimulated signal. {torch.cuda.device_count()} × {torch.cuda.get_device_name()}, CUDA "
        f"{torch.version.cuda}, {usable_cores()} cores, {platform.system()}, torch {torch.__version__}, "
        f"ecg2ecg {ecg2ecg.__version__}."
    )
