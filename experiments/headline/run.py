"""The default model on real intracardiac recordings: its accuracy, and how well it knows it."""

import sys
from copy import deepcopy

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.evaluation.comparison import compare
from experiments.records import BIPOLES, iafdb
from experiments.studies import markdown, rewrite


def qrs_heights(model: ecg2ecg.Model, test: ecg2ecg.Recording) -> np.ndarray:
    """Synthesized over measured, peak to peak, for each lead and beat."""
    (block,) = compare(model, test, 0, test.samples)
    measured, beats = block.measured, block.measured_beats()[0]
    true, drawn = (
        measure(ecg, measured.names, measured.rate, beats).amplitude_mv
        for ecg in (measured.signals, block.synthesized)
    )
    return (drawn / true)[np.isfinite(true + drawn)]


def without_gain(model: ecg2ecg.Model) -> ecg2ecg.Model:
    plain = deepcopy(model)
    plain.synthesizer.pipeline.gain.fill_(1)
    return plain


def row(train: ecg2ecg.Recording, test: ecg2ecg.Recording) -> dict[str, float | str | None]:
    model = ecg2ecg.fit(train, BIPOLES)
    scores = ecg2ecg.evaluate(model, test)
    low, high = model.correlation_range
    print(model, f"{scores.correlation:.3f}", file=sys.stderr)
    return {
        "template r": ecg2ecg.evaluate(ecg2ecg.fit(train, BIPOLES, model="template"), test).correlation,
        "tcn r": scores.correlation,
        "expected r": model.correlation,
        "in its range": "yes" if low <= scores.correlation <= high else "no",
        "verdict": model.verdict,
        "RMSE (µV)": round(scores.rmse_uv),
        "gain's cost": scores.rmse_uv / ecg2ecg.evaluate(without_gain(model), test).rmse_uv - 1,
        "amplitude ratio": scores.amplitude_ratio,
        "QRS height": np.median(qrs_heights(model, test)),
        "band covers": scores.coverage,
        "beats flagged": np.mean([beat.flagged for beat in scores.beats]),
        "beats missed": np.mean([beat.missed for beat in scores.beats]),
    }


if __name__ == "__main__":
    table = pd.DataFrame.from_dict({name: row(*spans) for name, spans in iafdb().items()}, orient="index")
    cost = table.pop("gain's cost")[table.verdict == "good"].mean()
    summary = table.select_dtypes("number").agg(["mean", "median"])
    summary = summary.reindex(columns=table.columns, fill_value="")
    shown = pd.concat([table, summary]).round({"RMSE (µV)": 0}).astype({"RMSE (µV)": int})
    miss = table["tcn r"] - table["expected r"]
    flattered = ((table.verdict == "good") & (table["tcn r"] < 0.7)).sum()
    good = table[table.verdict == "good"]
    facts = (
        f"Mean r {table['tcn r'].mean():.3f}, median {table['tcn r'].median():.3f}. The measured r differs "
        f"from the expected one by {miss.abs().mean():.3f} on average, with a bias of {miss.mean():+.3f}. "
        f"Records below 0.7 that were called good: {flattered}. "
        f"Over the models called good, the median QRS height is {good['QRS height'].median():.2f}, "
        f"and the gain that restores it changes their RMSE by {cost:+.1%}."
    )
    rewrite(__file__, [markdown(shown.reset_index(names="record")), facts])
