"""Does the evidence find as good a weight decay as a sweep does?"""

from pathlib import Path

import pandas as pd

from ecg2ecg.study.summary import patient_means
from experiments.records import NAMES
from experiments.studies import markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "evidence"
DECAYS = "0", "0.3", "3"
SHORT, LONG = ("split=seconds", "split.train=8", "split.limit_s=120"), ("split=benchmark",)
PLAIN = "preset=plain", f"optimizer.weight_decay={','.join(DECAYS)}"
TIME_DELAY = "model=tdnn_direct", "optimizer=adamw", "model.k=8", "model.hidden=20"
CASES = {
    "iafdb, 8 s": ("iafdb", *SHORT, *PLAIN),
    "iafdb, 29 to 72 s": ("iafdb", *LONG, *PLAIN),
    "ptbdb, 8 s": ("ptbdb", *SHORT, *PLAIN),
    "ptbdb, 23 to 69 s": ("ptbdb", *LONG, *PLAIN),
    "iafdb, 29 to 72 s, `tcn`'s defaults": ("iafdb", *LONG, "optimizer.weight_decay=0.3"),
    "iafdb, 8 s, `tdnn_direct`": ("iafdb", *SHORT, *PLAIN, *TIME_DELAY),
}


def fits(number: int, database: str, *settings: str) -> pd.DataFrame:
    inputs = ["II", "V1"] if database == "ptbdb" else None
    records = [name for name in NAMES[database] if not name.endswith(("afw", "svc"))]
    grid = "regularization=none,evidence", f"data={database}", f"data.records={records}", *settings
    rows = sweep(RUNS / str(number), *grid, inputs=inputs)
    return rows.assign(decay=rows["optimizer.weight_decay"].where(rows.regularization == "none", "evidence"))


def summary(rows: pd.DataFrame) -> dict[str, float]:
    means, fixed = patient_means(rows, ["decay"]).correlation, rows[rows.decay != "evidence"]
    own = rows[rows.decay == "evidence"].set_index("recording")
    hindsight = fixed.groupby("recording").correlation.max()
    return {
        **{f"decay {decay}": means.get(decay) for decay in DECAYS},
        "evidence": means["evidence"],
        "less the best decay": means["evidence"] - means.drop("evidence").max(),
        "records within 0.01 of their best": f"{(own.correlation >= hindsight - 0.01).sum()} of {len(own)}",
        "worst record": (own.correlation - hindsight).min(),
        "median γ": round(own.gamma.median()),
        "time, in fits": f"{(own.fit_s / fixed.groupby('recording').fit_s.mean()).median():.1f}",
    }


if __name__ == "__main__":
    studies = {name: fits(number, *case) for number, (name, case) in enumerate(CASES.items())}
    table = pd.DataFrame({name: summary(rows[rows.status == "ok"]) for name, rows in studies.items()}).T
    publish(__file__, pd.concat(studies), [markdown(table.fillna("–").reset_index(names="calibration"), 3)])
