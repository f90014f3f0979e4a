"""Events and faults, injected into two leads of each PTB-XL record, filtered as an implant would."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import tukey

import ecg2ecg
from ecg2ecg import Recording
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.io.datasets import dataset_folder
from ecg2ecg.model.usual_beat import cut_beats
from experiments.records import NAMES

FOLDER = dataset_folder("mitdb").parent
RATE, SECONDS = 250, 10
TIME = np.arange(RATE * SECONDS) / RATE
IMPLANT = {"rate": RATE, "channels": {"FAR": {"band_hz": [1, 100]}, "NEAR": {"band_hz": [15, 55]}}}
INPUTS = {"far field": ["FAR"], "near field": ["NEAR"], "both": ["FAR", "NEAR"]}
LEAD_PAIRS = [("II", "V2"), ("V5", "V3"), ("V1", "II"), ("I", "V4")]
FAULTS = ("dead", "hiss", "motion", "muscle", "fracture")


class Patient(NamedTuple):
    """`episodes` are by event, and by when one channel has a fault."""

    fold: int
    calibration: Recording
    episodes: dict[tuple[str, str], Recording]


def stored(signals: np.ndarray) -> np.ndarray:
    return ecg2ecg.emulate(Recording(signals, INPUTS["both"], RATE), IMPLANT).signals


def on_grid(recording: Recording, start: float = 0) -> np.ndarray:
    """Return ten seconds from `start` on, less their median."""
    rows = np.array(
        [np.interp(start + TIME, recording.time, row) for row in np.nan_to_num(recording.signals)]
    )
    return rows - np.median(rows, axis=1, keepdims=True)


def faded_out(spans: np.ndarray) -> np.ndarray:
    """Return a weight for each moment: 0 within the spans, 1 elsewhere, and a smooth step between."""
    inside = ((spans[:, :1] < TIME) & (spans[:, 1:] > TIME)).any(axis=0)
    return gaussian_filter1d(1.0 - inside, 0.012 * RATE)


def with_fault(signal: np.ndarray, fault: str, random: np.random.Generator) -> np.ndarray:
    """Return one channel, whose usual beat is 1 tall, with that fault."""
    if fault == "dead":
        return random.normal(0, 0.003, len(TIME))
    if fault == "hiss":
        return signal + random.normal(0, 0.3, len(TIME))
    if fault == "fracture":
        times = np.cumsum(random.uniform(0.08, 0.4, 100))[:, None]
        spikes = np.exp(-0.5 * ((TIME - times) / random.uniform(0.003, 0.008, times.shape)) ** 2)
        return signal + (random.uniform(-1.2, 1.2, times.shape) * spikes).sum(axis=0)
    noise = on_grid(ecg2ecg.read(FOLDER / "nstdb" / {"motion": "em.hea", "muscle": "ma.hea"}[fault]))[0]
    return signal + 0.2 * noise / noise.std()


def wide_beats(rate: float, onset: float) -> np.ndarray:
    """Return a paced beat of mitdb 107, so many times a minute from the `onset` on, 1 tall."""
    record = ecg2ecg.read(FOLDER / "paced" / "107.hea", stop=20)
    beat = on_grid(record, find_beats(record.signals, record.rate)[5] / record.rate - 0.15)[
        :, : round(0.75 * RATE)
    ]
    pulses = np.isin(np.arange(len(TIME)), np.rint(RATE * np.arange(onset, SECONDS, 60 / rate)))
    signals = stored(np.array([np.convolve(pulses, row * tukey(len(row), 0.2))[: len(TIME)] for row in beat]))
    return signals / np.abs(signals).max(axis=1, keepdims=True)


def fibrillation(random: np.random.Generator) -> np.ndarray:
    """Return a random piece of cudb's fibrillation, with an RMS of 1."""
    name, start, stop = random.choice(pd.read_csv(FOLDER / "cudb" / "spans.csv").values)
    piece = on_grid(ecg2ecg.read(FOLDER / "cudb" / f"{name}.hea"), random.uniform(start, stop - SECONDS))
    signals = stored(piece[[0, 0]])
    return signals / signals.std(axis=1, keepdims=True)


def events(sinus: np.ndarray, later: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Return each event in place of the `later` beats, in units of the usual beat."""
    onset = later[0] - 0.25
    before = sinus * faded_out(np.array([[onset, np.inf]]))
    size = random.uniform(0.4, 1.5, (2, 1))
    return {
        "sinus": sinus,
        "standstill": before,
        "P waves alone": sinus * faded_out(np.add.outer(later, [-0.09, 0.5])),
        "escape rhythm": before + size * wide_beats(random.uniform(28, 38), onset + 1),
        "tachycardia": before + size * wide_beats(random.uniform(150, 260), onset),
        "fibrillation": before + size / 6 * fibrillation(random) * (onset < TIME),
    }


def patients() -> Iterator[Patient]:
    """Yield each patient whose heart beats 50 to 120 times a minute. Each event begins after about 3 s."""
    table = pd.read_csv(FOLDER / "ptb-xl" / "ptbxl_database.csv")
    table = table[table.filename_hr.isin(NAMES["ptb-xl"])].drop_duplicates("patient_id")
    for row, leads, fault in zip(table.itertuples(), cycle(LEAD_PAIRS), cycle(FAULTS)):
        record = ecg2ecg.read(FOLDER / "ptb-xl" / f"{row.filename_hr}.hea")
        beats, random = (
            find_beats(record.signals, record.rate) / record.rate,
            np.random.default_rng(row.ecg_id),
        )
        if len(beats) < 8 or np.diff(beats).max() > 1.3 or np.diff(beats).mean() < 0.5:
            continue
        calibration = Recording(stored(on_grid(record.select(leads))), INPUTS["both"], RATE)
        height = np.median(np.abs(cut_beats(calibration, beats)).max(axis=-1), axis=0)[:, None]
        later, episodes = beats[beats > 3], {}
        for event, clean in events(calibration.signals / height, later, random).items():
            signals = random.uniform(0.8, 1.2) * clean + random.normal(0, 0.005, clean.shape)
            episodes[event, "none"] = replace(calibration, signals=height * signals)
            for when, start in ("throughout", 0), ("with the event", later[0] + random.uniform(-1, 1)):
                faulty, channel = signals.copy(), random.integers(2)
                faulty[channel, start <= TIME] = with_fault(signals[channel], fault, random)[start <= TIME]
                episodes[event, when] = replace(calibration, signals=height * faulty)
        yield Patient(row.strat_fold, calibration, episodes)
