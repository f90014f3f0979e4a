from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecg2ecg
from ecg2ecg import InputError, Recording
from ecg2ecg.dsp.implant import Emulated, StoredChannel, Unblanked
from ecg2ecg.io import emulate, read_implant

TIME = np.arange(12_000) / 1000
ICD = {"rate": 256, "bits": 8, "channels": {"COIL1": {"band_hz": [2, 100], "range_mv": 16, "blank_ms": 40}}}


def tone(hertz):
    return Recording([np.sin(2 * np.pi * hertz * TIME)] * 2, ["RV", "II"], 1000)


@pytest.mark.parametrize(("hertz", "gain"), [(2, 1 / 25), (10, 0.5**0.5), (28, 0.98), (80, 0.5**0.5)])
def test_the_band_is_that_of_a_second_order_butterworth_filter(hertz, gain):
    stored = emulate(tone(hertz), {"rate": 256, "channels": {"rv": {"band_hz": [10, 80]}}}).crop(4, 8)
    assert stored["RV"].std() * 2**0.5 == pytest.approx(gain, rel=0.02)
    assert_allclose(stored["II"], np.sin(2 * np.pi * hertz * stored.time), atol=0.01)


def test_the_converter_clips_at_its_range_and_has_its_bits():
    stored = emulate(tone(1), {"rate": 128, "bits": 4, "channels": {"RV": {"range_mv": 0.5}}})
    assert np.unique(stored["RV"]).tolist() == [step / 16 for step in range(-8, 8)]
    assert 8 < len(np.unique(emulate(tone(1), {"rate": 128, "bits": 4})["RV"])) <= 16


@pytest.mark.parametrize("marked", [True, False])
def test_each_pace_is_blanked_with_or_without_markers(marked):
    lab = ecg2ecg.simulate("as_vp", duration=10)
    stored = emulate(lab if marked else replace(lab, annotations=[]), ICD)
    paces = [time for time, label in lab.annotations if label == "VP" and time < 9.5]
    assert len(paces) > 8
    for time in paces:
        assert not stored.crop(time, time + 0.038)["COIL1"].any()
        assert stored.crop(time + 0.043, time + 0.06)["COIL1"].any()


@pytest.mark.parametrize("varied", [False, True])
def test_any_span_equals_that_span_of_the_whole(sinus, varied):
    source = Emulated(replace(sinus, rate=977), read_implant({**ICD, "bits": None}), varied=varied)
    whole, part = source.take(0, source.samples), source.take(3001, 3500)
    assert whole.samples == source.samples and part.start == pytest.approx(3001 / 256)
    assert_allclose(part.signals, whole.signals[:, 3001:3500], atol=1e-6)


def test_training_sees_corners_on_either_side_of_the_stated_one():
    implant = read_implant({"rate": 256, "channels": {"RV": {"band_hz": [10, 100]}}})
    signal = Emulated(tone(10), implant, varied=True).take(0, 6 * 512)["RV"]
    gains = signal.reshape(6, 512)[:, 64:-64].std(axis=1) * 2**0.5
    assert 0.3 < gains.min() < 0.65 < 0.76 < gains.max() < 1


def test_missing_samples_are_blanking_only_where_a_marker_or_the_description_says_so():
    signal = np.ones(1000)
    signal[100:110] = signal[300:310] = signal[500:700] = np.nan
    stored = Recording(signal, ["COIL1"], 256, annotations=[(100 / 256, "VP"), (500 / 256, "VP")])
    for blank_ms, expected in ((None, [1, np.nan, np.nan]), (40, [0, 0, np.nan])):
        source = Unblanked(stored, {"COIL1": StoredChannel(blank_ms=blank_ms)})
        assert_allclose(source.take(105, 505)["COIL1"][[0, 200, -1]], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bits: 8", "needs its samples per second"),
        ("rate: fast", "rate must be a number"),
        ("rate: 256\nchanels: {}", "no key 'chanels'"),
        ("rate: 256\nchannels: {RV: {band_hz: [100, 2]}}", "lower and a higher corner"),
        ("rate: 256\nchannels: {RV: {range_mv: -8}}", "RV: range_mv"),
        ("rate: 256\nchannels: [RV]", "each name its keys"),
        ("rate: [256", "no valid YAML"),
        ("rate: 256\nchannels: {Coil: {}}", "'Coil' is not in the recording"),
        ("rate: 256\nrate: 128", "'rate' is given twice"),
        ("rate: 256\nchannels: {RV: {range_mv: 8}, RV: {}}", "'RV' is given twice"),
        ("rate: 256\nchannels: {RV: {band_hz: [130, 300]}}", "below half the rate"),
        ("rate: 256\nchannels: {RV: {band_hz: [0.002, 0.1]}}", "leaves no signal"),
        ("rate: 256\nchannels: {RV: {band_hz: [1.0e-12, 100]}}", "lower and a higher corner"),
        ("rate: 256\nchannels: {RV: {range_mv: 0.016}}", "range_mv is 0.016, but the signal reaches 1 mV"),
        ("rate: 256\nchannels: {RV: 0}", "keys and values"),
        pytest.param("rate: 1" + "0" * 400, "rate must be a number", id="huge"),
        pytest.param("rate: " + "[" * 1000, "no valid YAML", id="deep"),
        ("rate: 2020-13-45", "no valid YAML"),
        ("rate: !!bool maybe", "no valid YAML"),
        ("rate: 2000", "above the recording's"),
    ],
)
def test_a_fault_in_the_description_is_named(tmp_path, content, message):
    (tmp_path / "icd.yaml").write_text(content)
    with pytest.raises(InputError, match=message):
        emulate(tone(1), tmp_path / "icd.yaml")
