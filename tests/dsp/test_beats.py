import numpy as np
import pytest
import wfdb
from scipy.signal import resample_poly
from sleepecg import compare_heartbeats

from ecg2ecg.dsp.beats import beat_edges, find_beats
from ecg2ecg.recording import BEAT_LABELS

TIMES = np.array([0.3, 1.1, 1.9, 2.4, 3.6, 4.4, 5.2, 6.0, 6.8, 7.6, 8.4, 9.2, 9.85])


def pulses(rate, times=TIMES):
    """Ten seconds of one lead: a symmetric QRS at each time, and a T wave after it."""
    lag = np.arange(10 * rate) / rate - times[:, None]
    return (np.exp(-((lag / 0.015) ** 2)) + 0.3 * np.exp(-(((lag - 0.25) / 0.06) ** 2))).sum(axis=0)[None]


@pytest.mark.parametrize("rate", [128, 360, 977, 2000])
def test_beats_lie_at_the_qrs_centre_at_any_rate_and_either_polarity(rate):
    beats = find_beats(pulses(rate), rate)
    assert beats / rate == pytest.approx(TIMES, abs=0.008)
    assert np.array_equal(find_beats(-pulses(rate), rate), beats)


def test_flat_empty_and_noisy_leads_do_not_spoil_a_good_one():
    noise = np.random.default_rng(0).normal(0, 5, 1280)
    signals = np.vstack([noise, np.ones(1280), np.full(1280, np.nan), pulses(128)])
    assert find_beats(signals, 128) / 128 == pytest.approx(TIMES, abs=0.008)


def test_no_beat_is_invented_in_a_gap_or_a_pause():
    kept = TIMES[(TIMES < 3) | (TIMES > 7)]
    gap, pause = pulses(128), pulses(128, kept) + np.random.default_rng(0).normal(0, 0.02, 1280)
    gap[:, 3 * 128 : round(7.3 * 128)] = np.nan
    for signals in (gap, pause):
        assert find_beats(signals, 128) / 128 == pytest.approx(kept, abs=0.008)


def test_two_seconds_suffice():
    assert find_beats(pulses(128)[:, :270], 128) / 128 == pytest.approx(TIMES[:3], abs=0.008)


@pytest.mark.parametrize("signals", [np.ones((2, 999)), np.full((1, 999), np.nan), pulses(128)[:, :99], [[]]])
def test_flat_or_short_signal_has_no_beats(signals):
    beats = find_beats(signals, 128)
    assert beats.shape == (0,) and beats.dtype == int


@pytest.mark.parametrize("name", ["100", "106", "119", "208", "217"])
def test_agrees_with_the_cardiologists_of_mitdb(data, name):
    path = str(data / "mitdb" / name)
    labels = wfdb.rdann(path, "atr")
    truth = labels.sample[np.isin(labels.symbol, list(BEAT_LABELS))]
    beats = find_beats(resample_poly(wfdb.rdrecord(path).p_signal.T, 128, 360, axis=1), 128)
    _, invented, missed = compare_heartbeats(np.rint(beats * 360 / 128).astype(int), truth, 54)
    assert len(missed) < 0.005 * len(truth) and len(invented) < 0.02 * len(truth)


def test_flutter_waves_are_not_beats(data):
    signals = wfdb.rdrecord(str(data / "iafdb" / "iaf8_svc")).p_signal.T[:3]
    intervals = np.diff(find_beats(signals, 1000))
    assert intervals.min() > 450 and intervals.max() < 1200


def test_edges_cut_each_interval_at_two_thirds_and_leave_pauses_out():
    edges = beat_edges(np.array([10, 100, 160, 460]), 500, 100)
    assert edges.tolist() == [[0, 70], [70, 140], [140, 240], [420, 500]]


def test_edges_of_one_beat_and_of_none():
    assert beat_edges(np.array([100]), 500, 100).tolist() == [[60, 180]]
    assert beat_edges(np.array([], dtype=int), 500, 100).shape == (0, 2)
