"""Whatever the method and the record, the ECG and its band stay in the range of an ECG."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.settings import choices
from ecg2ecg.trust.band import Band

pytestmark = pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")

PLACES = {1: "afw ivc svc tva", 2: "afw ivc svc tva", 3: "ivc svc tva", 8: "ivc svc tva"}
RECORDS = [f"iaf{patient}_{place}" for patient, places in PLACES.items() for place in places.split()]
QUICK = {"tcn": {"steps": 3, "hidden": 4, "blocks": 2, "remix": 0}, "tdnn": {"hidden": 2}}


def check(model, later):
    ecg, measured = model.synthesize(later, interval=True), later.select(model.targets).signals
    tallest = np.abs(measured - np.median(measured, axis=1, keepdims=True)).max()
    assert np.abs(ecg.select(model.targets).signals).max() < 4 * tallest, model
    assert np.abs(ecg.signals).max() < 8 * tallest, model
    return np.mean(ecg.select(model.targets).signals.std(axis=1) / measured.std(axis=1))


@pytest.mark.parametrize("record", RECORDS)
def test_every_model_on_a_real_record(data, record):
    recording = ecg2ecg.read(data / "iafdb" / f"{record}.hea", stop=16)
    for name in choices("model"):
        quick = QUICK.get(name.split("_")[0], {})
        model = ecg2ecg.fit(recording.crop(stop=8), ["CS12", "CS34"], model=name, **quick)
        assert check(model, recording) < 1.6, model


@pytest.mark.parametrize("name", choices("model"))
def test_inputs_a_thousand_times_too_large(fitted, sinus, name):
    gains = np.where(np.isin(sinus.names, ["BIPOA", "BIPOVD"]), 1000, 1)[:, None]
    check(fitted(name), replace(sinus, signals=sinus.signals * gains).crop(start=17))


def test_a_band_calibrated_where_nothing_was_drawn_stays_as_wide_as_those_errors():
    beats = torch.sin(torch.arange(2000) / 20)[None] ** 8
    band = Band(1)
    band.fit(1e-8 * beats, beats)
    assert band(beats).max() < 1.5
