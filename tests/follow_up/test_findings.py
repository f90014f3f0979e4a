import numpy as np
import pytest

from ecg2ecg import InputError
from ecg2ecg.follow_up.findings import Activity, Fault, Heartbeat, Limits, Observed, fastest_rate, find
from ecg2ecg.follow_up.shapes import Shape
from ecg2ecg.trust.beat import Beat, Tally

USUAL = Shape(np.empty(0), calibrated=True, usual=True, name="A")
RARE = Shape(np.empty(0), calibrated=True, name="B")
NEW = Shape(np.empty(0), name="C")
CHANGED = Shape(np.empty(0), base=USUAL, changed="ST-T", name="D")


def beats(*series):
    """Each series is a shape, and the intervals in seconds that lead up to its beats."""
    pairs = [(shape, interval) for shape, intervals in series for interval in intervals]
    times = np.cumsum([interval for _, interval in pairs])
    return [
        Heartbeat(t, shape, interval < 0.65, 0.0, shape.changed)
        for t, (shape, interval) in zip(times, pairs, strict=True)
    ]


def observed(found, paces=(), continuous=(), blind=(), faults=()):
    return Observed(found, paces, continuous, blind, faults)


def texts(found, after=0.5, rows=(), limits=None, **more):
    tally = Tally(0, found[-1].time + after if found else after).add(rows)
    return [one.text for one in find(observed(found, **more), tally, limits or Limits())]


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ([(USUAL, [1] * 10)], []),
        ([(USUAL, [1, 1, 0.5, 1.5, 1, 1])], []),
        ([(USUAL, [1, 1]), (NEW, [0.6]), (USUAL, [1.4, 1])], ["1 beat of an uncalibrated shape (C)"]),
        (
            [(USUAL, [1, 1]), (RARE, [0.6]), (USUAL, [1.4, 1])],
            ["1 beat early, of another calibrated shape (B)"],
        ),
        ([(USUAL, [1, 1]), (RARE, [1, 1, 1])], []),
        ([(USUAL, [1]), (NEW, [1, 1, 1])], ["3 beats of an uncalibrated shape (C)"]),
        (
            [(USUAL, [1, 1]), (NEW, [0.6, 0.4, 0.4]), (USUAL, [1.4, 1])],
            ["run of 3 beats at 150/min (C)", "3 beats of an uncalibrated shape (C)"],
        ),
        ([(RARE, [0.5] * 6)], ["run of 6 beats at 120/min (B)"]),
        ([(USUAL, [1, 1] + [0.375] * 6)], ["fast rate, up to 160/min"]),
        ([(USUAL, [1.7] * 6)], ["slow rate, down to 35/min"]),
        ([(USUAL, [1, 1, 3.2, 1, 1, 1])], ["pause of 3.2 s"]),
        ([(USUAL, [2.5, 1, 1])], ["pause of at least 2.5 s"]),
        ([(USUAL, [1, 1]), (CHANGED, [1] * 6)], ["changed ST-T in 6 beats (D)"]),
    ],
)
def test_a_series_of_beats_has_its_findings(series, expected):
    assert texts(beats(*series)) == expected


def test_a_finding_names_only_a_few_of_many_shapes():
    series = [(Shape(np.empty(0), name=name), [1]) for name in "HGFEDCB"]
    assert texts(beats(*series)) == ["7 beats of an uncalibrated shape (B, C, D, E, 3 more)"]


def test_a_pace_needs_a_beat_unless_the_episode_ends_first():
    found = beats((USUAL, [1, 1, 1.8, 0.9]))
    assert texts(found, paces=[0.9, 1.9, 2.8, 3.7, 4.6, 5.1]) == ["pace without a beat"]


def test_a_gap_is_poor_signal_and_neither_a_pause_nor_a_lost_pace():
    found, gap = beats((USUAL, [1, 1, 4, 1, 1])), Fault(2.5, 5.5, "gap", "RV")
    assert texts(found, paces=[2.9], blind=[gap[:2]], faults=[gap]) == ["poor signal for 3 s: gap in RV"]


def test_blind_time_is_taken_off_a_pause():
    assert texts(beats((USUAL, [1, 1, 12, 1])), blind=[(5, 8)]) == ["pause of at least 9.0 s"]


def test_two_slow_intervals_around_a_long_blind_span_are_no_pause():
    assert texts(beats((USUAL, [1.2, 1.2, 7.2, 1.2])), blind=[(3.5, 8.5)]) == []


def test_a_moment_of_blind_time_does_not_hide_a_slow_rate_and_long_ones_make_none():
    found = beats((USUAL, [1.6] * 5))
    assert texts(found, blind=[(4, 4.4)]) == ["slow rate, down to 40/min"]
    assert texts(found, blind=[(beat.time + 0.5, beat.time + 1.1) for beat in found]) == []


def test_an_episode_without_beats_is_a_pause():
    assert texts([], after=10) == ["pause of at least 10.0 s"] and np.isnan(fastest_rate(observed([])))


def test_continuous_activity_is_neither_a_pause_nor_a_slow_rate_and_has_a_rate():
    found, activity = beats((USUAL, [1, 1, 9, 1, 1])), [Activity(2.3, 10.5, 310)]
    assert texts(found, continuous=activity) == ["continuous activity for 8.2 s at 310/min"]
    assert fastest_rate(observed(found, continuous=activity)) == 310


def test_noise_in_one_channel_does_not_demote_a_run():
    found = texts(beats((NEW, [0.3] * 9)), faults=[Fault(0, 3, "noise", "Coil")])
    assert found[0].startswith("run of 9") and found[-1] == "poor signal for 3 s: noise in Coil"


def test_an_episode_that_is_mostly_flagged_is_not_quiet():
    found = beats((USUAL, [1] * 6))
    assert texts(found, rows=[Beat(beat.time, 2, "novel") for beat in found]) == ["unlike the calibration"]


def test_the_limits_are_options():
    found = beats((USUAL, [1.25] * 5 + [0.5] * 5))
    assert texts(found) == []
    kinds = [text.split()[0] for text in texts(found, limits=Limits(fast=110, slow=50, pause=1.2))]
    assert kinds == ["5", "fast", "slow"]


@pytest.mark.parametrize("limits", [{"fast": 40}, {"pause": 0}, {"slow": np.nan}, {"fast": "high"}])
def test_a_senseless_limit_is_refused(limits):
    with pytest.raises(InputError, match="limit"):
        Limits(**limits)


def test_the_fastest_rate_is_that_of_a_short_run_but_not_of_bigeminy():
    run, bigeminy = (
        beats((USUAL, [1, 1]), (NEW, [0.6, 0.4, 0.4]), (USUAL, [1.4])),
        beats(*[(USUAL, [1.4]), (NEW, [0.6])] * 4),
    )
    assert [fastest_rate(observed(found)) for found in (run, bigeminy)] == pytest.approx([150, 60])
