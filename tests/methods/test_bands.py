"""The diagnostic band and the raw front end."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.signal import butter, sosfiltfilt

import ecg2ecg
from ecg2ecg import InputError, Recording
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.nn.frontends import Raw
from ecg2ecg.passband import DIAGNOSTIC, MONITOR

THREE = ["I", "II", "V2"]


class FilterBank(torch.nn.Conv1d):
    past = ahead = 8

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 17, padding="same")


MODELS = {
    "tcn": {"model": "tcn", "steps": 120, "hidden": 16},
    "own": {"model": FilterBank, "frontend": "raw", "steps": 120, "remix": 0, "dropout": 0, "jitter": 0},
    "tdnn": {"model": "tdnn_indirect", "hidden": 4, "iterations": 10},
    "wiener": {"model": "wiener_direct"},
}


@pytest.fixture(scope="module")
def notched(sinus):
    """Every lead has a burst of 85 Hz within its QRS complex, in proportion to that complex."""
    burst = sum(
        np.exp(-(((sinus.time - at) / 0.015) ** 2)) for at, label in sinus.annotations if label == "N"
    )
    signals = sinus.signals * (1 + 0.5 * burst * np.sin(2 * np.pi * 85 * (sinus.time - 0.003)))
    return Recording(signals, sinus.names, sinus.rate)


@pytest.fixture(scope="module", params=MODELS)
def model(request, notched):
    return ecg2ecg.fit(notched.crop(stop=15), THREE, ["V1", "V5"], band="diagnostic", **MODELS[request.param])


def test_it_draws_what_lies_above_the_monitor_band(model, notched):
    later, above = notched.crop(start=17), butter(4, 55, "high", fs=1000, output="sos")
    drawn, true = (sosfiltfilt(above, ecg["V5"]) for ecg in (model.synthesize(later), later))
    assert np.corrcoef(drawn, true)[0, 1] > 0.8
    assert ecg2ecg.evaluate(model, later).correlation > 0.95


def test_its_stream_and_its_file_give_the_same(model, notched, tmp_path):
    model.save(tmp_path)
    egm = notched.select(THREE).crop(start=17.003)
    stream = ecg2ecg.load(tmp_path, trust=[FilterBank]).stream(1000, interval=True)
    blocks = [*(stream.push(egm.take(at, at + 170)) for at in range(0, egm.samples, 170)), stream.flush()]
    whole = model.synthesize(egm, interval=True)
    np.testing.assert_allclose(np.hstack([block.signals for block in blocks]), whole.signals, atol=1e-3)
    assert [beat.time for block in blocks for beat in block.beats] == [beat.time for beat in whole.beats]
    assert whole.believed > 0.7


@pytest.mark.parametrize(
    ("band", "hertz", "gain"), [(MONITOR, 45, 0.5), (DIAGNOSTIC, 150, 0.5), (DIAGNOSTIC, 90, 1)]
)
def test_the_reference_has_the_edge_of_its_band_and_no_delay(band, hertz, gain):
    wave = Recording(np.sin(2 * np.pi * hertz * np.arange(10_000) / 1000)[None], ["I"], 1000)
    inner = reference(wave, band).crop(3, 7)
    np.testing.assert_allclose(inner["I"], gain * np.sin(2 * np.pi * hertz * inner.time), atol=0.01)
    assert inner.rate == band.rate


def test_the_raw_feature_is_the_signal_without_its_level_in_standard_deviations():
    time = torch.arange(10_000) / 1000
    signal, raw = (5 + 3 * torch.sin(2 * torch.pi * 30 * time))[None], Raw(channels=1)
    raw.fit(signal, 1000)
    wanted = 2**0.5 * torch.sin(2 * torch.pi * 30 * torch.arange(1280) / 128)
    torch.testing.assert_close(raw(signal, 1000)[0, 300:-50], wanted[300:-50], atol=0.03, rtol=0)


@pytest.mark.filterwarnings("ignore:This model's verdict is poor")
@pytest.mark.parametrize("name", ["wiener_direct", "template"])
def test_behind_the_raw_front_end_a_push_may_end_anywhere_in_a_frame(fitted, name, sinus):
    model = fitted(name, frontend="raw")
    egm, stream = sinus.select(model.inputs).take(0, 3000), model.stream(1000)
    edges = [0, *range(2980, 3001)]
    blocks = [*(stream.push(egm.take(*span)) for span in pairwise(edges)), stream.flush()]
    joined = np.hstack([block.signals for block in blocks])
    np.testing.assert_allclose(joined, model.synthesize(egm).signals, atol=1e-3)


def test_what_cannot_hold_the_band_is_refused_with_the_remedy(sinus):
    with pytest.raises(InputError, match=r"beat by beat.*Leave out band=diagnostic"):
        ecg2ecg.fit(sinus, THREE, model="template", band="diagnostic")
    with pytest.raises(InputError, match=r"at 250 Hz lacks.*334 Hz or more"):
        ecg2ecg.fit(ecg2ecg.simulate("sinus", duration=16, rate=250), THREE, band="diagnostic")
    with pytest.raises(InputError, match="bandwidth_hz=null"):
        ecg2ecg.fit(sinus, THREE, model="wiener_direct", band="diagnostic", bandwidth_hz=45)
