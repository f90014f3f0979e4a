"""The default model on real intracardiac recordings: its accuracy, and how well it knows it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ecg2ecg
from experiments.records import iafdb
from experiments.studies import markdown, rewrite

BIPOLES = ["CS12", "CS34", "CS56", "CS78", "CS90"]


def row(train: ecg2ecg.Recording, test: ecg2ecg.Recording) -> dict[str, float | str | None]:
    model = ecg2ecg.fit(train, BIPOLES)
    scores = ecg2ecg.evaluate(model, test)
    print(model, f"{scores.correlation:.3f}", file=sys.stderr)
    return {
        "template r": ecg2ecg.evaluate(ecg2ecg.fit(train, BIPOLES, model="template"), test).correlation,
        "tcn r": scores.correlation,
        "expected r": model.correlation,
        "verdict": model.verdict,
        "RMSE (µV)": round(scores.rmse_uv),
        "amplitude ratio": scores.amplitude_ratio,
        "band covers": scores.coverage,
        "beats flagged": np.mean([beat.flagged for beat in scores.beats]),
        "beats missed": np.mean([beat.missed for beat in scores.beats]),
    }


if __name__ == "__main__":
    table = pd.DataFrame.from_dict({name: row(*spans) for name, spans in iafdb().items()}, orient="index")
    summary = table.drop(columns="verdict").agg(["mean", "median"]).assign(verdict="")
    shown = pd.concat([table, summary]).round({"RMSE (µV)": 0}).astype({"RMSE (µV)": int})
    miss = table["tcn r"] - table["expected r"]
    flattered = ((table.verdict == "good") & (table["tcn r"] < 0.7)).sum()
    facts = (
        f"Mean r {table['tcn r'].mean():.3f}, median {table['tcn r'].median():.3f}. The measured r differs "
        f"from the expected one by {miss.abs().mean():.3f} on average, with a bias of {miss.mean():+.3f}. "
        f"Records below 0.7 that were called good: {flattered}."
    )
    rewrite(Path(__file__).parent, [markdown(shown.reset_index(names="record")), facts])
