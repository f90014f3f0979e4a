import numpy as np
import pytest
import torch
from scipy.signal import butter, sosfiltfilt

from ecg2ecg import Recording
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.grid import clean_on_grid
from ecg2ecg.nn.filters import FilterBank
from ecg2ecg.nn.frontends import Wideband


def tone(hertz, rate, offset=0.0):
    return Recording(np.sin(2 * np.pi * hertz * np.arange(12 * rate) / rate) + offset, ["II"], rate)


@pytest.mark.parametrize("rate", [128, 250, 360, 977, 1000, 2000])
def test_lowpass_passes_the_ecg_band_from_any_rate_with_no_time_shift(rate):
    filtered = reference(tone(17, rate))
    assert (filtered.rate, filtered.samples) == (128, 12 * 128)
    np.testing.assert_allclose(
        filtered["II"][64:-64], np.sin(2 * np.pi * 17 * filtered.time[64:-64]), atol=0.01
    )


@pytest.mark.parametrize("hertz", [0.1, 60, 110, 300])
def test_lowpass_stops_baseline_wander_and_what_would_alias(hertz):
    assert np.abs(reference(tone(hertz, 977))["II"][384:-384]).max() < 0.01


def test_an_offset_makes_no_spike_at_the_edges():
    assert np.abs(reference(tone(10, 977, offset=300))["II"]).max() < 1.05


def test_the_reference_agrees_with_scipys_zero_phase_band_pass(data):
    from ecg2ecg import read

    lead = read(next((data / "ptbdb").rglob("*.hea"))).select(["V2"]).crop(stop=20)
    peer = sosfiltfilt(butter(2, 0.5, "high", fs=1000, output="sos"), lead["V2"])
    peer = sosfiltfilt(butter(4, 45, fs=1000, output="sos"), peer)
    ours = reference(lead).crop(3, 17)
    assert np.corrcoef(ours["V2"], np.interp(ours.time, lead.time, peer))[0, 1] > 0.999


def test_filter_bank_equals_numpys_convolution():
    random = np.random.default_rng(0)
    taps, signal = random.normal(size=(2, 9)), random.normal(size=301)
    filtered = FilterBank(taps, stride=4)(torch.tensor(signal[None]).float())[0]
    np.testing.assert_allclose(filtered, [np.correlate(signal, row, "same")[::4] for row in taps], atol=1e-5)


def features(egm, trained_on):
    frontend = Wideband(1, 230)
    frontend.fit(torch.tensor(trained_on.signals).float(), trained_on.rate)
    return frontend.features(clean_on_grid(frontend, torch.tensor(egm.signals).float(), egm))[:, 256:]


@pytest.mark.parametrize("hertz", [50, 60])
def test_wideband_removes_mains_hum_as_large_as_the_signal(sinus, hertz):
    egm = sinus.select(["BIPOVD"])
    hum = np.abs(egm.signals).max() * np.sin(2 * np.pi * hertz * egm.time)
    difference = features(Recording(egm.signals + hum, egm.names, egm.rate), egm) - features(egm, egm)
    assert difference.square().mean().sqrt() < 0.1


def test_wideband_blanks_a_stimulus_400_times_the_signal(sinus):
    egm = sinus.select(["BIPOVD"])
    spikes = 400 * np.abs(egm.signals).max() * (np.arange(egm.samples) % 1700 < 2)
    clean, struck = features(egm, egm), features(Recording(egm.signals + spikes, egm.names, egm.rate), egm)
    assert struck.abs().max() < 1.5 * clean.abs().max()
    assert (struck - clean).abs().mean() < 0.1
