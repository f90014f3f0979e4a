from pathlib import Path

import numpy as np
import pytest

from ecg2ecg.follow_up.measurements import measure_beat, qrs_pattern
from ecg2ecg.leads import LEADS, LIMB_LEADS
from ecg2ecg.model.usual_beat import BEAT_TIMES


def line(*corners):
    """Straight lines through (ms, mV) corners."""
    return np.interp(1000 * BEAT_TIMES, *zip(*corners, strict=True))


def drawn_beat(st_mv=0.0, t_mv=0.4):
    """A QRS from -50 to 50 ms at +60°, whose R passes its S in V4, and a T wave that ends at 350 ms."""
    r, s = line((-50, 0), (-25, 1), (0, 0)), line((0, 0), (25, -1), (50, 0))
    t = line((170, 0), (270, t_mv), (350, 0))
    limbs = [(one * 0.5 + two * 1.0) * (r + 0.2 * s + t) for one, two in LIMB_LEADS.values()]
    chest = [share * r + (1 - share) * s + t for share in (0.2, 0.3, 0.4, 0.6, 0.7, 0.8)]
    chest[1] = chest[1] + line((25, 0), (50, st_mv), (170, st_mv), (270, 0))
    return np.array(limbs + chest)


def values(beat, leads=LEADS, cycle_s=1.0):
    return {name: one.value for name, one in measure_beat(beat, leads, cycle_s).items()}


def test_a_beat_drawn_by_hand_has_its_measurements():
    found = values(drawn_beat(st_mv=0.2))
    assert found["qrs_ms"] == pytest.approx(100, abs=12) and found["qt_ms"] == pytest.approx(400, abs=20)
    assert (found["axis_deg"], found["v1_pattern"], found["transition"]) == (60, "rS", "V4")
    assert (found["st_V2_mv"], found["st_V3_mv"]) == (0.2, 0)


@pytest.mark.parametrize(
    ("peaks", "pattern"),
    [
        ([-1], "QS"),
        ([1], "R"),
        ([0.02, -1], "QS"),
        ([-0.2, 1, -0.3], "qRs"),
        ([0.3, -0.3, 1], "rsR′"),
        ([1, 0.02, 0.9], "R"),
        ([0.01], "flat"),
    ],
)
def test_the_waves_of_a_qrs_complex_are_named(peaks, pattern):
    assert (
        qrs_pattern(np.interp(np.arange(0, len(peaks) + 1, 0.1), range(len(peaks) + 2), [0, *peaks, 0]))
        == pattern
    )


@pytest.mark.parametrize(("t_mv", "cycle_s"), [(0.0, 1.0), (0.4, 0.35)])
def test_qt_is_withheld_if_the_t_wave_is_flat_or_meets_the_next_beat(t_mv, cycle_s):
    value, reason = measure_beat(drawn_beat(t_mv=t_mv), LEADS, cycle_s)["qt_ms"]
    assert value is None and "T wave" in reason


def test_what_needs_a_lead_that_is_not_drawn_is_withheld():
    found = measure_beat(drawn_beat()[[1]], ["II"], 1.0)
    assert [name for name, one in found.items() if one.withheld] == ["axis_deg", "v1_pattern", "transition"]


def test_qt_agrees_with_the_cardiologists_of_ludb(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from experiments.measurements.qt import marked_ms, measured_ms

    paths = [data / "ludb" / "data" / str(number) for number in range(2, 21, 2)]
    errors = [
        measured_ms(path, LEADS) - np.nanmedian([marked_ms(path, one) for one in LEADS]) for path in paths
    ]
    assert np.mean(np.abs(errors)) < 18
