"""Calibrating in the lab, and applying the model to a device that is known only roughly. Writes results.md.

ECG2ECG_DATA=folder python -m experiments.implant_calibration.run
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import butter, resample_poly, sosfilt

import ecg2ecg
from ecg2ecg import InputWarning, Recording
from ecg2ecg.atomic import staged_file
from ecg2ecg.leads import LEADS
from experiments.records import records
from experiments.studies import markdown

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


def main() -> None:
    warnings.simplefilter("ignore", InputWarning)
    table = pd.DataFrame(measure())
    ours = table[table["fitted with"] == "`--implant`"]
    text = f"""# From the lab to the device

Written by `python -m experiments.implant_calibration.run`, with the default model and one seed. **No real
device's signal is among these.** On ptbdb, the surface leads II and V2 stand in for a far-field and a
near-field channel; the simulator gives `COIL1` and `BIPOVD`, and supports no claim about patients.

The device is described as 256 Hz and 8 bits, with bands of 2-100 Hz and 20-100 Hz. A model is fitted on the
first {FIT_S} s of the lab's signal, and scored from {FIT_S + GAP_S} s to {STOP_S} s at most on what
{len(DEVICES)} devices store. Their Butterworth filters differ from the description in order and corners, but
lie within the range that `--implant` trains on. `flagged` is the share of the beats. The goal is an r of 0.98
with at most 10 % flagged. "One exact filter" is a fit on the described device alone, of order 2.

{summary(table, ["evidence", "fitted with"])}

With `--implant`, by patient and by device:

{summary(ours, ["evidence", "patient"])}

{summary(ours, ["evidence", "order", "corners"])}

Data: PTB Diagnostic ECG Database (doi:10.13026/C28C71, ODC-By), from PhysioNet (Goldberger et al.,
Circulation 101(23), 2000).
"""
    with staged_file(Path(__file__).with_name("results.md")) as staged:
        staged.write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
