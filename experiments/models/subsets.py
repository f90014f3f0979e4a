"""Electrode subsets: iafdb's bipoles, and the three sets of Kachenoura 2008 on the simulated patient."""

from pathlib import Path

import pandas as pd

from ecg2ecg.report.sweep.figures import by_electrode_count
from ecg2ecg.study.summary import best_on_validation, patient_means, summarize
from experiments.studies import comparisons, markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "subsets"
PUBLISHED = {"paper_2008_all": "about 0.85", "paper_2008_three": "as all", "paper_2008_two": "about 0.70"}
PAPER = (
    "data=simulated",
    "data.duration_s=25",
    "split=beats_2008",
    "model=loop_wiener,tdnn_indirect",
    f"electrodes={','.join(PUBLISHED)}",
)

if __name__ == "__main__":
    subsets = sweep(RUNS / "subsets", "experiment=subsets")
    greedy = sweep(RUNS / "greedy", "experiment=subsets", "electrodes=greedy", "electrodes.size=2")
    paper = sweep(RUNS / "paper_2008", *PAPER)

    (summary,) = summarize(subsets)
    size = "electrodes.size"
    by_size = {
        "Best subset on validation": patient_means(best_on_validation(summary.rows, [size]), [size]),
        "Mean of all subsets": patient_means(summary.rows, [size]),
        "Greedy": patient_means(greedy[greedy.status == "ok"], [size]),
    }
    counts = pd.DataFrame({title: means.correlation for title, means in by_size.items()})
    of_size = dict(list(summary.rows.groupby(size)))
    losses = {f"best {n} − all 5": (of_size[n], of_size["5"]) for n in "1234"}
    singles = patient_means(of_size["1"], ["inputs"]).correlation.to_frame("Test r alone").T
    sets = patient_means(paper[paper.status == "ok"], ["electrodes", "model"]).correlation.unstack()
    blocks = [
        "**Intracardiac evidence.** Test r, as means over patients.",
        markdown(counts.rename_axis("Bipoles").reset_index()),
        comparisons(losses),
        markdown(singles.rename_axis("Bipole").reset_index()),
        "**Simulated evidence**, beside the paper's figures for its own patients.",
        markdown(sets.assign(published=PUBLISHED).reset_index(), 3),
    ]
    publish(__file__, pd.concat([subsets, greedy, paper]), blocks, by_electrode_count(summary))
