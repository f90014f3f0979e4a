"""Fit times beside the peers, in one run."""

from pathlib import Path

import mne
import pandas as pd

import ecg2ecg
from benchmarks.training_speed.networks import INPUTS, long_wiener, time_delay, wiener
from benchmarks.training_speed.plain_loop import default_model
from experiments.records import iafdb, records
from experiments.studies import markdown, rewrite

if __name__ == "__main__":
    mne.set_log_level("ERROR")
    ptbdb, spans = list(records("ptbdb").values()), iafdb()
    ecg2ecg.fit(ptbdb[0].crop(stop=20), INPUTS, model="wiener_direct")  # Imports are not timed.
    blocks = [
        "### Time-delay networks",
        markdown(time_delay(ptbdb)),
        "### Wiener filter",
        markdown(pd.concat([wiener(ptbdb), long_wiener(*spans["iaf1_afw"])]), 3),
    ]
    blocks += [
        "### The default model",
        markdown(default_model({name: spans[name] for name in ("iaf1_afw", "iaf2_svc")})),
    ]
    rewrite(Path(__file__).parent, blocks)
