"""What each part of the default model earns, and what a bound on its look-ahead costs."""

import sys

import pandas as pd

import ecg2ecg
from ecg2ecg.training import Remix
from experiments.records import iafdb
from experiments.studies import markdown, rewrite

VARIANTS = {
    "none": {},
    "`steps=1000`": {"steps": 1000},
    "`frontend=lowpass`": {"frontend": "lowpass"},
    "`remix=0`": {"remix": 0},
    "`jitter=0` `dropout=0`": {"jitter": 0, "dropout": 0},
    "`augment.feature_spread=0`": {"augment": Remix(remixed_share=0.7, gain_spread=0.15, dead_channels=0.1)},
    "`blocks=3`": {"blocks": 3},
    "`lookahead_ms=150`": {"lookahead_ms": 150},
    "`lookahead_ms=50`": {"lookahead_ms": 50},
}


def row(change: str, spans: dict[str, ecg2ecg.Recording]) -> dict[str, float | str | None]:
    scores = {name: ecg2ecg.fit(span, **VARIANTS[change]).correlation for name, span in spans.items()}
    print(change, scores, file=sys.stderr)
    return {"change": change, "mean": pd.Series(scores).mean()} | scores


if __name__ == "__main__":
    spans = {name: train for name, (train, _) in list(iafdb().items())[::2]}
    rewrite(__file__, [markdown(pd.DataFrame([row(change, spans) for change in VARIANTS]))])
