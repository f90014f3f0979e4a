"""What the fits of a recording have in common is done once."""

from dataclasses import replace

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg.errors import warn
from ecg2ecg.reuse import reused, reusing


@pytest.fixture
def total():
    def total(recording, factor=1):
        total.calls += 1
        if factor < 0:
            warn("It is upside down.")
        return recording.signals.sum() / factor

    total.calls = 0
    return total


def recording(last=3.0, samples=3):
    return ecg2ecg.Recording([[1.0] * (samples - 1) + [last]], ["A"], 100)


def test_equal_signals_share_a_result_and_any_difference_does_not(total):
    shared = reused(total)
    with reusing():
        assert [shared(recording()), shared(recording())] == [5, 5] and total.calls == 1
        others = recording(4.0), replace(recording(), names=["B"]), replace(recording(), start=1)
        assert [shared(other) for other in others] == [6, 5, 5] and total.calls == 4
        assert shared(recording(), factor=2) == 2.5
    assert shared(recording()) == 5 and total.calls == 6  # Nothing outlasts the block.


def test_every_caller_gets_the_warnings(total):
    shared = reused(total)
    with reusing():
        for _ in range(2):
            with pytest.warns(ecg2ecg.InputWarning, match="upside down"):
                shared(recording(), -1)
    assert total.calls == 1


def test_of_long_signals_only_the_latest_are_kept(total):
    shared = reused(total)
    first, second, third = (recording(last, samples=1_500_000) for last in np.arange(3.0))  # 12 MB each
    with reusing():
        for one in (first, second, first, third, first):
            shared(one)
        assert total.calls == 3
        shared(second)
    assert total.calls == 4


def test_a_function_that_fails_keeps_its_warnings():
    @reused
    def failing():
        warn("first this")
        raise ValueError("then that")

    with reusing(), pytest.warns(ecg2ecg.InputWarning, match="first this"), pytest.raises(ValueError):
        failing()
