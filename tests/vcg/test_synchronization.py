from dataclasses import replace

import numpy as np
import pytest

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read
from ecg2ecg.leads import LEADS, LIMB_LEADS
from ecg2ecg.recording import Recording
from ecg2ecg.vcg import paper_layout, synchronize, vectorcardiogram

RATE = 500
TIME = np.arange(10 * RATE) / RATE
BEATS = 0.45 + 0.83 * np.arange(12) + np.random.default_rng(0).uniform(-0.02, 0.02, 12)
GAINS = np.vstack(
    [np.array(list(LIMB_LEADS.values())) @ [[0.6, 0.5], [1, 0]], np.linspace((-1, 1), (1, -1), 6)]
)


def beat(time, width=0.012):
    """A known beat in 12 leads. Lead II peaks at 0, and the others have a second wave 25 ms later."""

    def wave(centre, width):
        return np.exp(-(((time - centre) / width) ** 2))

    return GAINS @ [wave(0, width) + 0.3 * wave(0.25, 0.05) + 0.1 * wave(-0.17, 0.02), wave(0.025, width)]


def ecg(beats=BEATS, ectopic=()):
    waves = [beat(TIME - at) for at in beats]
    waves += [-2 * beat(TIME - at, 0.03) * (at - 0.1 < TIME) for at in ectopic]
    return Recording(sum(waves), LEADS, RATE)


def error_mv(result):
    """The largest departure from the known beat, at the best time shift within half a sample."""
    assert result.start < -0.2 and result.stop > 0.4
    shifts = np.linspace(-0.5, 0.5, 21) / RATE
    return min(np.abs(result.signals - beat(result.time + shift)).max() for shift in shifts)


def test_the_phantom_prints_three_leads_at_a_time_and_the_strip():
    printed = np.isfinite(paper_layout(Recording(np.ones((12, 4)), LEADS, 1)).signals)
    assert ["".join(map(str, 1 * row)) for row in printed] == [
        *("1000", "1111", "1000"),
        *["0100"] * 3,
        *["0010"] * 3,
        *["0001"] * 3,
    ]


@pytest.mark.parametrize("columns", [4, 2])
@pytest.mark.parametrize("strips", [["II"], ["II", "V1", "V5"]])
def test_a_known_beat_is_recovered_with_the_lags_between_its_leads(columns, strips):
    result = synchronize(paper_layout(ecg(), columns=columns, strips=strips))
    assert error_mv(result) < 0.015


def test_time_zero_is_the_peak_of_whichever_strip():
    result = synchronize(paper_layout(ecg(), strips=["aVF"]))
    assert result.time[result["aVF"].argmax()] == pytest.approx(0, abs=1e-9)


def test_offsets_and_drift_are_removed():
    offset, slope = np.random.default_rng(0).normal(0, 0.3, (2, 12, 1))
    drifting = Recording(ecg().signals + offset + slope * TIME, LEADS, RATE)
    assert error_mv(synchronize(paper_layout(drifting))) < 0.015


def test_ectopic_beats_are_left_out_even_if_one_comes_first():
    layout = paper_layout(ecg(np.delete(BEATS, [0, 7]), ectopic=BEATS[[0, 7]] - 0.1))
    with pytest.warns(InputWarning, match="2 of 12 beats"):
        assert error_mv(synchronize(layout)) < 0.015


def test_partial_beats_serve_where_a_lead_has_no_whole_one():
    layout = paper_layout(ecg())
    layout.signals[6:9, round((BEATS[6] + 0.15) * RATE) : round((BEATS[7] + 0.1) * RATE)] = np.nan
    layout.signals[6:9, round((BEATS[8] - 0.2) * RATE) :] = np.nan
    assert error_mv(synchronize(layout)) < 0.015


def test_lead_one_is_filled_in_from_the_other_limb_leads():
    layout = paper_layout(ecg())
    layout.signals[[0, 2]] = np.nan
    assert error_mv(synchronize(layout)) < 0.015


def test_a_digitizers_jumps_on_the_strip_are_ignored_and_reported():
    layout = paper_layout(ecg())
    layout["II"][np.rint((BEATS[6:9] + 0.05) * RATE).astype(int)[:, None] + np.arange(4)] = 5
    with pytest.warns(InputWarning, match="strip jumps"):
        assert error_mv(synchronize(layout)) < 0.015


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (paper_layout(ecg(), strips=[]), "no rhythm strip"),
        (paper_layout(ecg(), columns=2, strips=[]), "no rhythm strip"),
        (paper_layout(ecg(BEATS[:9], ectopic=BEATS[9:])), "dominant shape is printed in V4, V5, V6"),
        (replace(paper_layout(ecg()), rate=10_000), "Found 0 beats"),
        (replace(paper_layout(ecg()), rate=50), "too slow"),
    ],
)
def test_what_cannot_be_synchronized_is_refused(layout, message):
    with pytest.raises(InputError, match=message):
        vectorcardiogram(layout)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("name", ["00038_hr", "00040_hr", "00057_hr", "00172_hr"])
def test_a_real_digitizers_output_gives_the_loop_of_the_simultaneous_record(data, name):
    loop = vectorcardiogram(read(data / "digitized" / f"{name}.csv", rate=500, unit="mV")).signals
    truth = vectorcardiogram(read(data / "ptb-xl" / "records500" / "00000" / f"{name}.hea")).signals
    windows = np.lib.stride_tricks.sliding_window_view(truth, loop.shape[1], axis=1).swapaxes(0, 1)
    windows, loop = (signals - signals.mean(axis=-1, keepdims=True) for signals in (windows, loop))
    r = np.tensordot(windows, loop) / np.linalg.norm(windows, axis=(1, 2)) / np.linalg.norm(loop)
    assert r.max() > 0.98
