"""Does a nonlinear model beat a linear one, if nothing else differs?"""

from pathlib import Path

import pandas as pd

from ecg2ecg.study.summary import patient_means
from experiments.records import cohort
from experiments.studies import comparisons, markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "linearity"
SCORES = {
    "validation": "Validation r",
    "correlation": "Test r",
    "qrs_duration_error_ms": "QRS error (ms)",
    "missed_beats": "Missed beats",
    "invented_beats": "Invented beats",
}

if __name__ == "__main__":
    study = "experiment=linearity", *cohort("iafdb"), "split=benchmark"
    plain = sweep(RUNS / "plain", *study, "model.ridge=null,0.001,0.01,0.1,1")
    usual = sweep(RUNS / "usual", *study, "preset=none")
    filters = plain[plain.model == "wiener_direct"]
    sides = {
        "tcn, defaults": usual[usual.model == "tcn"],
        "tcn, plain": plain[plain.model == "tcn"],
        "filter, defaults": usual[usual.model == "wiener_direct"],
        "filter, plain": filters[filters["model.ridge"] == "null"],
    }
    fixed = {
        f"filter, plain, ridge {ridge}": own
        for ridge, own in filters.groupby("model.ridge")
        if ridge != "null"
    }
    rows = pd.concat(own.assign(Model=name) for name, own in (sides | fixed).items())
    means = patient_means(rows[rows.status == "ok"], ["Model"])[[*SCORES]].rename(columns=SCORES)
    pairs = {
        "nonlinear − linear, plain": (sides["tcn, plain"], sides["filter, plain"]),
        "the same, with the best ridge on validation": (sides["tcn, plain"], filters),
        "tcn − filter, defaults": (sides["tcn, defaults"], sides["filter, defaults"]),
    }
    publish(__file__, rows, [markdown(means.reset_index(), 3), comparisons(pairs)])
