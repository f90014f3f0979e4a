from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecg2ecg.evaluation.clinical import measure
from ecg2ecg.leads import LEADS


def beat(rate, width_ms=100, st=0.0):
    """One second: a raised cosine of 1 mV around its middle, which ends at the level `st`."""
    phase = ((np.arange(rate) / rate - 0.5) * 1000 / width_ms + 0.5).clip(0, 1)
    return np.sin(np.pi * phase) ** 2 + st * phase


@pytest.mark.parametrize("rate", [128, 500, 2000])
@pytest.mark.parametrize("width_ms", [80, 120, 180])
def test_duration_and_amplitude_of_a_known_complex(rate, width_ms):
    signals = np.outer([1, -2], beat(rate, width_ms)) + 0.3
    result = measure(signals, ["V1", "V2"], rate, np.array([rate // 2]))
    assert result.qrs_ms == pytest.approx([width_ms], abs=12)
    assert result.amplitude_mv[:, 0] == pytest.approx([1, 2], rel=0.03)
    assert np.isnan(result.axis_deg).all()


def test_st_level_is_taken_against_the_pr_segment():
    signals = np.array([beat(128, st=0.2) + 1, beat(128, st=-0.1) - 1])
    assert measure(signals, ["V1", "V2"], 128, np.array([64])).st_mv[:, 0] == pytest.approx(
        [0.2, -0.1], abs=0.01
    )


@pytest.mark.parametrize(
    ("leads", "degrees"),
    [
        ({"I": 1, "III": 1}, 60),
        ({"I": 0, "aVF": 1}, 90),
        ({"II": 0, "aVL": 1, "V1": 5}, -30),
        ({"I": -1, "II": -1, "III": 0}, -150),
    ],
)
def test_axis_on_the_hexaxial_system(leads, degrees):
    result = measure(np.outer(list(leads.values()), beat(128)), list(leads), 128, np.array([64]))
    assert result.axis_deg == pytest.approx([degrees])


def test_edges_gaps_and_flat_signal_give_nan():
    signals = np.tile(beat(128), (2, 5))
    signals[:, 192] = signals[0, 320] = np.nan
    signals[:, 384:512] = 0
    result = measure(signals, ["I", "II"], 128, np.array([3, 64, 192, 320, 448, 635]))
    assert np.isfinite(result.qrs_ms).tolist() == [False, True, False, True, False, False]
    assert np.isnan(result.amplitude_mv[:, 3]).tolist() == [True, False]
    assert np.isnan(result.st_mv[:, [0, 2, 5]]).all()
    assert np.flatnonzero(np.isfinite(result.axis_deg)).tolist() == [1]


@pytest.mark.parametrize("count", [0, 1200])
def test_any_number_of_beats(count):
    result = measure(beat(128)[None], ["II"], 128, np.full(count, 64))
    assert result.qrs_ms.shape == (count,) and result.st_mv.shape == (1, count)


def test_duration_follows_the_cardiologists_on_the_held_out_half_of_ludb(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from experiments.measurements.qrs_duration import durations

    beats = pd.concat(durations(data / "ludb" / "data" / str(number), LEADS) for number in range(2, 21, 2))
    error = beats.measured - beats.marked
    assert len(beats) > 60 and -40 < error.mean() < 0 and error.std() < 20
    assert (beats.measured - beats["median"]).abs().mean() < 12
