"""Each model's fit on a GPU and on the CPU. `make test-gpu` prints the table."""

import time

import pandas as pd

import ecg2ecg
from ecg2ecg.settings import choices
from experiments.studies import markdown


def row(patient: ecg2ecg.Recording, name: str, **options: object) -> dict[str, object]:
    cells: dict[str, object] = {"model": name}
    for trainer in ("gpu", "cpu"):
        began = time.perf_counter()
        model = ecg2ecg.fit(
            patient.crop(stop=60), ["BIPOA", "BIPOVD"], model=name, trainer=trainer, **options
        )
        cells[f"{trainer}, s"] = time.perf_counter() - began
        cells[f"{trainer}, r"] = ecg2ecg.evaluate(model, patient.crop(start=61)).correlation
    return cells


if __name__ == "__main__":
    patient = ecg2ecg.simulate("premature", duration=90)
    row(patient, "wiener_direct")  # Imports and the start of CUDA are not timed.
    print(markdown(pd.DataFrame([row(patient, name) for name in choices("model")]), 3))
