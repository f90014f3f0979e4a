"""A recording is known by its signal."""

from dataclasses import replace

import pytest

import ecg2ecg
from ecg2ecg.model.fingerprint import SeenSignals


@pytest.mark.parametrize(
    ("change", "is_copy"),
    [
        (
            lambda whole: replace(whole.crop(stop=20), start=100, signals=3 * whole.crop(stop=20).signals),
            True,
        ),
        (lambda whole: whole.crop(start=2.5, stop=23), True),
        (lambda whole: whole.crop(start=15, stop=30), False),
        (lambda whole: whole.crop(stop=5), False),
        (lambda whole: ecg2ecg.simulate("sinus", duration=20, seed=5), False),
    ],
)
def test_a_span_is_a_copy_if_the_two_share_most_of_their_signal(sinus, change, is_copy):
    pair = sinus.crop(stop=20), change(sinus)
    for first, second in (pair, pair[::-1]):
        seen = SeenSignals()
        assert seen.original("first", first, 0, first.samples) == "first"
        assert seen.original("second", second, 0, second.samples) == ("first" if is_copy else "second")
