"""A fit says so when its inputs are surface signal, or out of step with the ECG."""

from dataclasses import replace

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg import InputWarning
from ecg2ecg.training import PatientData


def test_surface_signal_under_an_atrial_name_is_a_surface_proxy(sinus):
    signals = [*sinus.select(["I", "II", "V5", "BIPOVD"]).signals, -(sinus["I"] + sinus["II"]) / 3]
    recording = ecg2ecg.Recording(signals, ["I", "II", "V5", "RV", "RA"], sinus.rate)
    early, late = recording.crop(stop=15), recording.crop(start=16)
    honest = ecg2ecg.fit(early, model="wiener_direct")
    assert (honest.inputs, honest.assessment.evidence) == (("RV",), "intracardiac")
    with pytest.warns(InputWarning, match="RA comes from the body's surface"):
        proxy = ecg2ecg.fit(early, ["RV", "RA"], ["V5"], model="wiener_direct")
    assert proxy.assessment.evidence == ecg2ecg.evaluate(proxy, late).evidence == "surface proxy"


def test_late_electrograms_are_warned_of_in_ms(sinus):
    recording = sinus.select(["II", "V5", "BIPOA", "BIPOVD"])
    signals = np.vstack([recording.signals[:2, 300:], recording.signals[2:, :-300]])
    with pytest.warns(InputWarning, match=r"(2[7-9]|3[0-2])\d ms too late.*--align BIPOA,BIPOVD"):
        PatientData(replace(recording, signals=signals))
