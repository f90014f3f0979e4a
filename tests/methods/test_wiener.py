import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfiltfilt

import ecg2ecg


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize("model", ["wiener_direct", "wiener_indirect"])
def test_the_taps_are_those_of_the_filter_that_made_the_leads(model):
    noise = np.random.default_rng(0).normal(size=(2, 8000))
    egm = sosfiltfilt(butter(2, 1, "high", fs=128, output="sos"), noise)
    taps = np.array([[[1, 0.5, 0], [0, 0, -0.3]], [[0, 0.2, 0], [0.7, 0, 0.1]]])
    leads = [sum(lfilter(own, 1, signal) for own, signal in zip(row, egm, strict=True)) for row in taps]
    recording = ecg2ecg.Recording(np.vstack([egm, leads]), ["A", "B", "V1", "V2"], 128)
    np.testing.assert_allclose(ecg2ecg.fit(recording, model=model, k=3).taps, taps, atol=0.01)


def test_a_nonlinear_model_has_none(fitted):
    with pytest.raises(ecg2ecg.InputError, match="Wiener"):
        _ = fitted("template").taps


def test_a_large_filter_is_refused_only_if_it_would_exhaust_the_memory(sinus, monkeypatch):
    large = {"model": "wiener_direct", "frontend": "wideband", "k": 400}
    with pytest.raises(ecg2ecg.InputWarning, match="4,800 taps, of 12 features"):  # It ends the fit here.
        ecg2ecg.fit(sinus, ["BIPOA", "BIPOVD"], **large)
    monkeypatch.setattr("os.sysconf", lambda name: 1024, raising=False)
    with pytest.raises(ecg2ecg.InputError, match=r"too little memory.*4,800 taps.*wiener_indirect"):
        ecg2ecg.fit(sinus, ["BIPOA", "BIPOVD"], **large)


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_inputs_that_follow_from_one_another_get_no_huge_taps(sinus):
    assert abs(ecg2ecg.fit(sinus, ["DISTVD", "PROXVD", "BIPOVD"], model="wiener_indirect").taps).max() < 10


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize("ridge", [0, 0.1, 3])
def test_a_fixed_ridge_is_a_share_of_each_inputs_power(ridge):
    """With one input and one tap, h = p / (R + λR): the true tap over 1 + λ."""
    egm = sosfiltfilt(butter(2, 1, "high", fs=128, output="sos"), np.random.default_rng(0).normal(size=4000))
    noise = 0.1 * np.random.default_rng(1).normal(size=4000)
    recording = ecg2ecg.Recording([5 * egm, egm + noise], ["A", "V1"], 128)
    taps = ecg2ecg.fit(recording, ["A"], model="wiener_direct", k=1, ridge=ridge, preset="plain").taps
    assert taps.item() == pytest.approx(0.2 / (1 + ridge), rel=0.01)
