"""Are premature ventricular beats flagged when training held none, and drawn well when it held some?"""

import pandas as pd
from scipy.stats import mannwhitneyu

import ecg2ecg
from ecg2ecg import Recording
from experiments.records import records
from experiments.studies import markdown, rewrite
from experiments.unseen_changes.cases import usual_only

TRAINING_S, MATCH_S = 300, 0.15


def row(recording: Recording) -> dict[str, float | int]:
    train, test = recording.crop(stop=TRAINING_S), recording.crop(start=TRAINING_S + 2)
    beats = ecg2ecg.fit(usual_only(train), ["MLII"]).synthesize(test.select(["MLII"])).beats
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
    rewrite(__file__, [markdown(table, 3)])
