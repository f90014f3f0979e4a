"""Fit times beside the peers, in one run."""

import mne
import pandas as pd

import ecg2ecg
from benchmarks.training_speed.networks import INPUTS, long_wiener, time_delay, wiener
from benchmarks.training_speed.plain_loop import default_model
from experiments.records import iafdb, records
from experiments.studies import markdown, rewrite

if __name__ == "__main__":
    mne.set_log_level("ERROR")
    ptbdb, spans = records("ptbdb"), iafdb()
    first = next(iter(ptbdb.values())).crop(stop=20)
    ecg2ecg.fit(first, INPUTS, model="tdnn_direct", iterations=1)  # What a process does once is not timed.
    cases, solvers = time_delay(ptbdb)
    blocks = [
        "### A whole fit of `tdnn_direct`, beside torch-levenberg-marquardt with early stopping",
        markdown(cases),
        "### The solvers of the time-delay networks",
        markdown(solvers),
        "### Wiener filter",
        markdown(pd.concat([wiener([*ptbdb.values()]), long_wiener(*spans["iaf1_afw"])]), 3),
    ]
    blocks += [
        "### The default model",
        markdown(default_model({name: spans[name] for name in ("iaf1_afw", "iaf2_svc")})),
    ]
    rewrite(__file__, blocks)
