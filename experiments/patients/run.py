"""Pooled models on new PTB-XL patients, with no calibration and with two seconds of it."""

from pathlib import Path

import pandas as pd

from ecg2ecg.io.datasets import dataset_folder
from experiments.records import NAMES, headers
from experiments.studies import comparisons, markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "ptb-xl"


def patients_with_one_record() -> list[str]:
    """Return the records whose patient has no other among ours, and so cannot be in their pool."""
    table = pd.read_csv(dataset_folder("ptb-xl") / "ptbxl_database.csv")
    ours = table[table.filename_hr.isin(NAMES["ptb-xl"])].drop_duplicates("patient_id", keep=False)
    return [Path(name).name for name in ours.filename_hr]


def report(rows: pd.DataFrame) -> None:
    done = rows[rows.status == "ok"]
    table = done.groupby(["model", "tune_s"], as_index=False).agg(
        **{
            "expected r": ("validation", "mean"),
            "test r": ("correlation", "mean"),
            "median": ("correlation", "median"),
            "RMSE (µV)": ("rmse_uv", lambda values: round(values.mean())),
        }
    )
    side = dict(list(done.groupby(["model", "tune_s"])))
    sides = {
        "tcn − wiener_direct, no calibration": (side["tcn", "0"], side["wiener_direct", "0"]),
        "tcn − wiener_direct, 2 s": (side["tcn", "2"], side["wiener_direct", "2"]),
        "tcn, 2 s − none": (side["tcn", "2"], side["tcn", "0"]),
    }
    heading = f"**{done.evidence.iloc[0].capitalize()} evidence**, {done.patient.nunique()} patients."
    publish(__file__, rows, [heading, markdown(table, 3), comparisons(sides, shared=["seed"])])


if __name__ == "__main__":
    single = patients_with_one_record()
    grid = "model=tcn,wiener_direct", "split=patients", "split.tune_s=0,2"
    rows = sweep(RUNS, *grid, paths=headers("ptb-xl"), inputs=["I", "II", "V2"])
    report(rows[rows.recording.isin(single)])
