"""How many pacing sites should a calibration hold? The simulated heart is paced from random cells."""

import sys
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg.simulation.heart import ELECTRODES, Heart, Waves
from ecg2ecg.simulation.patient import _CHANNELS, _add_waves, _montage
from ecg2ecg.simulation.rhythm import breath
from experiments.studies import markdown

PATIENTS, COUNTS, UNSEEN = (1, 2), (0, 1, 2, 4, 8), 9
SINUS_BEATS, PACED_BEATS = 16, 24
INPUTS = {
    "three unipoles": ["COIL1", "COIL2", "DISTVG"],
    "seven unipoles": ["DISTA", "PROXA", "DISTVD", "PROXVD", "DISTVG", "COIL1", "COIL2"],
}
MODELS = {
    "wiener_direct": {"model": "wiener_direct"},
    "no delays, ridge 0.1": {"model": "wiener_direct", "k": 1, "ridge": 0.1},
    "tcn": {},
}


def paced_waves(heart: Heart, count: int, random: np.random.Generator) -> list[Waves]:
    """Return the waves of beats from so many random cells of the ventricles."""
    ventricles = heart._ventricles
    sites = {f"site {at}": cell for at, cell in enumerate(random.choice(ventricles.tissue.positions, count))}
    ventricles.foci |= sites
    return [heart.waves(name) for name in sites]


def recording_of(beats: Sequence[Waves], atria: Waves, random: np.random.Generator) -> ecg2ecg.Recording:
    """Return these beats at about 75 a minute, each after a P wave, with breathing and noise."""
    times = np.cumsum(random.normal(0.8, 0.03, len(beats))) - 0.3
    potentials = np.zeros((len(ELECTRODES), round(1000 * times[-1]) + 800))
    for time, waves in zip(times, beats, strict=True):
        _add_waves(potentials, round(1000 * time) - 160, atria, 0.18, breath(time, 4))
        _add_waves(potentials, round(1000 * time), waves, 0.24, breath(time, 4))
    potentials += random.normal(0, 0.006, potentials.shape)
    return ecg2ecg.Recording(_montage() @ potentials, _CHANNELS, 1000, simulated=True)


def scores(patient: int) -> Iterator[dict]:
    anatomy, random = np.random.default_rng(patient).spawn(2)
    heart = Heart(anatomy)
    atria, sinus = heart.waves("sinus node"), heart.waves("bundles")
    sites = paced_waves(heart, max(COUNTS) + UNSEEN, random)
    test = recording_of([waves for waves in sites[-UNSEEN:] for _ in range(3)], atria, random)
    for count in COUNTS:
        paced = [sites[at * count // PACED_BEATS] if count else sinus for at in range(PACED_BEATS)]
        calibration = recording_of([sinus] * SINUS_BEATS + paced, atria, random)
        for inputs, name in product(INPUTS, MODELS):
            print("pacing sites:", patient, count, inputs, name, file=sys.stderr)
            r = ecg2ecg.evaluate(ecg2ecg.fit(calibration, INPUTS[inputs], **MODELS[name]), test).correlation
            yield {"inputs": inputs, "model": name, "sites": count, "r": r}


def pacing_table() -> str:
    """Return the mean r on beats from unseen sites, by the number of sites in the calibration."""
    rows = pd.DataFrame(row for patient in PATIENTS for row in scores(patient))
    means = rows.groupby(["inputs", "model", "sites"], sort=False).r.mean().unstack()
    return markdown(means.rename(columns={0: "no site"}).rename(columns=str).reset_index())
