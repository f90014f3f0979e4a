"""Floors on real intracardiac signal, well below the figures in docs/results.md."""

import pytest

import ecg2ecg


@pytest.mark.parametrize(
    ("record", "options", "floor", "verdict"),
    [
        ("iaf8_tva", {"model": "tdnn_indirect", "inputs": ["CS12", "CS34"]}, 0.6, {"poor", "fair"}),
        ("iaf8_tva", {"steps": 200}, 0.93, {"good"}),
        ("iaf1_afw", {"steps": 300}, 0.8, {"fair", "good"}),
        ("iaf3_ivc", {"steps": 100}, -0.1, {"poor"}),
    ],
)
def test_accuracy_and_verdict(data, record, options, floor, verdict):
    recording = ecg2ecg.read(data / "iafdb" / f"{record}.hea")
    model = ecg2ecg.fit(recording.crop(stop=33), **options)
    assert model.verdict in verdict
    assert ecg2ecg.evaluate(model, recording.crop(34, 55)).correlation > floor
