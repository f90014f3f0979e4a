"""QRS duration against the cardiologists' boundaries in ludb."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import butter, resample_poly, sosfiltfilt

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.clinical import measure
from experiments.measurements.ludb import EVEN, LEAD_SETS, ODD, paths, read
from experiments.studies import markdown, rewrite

RATE = 128
HALVES = {"odd (chose the thresholds)": ODD, "even (held out)": EVEN}


def boundaries(path: Path, lead: str) -> np.ndarray:
    """`(beats, 2)`: the seconds at which the cardiologists begin and end each QRS in one lead."""
    marks = wfdb.rdann(str(path), lead.lower())
    starts = [at for at in range(len(marks.symbol)) if marks.symbol[at : at + 3] == ["(", "N", ")"]]
    return marks.sample[np.add.outer(starts, (0, 2))] / marks.fs


def durations(path: Path, leads: Sequence[str]) -> pd.DataFrame:
    """The ms of each beat that is marked in all `leads`: `measured`, `marked`, and in the `median` lead."""
    record = read(path, leads)
    band = butter(4, (0.5, 45), "bandpass", fs=record.rate, output="sos")
    signals = resample_poly(sosfiltfilt(band, record.signals), RATE, round(record.rate), axis=1)
    beats = find_beats(signals, RATE)
    marks = np.vstack([boundaries(path, lead) for lead in leads])
    rows = []
    for beat, measured in zip(beats, measure(signals, leads, RATE, beats).qrs_ms, strict=True):
        own = marks[np.abs(marks.mean(axis=1) - beat / RATE) < 0.12]
        if len(own) == len(leads):
            rows.append((int(path.name), measured, 1000 * np.ptp(own), 1000 * np.median(np.diff(own))))
    return pd.DataFrame(rows, columns=["record", "measured", "marked", "median"])


def row(beats: pd.DataFrame) -> dict[str, object]:
    error = beats.measured - beats.marked
    per_lead = beats.measured - beats["median"]
    medians = beats.groupby("record").median()
    return {
        "beats": len(beats),
        "reference": f"{beats.marked.mean():.0f} ± {beats.marked.std():.0f}",
        "error": f"{error.mean():+.1f} ± {error.std():.1f}",
        "MAE": f"{error.abs().mean():.1f}",
        "r of record medians": medians.measured.corr(medians.marked),
        "error against the median lead": f"{per_lead.mean():+.1f} ± {per_lead.std():.1f}",
    }


if __name__ == "__main__":
    rows = [
        {"records": half, "leads": name} | row(pd.concat(durations(path, leads) for path in paths(numbers)))
        for half, numbers in HALVES.items()
        for name, leads in LEAD_SETS.items()
    ]
    rewrite(__file__, [markdown(pd.DataFrame(rows))])
