"""QRS duration against the cardiologists' boundaries in ludb. Writes results.md beside this file.

ECG2ECG_DATA=folder python experiments/qrs_duration/run.py
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import butter, resample_poly, sosfiltfilt

from ecg2ecg.atomic import staged_file
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.leads import LEADS

RATE = 128
LEAD_SETS = {"all 12": LEADS, "I, II, V1": ("I", "II", "V1"), "II": ("II",)}
HALVES = {"odd (chose the thresholds)": range(1, 21, 2), "even (held out)": range(2, 21, 2)}


def boundaries(path: Path, lead: str) -> np.ndarray:
    """`(beats, 2)`: the seconds at which the cardiologists begin and end each QRS in one lead."""
    marks = wfdb.rdann(str(path), lead.lower())
    starts = [at for at in range(len(marks.symbol)) if marks.symbol[at : at + 3] == ["(", "N", ")"]]
    return marks.sample[np.add.outer(starts, (0, 2))] / marks.fs


def durations(path: Path, leads: Sequence[str]) -> pd.DataFrame:
    """The ms of each beat that is marked in all `leads`: `measured`, `marked`, and in the `median` lead."""
    record = wfdb.rdrecord(str(path), channel_names=[lead.lower() for lead in leads], physical=False)
    band = butter(4, (0.5, 45), "bandpass", fs=record.fs, output="sos")
    # The digital values are µV. The headers' gains would scale each lead to 1 mV.
    signals = resample_poly(sosfiltfilt(band, record.d_signal.T / 1000), RATE, record.fs, axis=1)
    beats = find_beats(signals, RATE)
    marks = np.vstack([boundaries(path, lead) for lead in leads])
    rows = []
    for beat, measured in zip(beats, measure(signals, leads, RATE, beats).qrs_ms, strict=True):
        own = marks[np.abs(marks.mean(axis=1) - beat / RATE) < 0.12]
        if len(own) == len(leads):
            rows.append((int(path.name), measured, 1000 * np.ptp(own), 1000 * np.median(np.diff(own))))
    return pd.DataFrame(rows, columns=["record", "measured", "marked", "median"])


def table_row(beats: pd.DataFrame) -> str:
    error = beats.measured - beats.marked
    per_lead = beats.measured - beats["median"]
    medians = beats.groupby("record").median()
    return (
        f"{len(beats)} | {beats.marked.mean():.0f} ± {beats.marked.std():.0f} "
        f"| {error.mean():+.1f} ± {error.std():.1f} | {error.abs().mean():.1f} "
        f"| {medians.measured.corr(medians.marked):.2f} | {per_lead.mean():+.1f} ± {per_lead.std():.1f}"
    )


def main() -> None:
    folder = Path(os.environ.get("ECG2ECG_DATA", "")) / "ludb" / "data"
    if not folder.is_dir():
        sys.exit("Set ECG2ECG_DATA to the folder that holds ludb.")
    rows = "\n".join(
        f"| {half} | {name} | {table_row(pd.concat(durations(folder / str(n), leads) for n in numbers))} |"
        for half, numbers in HALVES.items()
        for name, leads in LEAD_SETS.items()
    )
    text = f"""# QRS duration against cardiologists

Written by `python experiments/qrs_duration/run.py`. Records 1-20 of ludb, at 0.5-45 Hz and {RATE} Hz. The
reference runs from the earliest onset to the latest offset that the cardiologists marked in the leads given.
Each lead was marked on its own, so the reference lengthens as leads are added. Figures are per beat, in ms,
as mean ± SD. A bias cancels when a synthesized ECG is compared with a measured one; the SD does not.
The last column takes the median of the leads' marked durations as the reference instead.

| records | leads | beats | reference | error | MAE | r of record medians | error against the median lead |
|---|---|---|---|---|---|---|---|
{rows}

Data: Lobachevsky University Electrocardiography Database (doi:10.13026/eegm-h675, ODC-By 1.0), from PhysioNet
(Goldberger et al., Circulation 101(23), 2000).
"""
    with staged_file(Path(__file__).with_name("results.md")) as path:
        path.write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
