import numpy as np
import pytest
import torch

from ecg2ecg.nn.filters import filtered, windows


@pytest.mark.parametrize("samples", [1, 40, 5001])
@pytest.mark.parametrize("filters", [1, 3])
def test_short_and_long_signals_are_filtered_as_numpy_does(filters, samples):
    random = np.random.default_rng(0)
    signals, taps = random.normal(size=(3, samples)), random.normal(size=(filters, 67))
    padded = np.pad(signals, ((0, 0), (64, 2)))
    wanted = [np.correlate(row, taps[index % filters]) for index, row in enumerate(padded)]
    found = filtered(torch.from_numpy(signals), torch.from_numpy(taps), ahead=2)
    np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_a_window_repeats_the_sample_at_an_edge_however_far_beyond_it_lies():
    found = windows(torch.arange(5)[None], torch.tensor([-9, 0, 2, 4, 20]), 1, 2)[:, 0]
    assert found.tolist() == [[0, 0, 0], [0, 0, 1], [1, 2, 3], [3, 4, 4], [4, 4, 4]]
