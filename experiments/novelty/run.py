"""Are premature ventricular beats flagged when training held none, and drawn well when it held some?"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.recording import BEAT_LABELS
from experiments.records import records
from experiments.studies import markdown, rewrite

TRAINING_S, MATCH_S = 300, 0.15


def normal_only(recording: Recording) -> Recording:
    """Every other beat becomes a gap, which training skips with a margin of 0.25 s."""
    signals = recording.signals.copy()
    for time, label in recording.annotations:
        if label in BEAT_LABELS and label != "N":
            signals[:, (recording.time > time - 0.1) & (recording.time < time + 0.3)] = np.nan
    return replace(recording, signals=signals)


def row(recording: Recording) -> dict[str, float | int]:
    train, test = recording.crop(stop=TRAINING_S), recording.crop(start=TRAINING_S + 2)
    beats = ecg2ecg.fit(normal_only(train), ["MLII"]).synthesize(test.select(["MLII"])).beats
    found = pd.DataFrame(
        [(b.time, b.novelty, float(b.flagged)) for b in beats], columns=["time", "novelty", "flag"]
    )
    labels = pd.DataFrame(test.annotations)
    matched = pd.merge_asof(labels, found, on="time", direction="nearest", tolerance=MATCH_S).fillna(0)
    normal, premature = (matched[matched.label == label] for label in "NV")
    types = ecg2ecg.evaluate(ecg2ecg.fit(train, ["MLII"]), test).beat_types
    return {
        "N beats": len(normal),
        "V beats": len(premature),
        "AUC": mannwhitneyu(premature.novelty, normal.novelty).statistic / len(normal) / len(premature),
        "N flagged": normal.flag.mean(),
        "V flagged": premature.flag.mean(),
        "r of N, all trained": types["N"]["correlation"],
        "r of V, all trained": types["V"]["correlation"],
    }


if __name__ == "__main__":
    mitdb = records("mitdb")
    table = pd.DataFrame([{"record": name} | row(mitdb[name]) for name in ("106", "119", "208")])
    rewrite(Path(__file__).parent, [markdown(table, 3)])
