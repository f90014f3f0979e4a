import numpy as np
import padasip
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from ecg2ecg.solvers.nlms import adapt, characterize


@pytest.fixture
def taps():
    return sliding_window_view(np.random.default_rng(0).normal(size=331), 32)


def test_without_leakage_it_is_padasips_nlms(taps):
    desired = np.random.default_rng(1).normal(size=len(taps))
    outputs, _, history = padasip.filters.FilterNLMS(32, mu=1.0, eps=1e-10, w="zeros").run(desired, taps)
    weights = adapt(taps, desired, 1.0)
    np.testing.assert_allclose(weights, history, atol=1e-12)
    np.testing.assert_allclose((weights * taps).sum(axis=1), outputs, atol=1e-12)


def test_eq_3_leaks_as_worked_by_hand():
    taps = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 0.0], [0.0, 0.0]])
    weights = adapt(taps, np.array([2.0, 6.0, 1.0, 0.0]), 0.5)
    np.testing.assert_allclose(weights, [[0, 0], [2, 0], [3, 2], [1.5, 1]])


def test_eq_4_picks_the_best_of_21_leakages_for_each_lead_and_matches_the_peak():
    time = np.arange(231)
    taps = sliding_window_view(np.sin(time / 9) + 0.3 * np.random.default_rng(0).normal(size=231), 32)
    desired = np.stack([taps @ np.hanning(32), 2 + np.cos(time[:200] * 2.5), np.sin(time[:200] / 30)])
    segment, chosen = slice(40, None), set()
    for lead, bank in zip(desired, characterize(taps, desired, segment), strict=True):
        tried = [(adapt(taps, lead, step / 20) * taps).sum(axis=1)[segment] for step in range(21)]
        best = np.argmax([np.corrcoef(output, lead[segment])[0, 1] for output in tried])
        expected = tried[best] * np.abs(lead[segment]).max() / np.abs(tried[best]).max()
        np.testing.assert_allclose((bank * taps[segment]).sum(axis=1), expected, atol=1e-8)
        chosen.add(best)
    assert len(chosen) > 1


def test_a_silent_input_gives_zero_filters():
    assert not characterize(np.zeros((50, 8)), np.ones((2, 50)), slice(10, None)).any()
