"""Calibrating in the lab, and applying the model to a device that is known only roughly."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import butter, resample_poly, sosfilt

import ecg2ecg
from ecg2ecg import InputWarning, Recording
from ecg2ecg.leads import LEADS
from experiments.records import records
from experiments.studies import markdown, rewrite

FIT_S, GAP_S, STOP_S = 24, 2, 60
FAR, NEAR = {"band_hz": [2, 100]}, {"band_hz": [20, 100]}
PROXY = {"rate": 256, "bits": 8, "channels": {"II": FAR | {"range_mv": 4}, "V2": NEAR | {"range_mv": 2}}}
ICD = {
    "rate": 256,
    "bits": 8,
    "channels": {"COIL1": FAR | {"range_mv": 16, "blank_ms": 40}, "BIPOVD": NEAR | {"range_mv": 8}},
}
# The order of the real filters, and their corners over the described ones.
DEVICES = [(2, 1.0), (2, 0.8), (2, 1.2), (1, 1.0), (1, 0.8), (3, 1.2), (4, 1.0)]


def patients() -> Iterator[tuple[str, str, Recording, dict]]:
    for name, recording in records("ptbdb").items():
        yield "surface proxy", name, recording.crop(stop=STOP_S).select(LEADS), PROXY
    for seed, rhythm in enumerate(("premature", "paced")):
        recording = ecg2ecg.simulate(rhythm, duration=STOP_S, seed=seed)
        yield "simulated", rhythm, recording.select([*LEADS, *ICD["channels"]]), ICD


def device(lab: Recording, implant: dict, order: int, factor: float) -> Recording:
    """The real device, written apart from the package's emulation. It blanks only after its filters."""
    signals = lab.signals.copy()
    for name, keys in implant["channels"].items():
        band = butter(order, np.multiply(keys["band_hz"], factor), "bandpass", fs=lab.rate, output="sos")
        signals[lab.names.index(name)] = sosfilt(band, lab[name])
    signals = resample_poly(signals, implant["rate"], round(lab.rate), axis=1)
    stored = replace(lab, signals=signals, rate=implant["rate"])
    for name, keys in implant["channels"].items():
        step = keys["range_mv"] / 128
        stored[name][:] = np.rint(stored[name] / step).clip(-128, 127) * step
        for time in (time for time, label in lab.annotations if label in ("AP", "VP")):
            stored[name][(stored.time >= time) & (stored.time < time + keys.get("blank_ms", 0) / 1000)] = 0
    return stored


def measure() -> Iterator[dict]:
    for evidence, name, lab, implant in patients():
        early, inputs = lab.crop(stop=FIT_S), list(implant["channels"])
        models = {
            "`--implant`": ecg2ecg.fit(early, implant=implant),
            "one exact filter": ecg2ecg.fit(ecg2ecg.emulate(early, implant), inputs),
        }
        for order, factor in DEVICES:
            later = device(lab, implant, order, factor).crop(start=FIT_S + GAP_S)
            for method, model in models.items():
                beats = model.synthesize(later).beats
                row = {"evidence": evidence, "patient": name, "fitted with": method}
                row |= {"order": order, "corners": f"× {factor}", "expected r": model.correlation}
                row |= {"r": ecg2ecg.evaluate(model, later).correlation}
                yield row | {"flagged": np.mean([beat.flagged for beat in beats])}


def summary(table: pd.DataFrame, keys: list[str]) -> str:
    columns = {
        "mean r": ("r", "mean"),
        "least r": ("r", "min"),
        "expected r": ("expected r", "mean"),
        "flagged": ("flagged", "mean"),
        "most flagged": ("flagged", "max"),
    }
    rows = table.groupby(keys, sort=False).agg(**columns).reset_index()
    rows[["flagged", "most flagged"]] = rows[["flagged", "most flagged"]].map("{:.0%}".format)
    return markdown(rows, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    table = pd.DataFrame(measure())
    ours = table[table["fitted with"] == "`--implant`"]
    blocks = [
        summary(table, ["evidence", "fitted with"]),
        "With `--implant`, by patient and by device:",
        summary(ours, ["evidence", "patient"]),
        summary(ours, ["evidence", "order", "corners"]),
    ]
    rewrite(__file__, blocks)
