"""How many training beats are needed, and how accuracy holds with time since training."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.records import cohort
from experiments.studies import markdown, publish, sweep

RUNS = Path(__file__).parent / "runs" / "length"
# The two long records, and the tricuspid position for the patients who have none.
TCN = ("model=tcn", "model.hidden=32", "model.steps=300")
TCN_RECORDS = "data.records=[iaf1_afw,iaf2_afw,iaf3_tva,iaf8_tva]"
PROXY = (*cohort("mitdb"), "split.train=40")
SECONDS, MINUTES = [0, 15, 30, 60, 90, 120], [0, 1, 2, 5, 10, 20, 29]


def beats_of(rows: pd.DataFrame) -> pd.DataFrame:
    """A line for each scored beat of each fit."""
    parts = []
    for _, row in rows[rows.status == "ok"].iterrows():
        scores = json.loads(row.file.read_bytes())
        beats = pd.DataFrame(scores["beats"])[["time", "correlation"]].astype(float)
        labels = {"trained": int(row["split.train"]), **row[["model", "patient", "recording"]]}
        parts.append(beats.assign(since=beats.time - scores["trained_until"], **labels))
    return pd.concat(parts, ignore_index=True)


def curves(beats: pd.DataFrame, along: str) -> pd.DataFrame:
    """Each model's mean over patients, from the recordings that have every point of the curve."""
    means = beats.groupby(["model", "patient", "recording", along], observed=True).correlation.mean()
    whole = means.unstack().dropna()
    table = whole.groupby(["model", "patient"]).mean().groupby("model").mean()
    return table.set_axis([f"{model} ({len(whole.loc[model])} records)" for model in table.index])


def by_length(beats: pd.DataFrame) -> pd.DataFrame:
    """Every length is scored on the same beats: those after the longest training span."""
    first = beats.groupby(["model", "recording", "trained"]).time.transform("min")
    common = first.groupby([beats.model, beats.recording]).transform("max")
    return curves(beats[beats.time > common - 0.1], "trained")


def by_time(beats: pd.DataFrame, edges: list[int], unit_s: float) -> pd.DataFrame:
    longest = beats[beats.trained == beats.trained.max()]
    bins = pd.cut(longest.since / unit_s, edges, labels=edges[1:])
    return curves(longest.assign(until=bins), "until")


def write(iafdb: pd.DataFrame, tcn: pd.DataFrame, proxy: pd.DataFrame) -> None:
    real = beats_of(pd.concat([iafdb, tcn]))
    panels = {
        "Training beats (intracardiac)": by_length(real),
        "Seconds since training, up to (intracardiac)": by_time(real, SECONDS, 1),
        "Minutes since training, up to (surface proxy)": by_time(beats_of(proxy), MINUTES, 60),
    }
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for axes, (title, table) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        for label, curve in table.iterrows():
            style = {"wiener": "oC0-", "tdnn": "sC1-"}.get(label.partition("_")[0], "^C2-")
            axes.plot(list(curve.index), curve.to_numpy(), style, label=label)
        axes.set(xlabel=title, ylim=(0, 1))
        axes.legend(frameon=False, fontsize="small", loc="lower right")
    figure.axes[0].set_ylabel("Mean correlation of a beat")
    blocks = [markdown(table.rename(columns=str).reset_index(names=title)) for title, table in panels.items()]
    publish(__file__, pd.concat([iafdb, tcn, proxy]), blocks, figure)


if __name__ == "__main__":
    write(
        iafdb=sweep(RUNS / "iafdb", "experiment=training_length"),
        proxy=sweep(RUNS / "mitdb", "experiment=training_length", *PROXY, inputs=["MLII"]),
        tcn=sweep(RUNS / "tcn", "experiment=training_length", *TCN, TCN_RECORDS),
    )
