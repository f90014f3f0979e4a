import numpy as np
import torch
from scipy.signal import lfilter

from ecg2ecg.nn.delay_lines import FIR, delayed
from ecg2ecg.solvers.wiener_hopf import _block_moments, solve_wiener_hopf

RANDOM = np.random.default_rng(0)
SIGNALS = lfilter(1, [1, -0.8], RANDOM.normal(size=(2, 3000))) * [[1], [50]]
TAPS = np.array([[0.5, -1, 2, 0.25], [0.01, 0, -0.02, 0.03]])
TARGET = sum(lfilter(taps, 1, signal) for taps, signal in zip(TAPS, SIGNALS, strict=True)) + 0.7


def solve(signals, target, past=3, ahead=0, usable=None):
    fir = FIR(len(signals), 1, past, ahead)
    usable = torch.ones(len(target), dtype=torch.bool) if usable is None else torch.tensor(usable)
    solve_wiener_hopf(fir, torch.tensor(signals), torch.tensor(target[None]), usable)
    return fir.filter.weight.detach()[0].flip(-1).numpy(), fir.filter.bias.item()


def test_a_known_filter_is_recovered():
    taps, bias = solve(SIGNALS, TARGET)
    np.testing.assert_allclose([*taps.flatten(), bias], [*TAPS.flatten(), 0.7], atol=1e-4)


def test_look_ahead_recovers_a_filter_that_sees_the_future():
    taps, _ = solve(SIGNALS, np.roll(TARGET, -2), past=1, ahead=2, usable=np.arange(3000) < 2990)
    np.testing.assert_allclose(taps, TAPS, atol=1e-4)


def test_unusable_samples_teach_nothing():
    usable = np.arange(3000) % 1000 < 700
    np.testing.assert_allclose(
        solve(SIGNALS, np.where(usable, TARGET, 99), usable=usable)[0], TAPS, atol=1e-4
    )


def test_the_ridge_shrinks_a_filter_that_has_nothing_to_learn():
    signals, noise = np.random.default_rng(1).normal(size=(2, 1, 200))
    assert np.linalg.norm(solve(signals, noise[0], past=99)[0]) < 0.2  # Least squares gives about 1.


def test_duplicate_and_dead_channels_are_harmless():
    taps, _ = solve(np.vstack([SIGNALS, SIGNALS[:1], np.zeros(3000)]), TARGET)
    np.testing.assert_allclose([taps[0] + taps[2], taps[3]], [TAPS[0], np.zeros(4)], atol=1e-4)


def test_the_moments_equal_those_of_the_written_out_delay_line():
    signals, targets = torch.tensor(SIGNALS[:, :200]), torch.tensor(TARGET[None, :200])
    usable = torch.tensor(np.random.default_rng(2).random(200) < 0.8)
    usable[[0, -1]] = True
    line = torch.cat([torch.ones(200, 1), delayed(signals, 4, 2)], dim=1)
    plain = [
        line[rows].T @ torch.cat([line, targets.T], 1)[rows]
        for rows in usable.nonzero()[:, 0].tensor_split(4)
    ]
    torch.testing.assert_close(_block_moments(signals, targets, usable, 4, 2), torch.stack(plain))
