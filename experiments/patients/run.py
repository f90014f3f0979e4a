"""Pooled models on new PTB-XL patients, with no calibration and with two seconds of it."""

from pathlib import Path

from ecg2ecg.study.summary import summarize
from experiments.records import headers
from experiments.studies import comparisons, markdown, publish, sweep


def main(folder: Path) -> None:
    grid = "model=tcn,wiener_direct", "split=patients", "split.tune_s=0,2"
    rows = sweep(folder / "runs", *grid, paths=headers("ptb-xl"), inputs=["I", "II", "V2"])
    (summary,) = summarize(rows)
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
    heading = f"**{summary.title}**, {done.patient.nunique()} records."
    publish(folder, rows, [heading, markdown(table, 3), comparisons(sides, shared=["seed"])], None)


if __name__ == "__main__":
    main(Path(__file__).parent)
