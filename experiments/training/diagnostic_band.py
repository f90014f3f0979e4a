"""What does the diagnostic band earn within the QRS complex, and what does it cost?"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.leads import LEADS
from experiments.records import records
from experiments.studies import markdown, rewrite

INPUTS, SCORED = ["I", "II", "V2"], ["V1", "V3", "V4", "V5", "V6"]
MODELS = {
    "`tcn`": {"model": "tcn"},
    "`tcn`, `frontend=raw`": {"model": "tcn", "frontend": "raw"},
    "`tdnn_indirect`": {"model": "tdnn_indirect"},
    "`wiener_direct`": {"model": "wiener_direct"},
}


def filtered(signals: np.ndarray, low_hz: float, rate: float) -> np.ndarray:
    return sosfiltfilt(butter(2 if low_hz < 1 else 4, (low_hz, 150), "band", fs=rate, output="sos"), signals)


def qrs_scores(drawn: np.ndarray, test: Recording) -> dict[str, float]:
    """Compare within 60 ms of the centre of each measured QRS complex, at the recording's own rate."""
    true, reach = test.select(SCORED).signals, round(0.06 * test.rate)
    within = find_beats(true, test.rate)[1:-1, None] + np.arange(-reach, reach)
    fast = [filtered(ecg, 55, test.rate)[:, within].reshape(len(SCORED), -1) for ecg in (drawn, true)]
    heights = [np.ptp(ecg[:, within], axis=-1) for ecg in (drawn, filtered(true, 0.5, test.rate))]
    return {
        "r above 55 Hz": np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(*fast, strict=True)]),
        "error above 55 Hz (µV)": 1000 * np.sqrt(np.mean((fast[0] - fast[1]) ** 2)),
        "QRS height": np.median(heights[0] / heights[1]),
    }


def rows(recording: Recording) -> list[dict]:
    train, test = recording.select(LEADS).crop(stop=22), recording.select(LEADS).crop(23, 38)
    x, y = (filtered(train.select(names).signals, 0.5, train.rate) for names in (INPUTS, SCORED))
    plain = np.linalg.lstsq(x.T, y.T)[0].T @ filtered(test.select(INPUTS).signals, 0.5, test.rate)
    found = [{"model": "a plain linear map", "band": "0.5 to 150 Hz"} | qrs_scores(plain, test)]
    for name, options in MODELS.items():
        for band in ("monitor", "diagnostic"):
            started = time.process_time()
            model = ecg2ecg.fit(train, INPUTS, band=band, **options)
            fit_s = time.process_time() - started
            scores = qrs_scores(model.synthesize(test).select(SCORED).signals, test)
            own = {"r in its band": ecg2ecg.evaluate(model, test).correlation, "fit (core-s)": fit_s}
            found.append({"model": name, "band": band} | scores | own)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    table = pd.DataFrame([row for recording in records("ptbdb").values() for row in rows(recording)])
    means = table.groupby(["model", "band"], sort=False).mean().reset_index()
    rewrite(__file__, [markdown(means, 3)])
