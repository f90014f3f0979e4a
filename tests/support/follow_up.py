"""A calibrated simulated patient, and episodes of that patient, for the tests of a review."""

from dataclasses import replace
from functools import cache

import ecg2ecg
from ecg2ecg.recording import MARKER_LABELS

INPUTS = ["COIL1", "COIL2", "BIPOVD"]
RATE = 256
START, ONSET, STOP = 26, 32, 42


@cache
def model():
    """Calibrated on sinus and paced beats."""
    return ecg2ecg.fit(ecg2ecg.simulate("paced", duration=25, rate=RATE), INPUTS, steps=200, hidden=16)


@cache
def truth(rhythm, onset=ONSET):
    """16 s with the ECG and the beat labels. The rhythm sets in after 6 s."""
    return ecg2ecg.simulate(rhythm, duration=STOP, rate=RATE, onset=onset).crop(START)


def episode(rhythm, onset=ONSET):
    """The same as a device stores it: the inputs and the markers alone."""
    whole = truth(rhythm, onset).select(INPUTS)
    return replace(whole, annotations=[note for note in whole.annotations if note.label in MARKER_LABELS])


def times(rhythm, labels, onset=ONSET):
    return [note.time for note in truth(rhythm, onset).annotations if note.label in labels]


@cache
def review():
    rhythms = ("sinus", "as_vp", "premature", "loss_of_capture", "vt_lateral", "lbbb", "ischaemia_anterior")
    return ecg2ecg.review(model(), {rhythm: episode(rhythm) for rhythm in rhythms})
