"""Whole sweeps beside those of the last release, and beside a plain loop over MNE's ridge filter."""

import tempfile
import time
from itertools import combinations, product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.decoding import TimeDelayingRidge

import ecg2ecg
from benchmarks.processes import RELEASE, unpacked_release
from benchmarks.throughput.grids import LARGE, LOOKAHEADS_MS, TAPS, TIME_DELAY, WIENER, sweep
from ecg2ecg.busy_machine import usable_cores
from ecg2ecg.dsp.channels import default_inputs, default_targets
from ecg2ecg.evaluation.reference import reference
from experiments.records import headers
from experiments.studies import markdown, rewrite
from experiments.versions import CHECKOUT

RECORD, RIDGE = "iaf2_tva", 0.01


def plain_loop(path: Path) -> tuple[float, list[float]]:
    """Return the seconds and the correlations of the grid's direct filters, at one ridge and with r alone."""
    began, recording = time.perf_counter(), ecg2ecg.read(path, stop=60)
    inputs = default_inputs(recording)
    leads = default_targets(recording, inputs)
    early, late = (reference(part) for part in (recording.crop(stop=36), recording.crop(start=36.5)))
    scores = []
    for pair, k, ahead_ms in product(combinations(inputs, 2), TAPS, LOOKAHEADS_MS):
        x, later = (
            part.select(pair).signals.T / early.select(pair).signals.std(axis=1) for part in (early, late)
        )
        lags = -int(ahead_ms * early.rate / 1000), k - 1
        peer = TimeDelayingRidge(*lags, sfreq=1, alpha=RIDGE * len(x)).fit(x, early.select(leads).signals.T)
        drawn = peer.predict(later).T
        scores.append(
            np.mean([np.corrcoef(own, late[lead])[0, 1] for own, lead in zip(drawn, leads, strict=True)])
        )
    return time.perf_counter() - began, scores


def blocks(released: Path) -> list[str]:
    records = headers("iafdb")
    record, rows, costs = next(path for path in records if path.stem == RECORD), [], {}
    for name, grid in {"Wiener": WIENER, "time-delay": TIME_DELAY}.items():
        then, now = costs[name] = [sweep(source, [record, *grid]) for source in (released, CHECKOUT)]
        rows.append(
            {
                "grid": f"{len(now.rows)} {name} fits",
                f"s at {RELEASE}": f"{then.end_s:.0f}",
                "s": f"{now.end_s:.0f}",
                "times as fast": f"{then.end_s / now.end_s:.1f}",
                f"mean r at {RELEASE}": then.rows.correlation.mean(),
                "mean r": now.rows.correlation.mean(),
                "largest change in a fit's r": (now.rows.correlation - then.rows.correlation).abs().max(),
            }
        )
    large = [sweep(source, [*records[:12], *LARGE], to_first_row=True) for source in (released, CHECKOUT)]
    small, tenfold = costs["Wiener"][1], sweep(CHECKOUT, [record, *WIENER, "seed=range(10)"])
    peer_s, peer_r = plain_loop(record)
    direct = small.rows.correlation[small.rows.model == "wiener_direct"]
    return [
        markdown(pd.DataFrame(rows), 4),
        f"- The large grid says its first word after {large[1].first_word_s:.0f} s, and has its first row "
        f"after {large[1].first_row_s:.0f} s. At {RELEASE} that took {large[0].first_word_s:.0f} and "
        f"{large[0].first_row_s:.0f} s.\n"
        f"- With ten seeds, the Wiener grid has {len(tenfold.rows):,} fits and takes {tenfold.end_s:.0f} s. "
        f"Its largest process has {tenfold.megabytes:.0f} MB, against {small.megabytes:.0f} MB with one.\n"
        f"- The loop over MNE takes {peer_s:.1f} s for the {len(peer_r)} direct filters, at a mean r of "
        f"{np.mean(peer_r):.3f}. Ours have {direct.mean():.3f}.\n"
        f"- The machine has {usable_cores()} cores.",
    ]


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as scratch:
        rewrite(__file__, blocks(unpacked_release(Path(scratch, "released"))))
