"""A model of other iafdb patients, tuned on ten seconds of one who has other leads."""

from pathlib import Path

import pandas as pd

from ecg2ecg.study.summary import patient_means
from experiments.records import NAMES, cohort
from experiments.studies import comparisons, markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "tuning"
GRID = "model=tcn", "split=patients,seconds", "split.tune_s=0,10", "split.train=10", "split.limit_s=60"
WAYS = {"0": "untuned", "10": "tuned", "": "from scratch"}
WITH_LEAD_II = f"data.records={[name for name in NAMES['iafdb'] if not name.startswith('iaf8')]}"

if __name__ == "__main__":
    studies = {
        "new leads": sweep(RUNS / "new_leads", *cohort("iafdb"), *GRID),
        "lead II": sweep(RUNS / "lead_II", "data=iafdb", WITH_LEAD_II, *GRID, targets=["II"]),
    }
    rows = pd.concat(own.assign(leads=name, way=own.tune_s.map(WAYS)) for name, own in studies.items())
    done = rows[rows.status == "ok"]
    means = patient_means(done, ["leads", "way"]).correlation.unstack()[[*WAYS.values()]]
    side = dict(list(done.groupby(["leads", "way"])))
    pairs = {
        f"tuned − {way}, {leads}": (side[leads, "tuned"], own)
        for (leads, way), own in side.items()
        if way != "tuned"
    }
    publish(__file__, rows, [markdown(means.reset_index(names="Test r on"), 3), comparisons(pairs)])
