"""k and hidden size, direct and indirect: are the paper's 4 and 50 the right choice?"""

from pathlib import Path

import pandas as pd

from ecg2ecg.report.sweep_figures import heat_maps
from ecg2ecg.study.summary import Summary, patient_means, summarize
from experiments.studies import comparisons, markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "sizes"
SIMULATED = ("data=simulated", "data.patients=2", "data.duration_s=40", "electrodes=paper_2009")


def tables(summary: Summary) -> list[str]:
    rows = summary.rows
    means = patient_means(
        rows.replace({"model.hidden": {"": "linear"}}), ["route", "model.hidden", "model.k"]
    )
    cells = means.apply(lambda row: f"{row.correlation:.3f} ({row.fit_s:.1f} s)", axis=1)
    grid = cells.unstack(sort=False).add_prefix("k = ").rename_axis(["Route", "Hidden"]).reset_index()
    networks = rows[rows.method == "tdnn"]
    paper = networks[(networks["model.k"] == "4") & (networks["model.hidden"] == "50")]
    gain = {"best on validation − (k = 4, 50 units)": (networks, paper)}
    return [
        f"**{summary.title}.** Test r (fit time). Best on validation: `{summary.ranking.index[0]}`.",
        markdown(grid),
        comparisons(gain, summary, shared=["model"]),
    ]


if __name__ == "__main__":
    real = sweep(RUNS / "iafdb", "experiment=sizes")
    simulated = sweep(RUNS / "simulated", "experiment=sizes", *SIMULATED)
    summaries = [*summarize(real), *summarize(simulated)]
    blocks = [block for summary in summaries for block in tables(summary)]
    figure = heat_maps(*summarize(real[real.method == "tdnn"]))
    publish(__file__, pd.concat([real, simulated]), blocks, figure)
