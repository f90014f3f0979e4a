"""What each part of the default model earns, and what a bound on its look-ahead costs."""

import sys
from pathlib import Path

import pandas as pd

import ecg2ecg
from experiments.records import iafdb
from experiments.studies import markdown, rewrite

VARIANTS = [
    {},
    {"steps": 1000},
    {"frontend": "lowpass"},
    {"remix": 0},
    {"jitter": 0, "dropout": 0},
    {"blocks": 3},
    {"lookahead_ms": 150},
    {"lookahead_ms": 50},
]


def row(variant: dict, spans: dict[str, ecg2ecg.Recording]) -> dict[str, float | str | None]:
    scores = {name: ecg2ecg.fit(span, **variant).correlation for name, span in spans.items()}
    change = " ".join(f"`{key}={value}`" for key, value in variant.items()) or "none"
    print(change, scores, file=sys.stderr)
    return {"change": change, "mean": pd.Series(scores).mean()} | scores


if __name__ == "__main__":
    spans = {name: train for name, (train, _) in list(iafdb().items())[::2]}
    rewrite(Path(__file__).parent, [markdown(pd.DataFrame([row(variant, spans) for variant in VARIANTS]))])
