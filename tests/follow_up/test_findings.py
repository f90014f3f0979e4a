import numpy as np
import pytest

from ecg2ecg.follow_up.findings import Fault, Heartbeat, fastest_rate, find
from ecg2ecg.follow_up.shapes import Shape

USUAL = Shape(np.empty(0), calibrated=True, usual=True, name="A")
RARE = Shape(np.empty(0), calibrated=True, name="B")
NEW = Shape(np.empty(0), name="C")
CHANGED = Shape(np.empty(0), base=USUAL, changed="ST-T", name="D")


def beats(*series):
    """Each series is a shape, and the intervals in seconds that lead up to its beats."""
    pairs = [(shape, interval) for shape, intervals in series for interval in intervals]
    times = np.cumsum([interval for _, interval in pairs])
    return [
        Heartbeat(t, shape, interval < 0.65, 0.0) for t, (shape, interval) in zip(times, pairs, strict=True)
    ]


def texts(found, paces=(), faults=(), after=0.5):
    stop = found[-1].time + after if found else after
    return [one.text for one in find(found, np.array(paces), faults, 0, stop)]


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
    found, gap = beats((USUAL, [1, 1, 4, 1, 1])), Fault(2.5, 5.5, "gap")
    assert texts(found, paces=[2.9], faults=[gap]) == ["poor signal for 3 s: gap"]


def test_an_episode_without_beats_is_a_pause():
    assert texts([], after=10) == ["pause of at least 10.0 s"] and np.isnan(fastest_rate([]))


def test_a_run_in_noise_is_told_but_ranks_below_one_clean_premature_beat():
    run = find(beats((NEW, [0.3] * 9)), np.empty(0), [Fault(0, 3, "noise")], 0, 3)
    single = find(beats((USUAL, [1]), (NEW, [0.6])), np.empty(0), [], 0, 2)
    assert "run" in {one.kind for one in run} and run[0].priority < single[0].priority


def test_the_fastest_rate_is_that_of_a_short_run_but_not_of_bigeminy():
    assert fastest_rate(beats((USUAL, [1, 1]), (NEW, [0.6, 0.4, 0.4]), (USUAL, [1.4]))) == pytest.approx(150)
    assert fastest_rate(beats(*[(USUAL, [1.4]), (NEW, [0.6])] * 4)) == pytest.approx(60)
