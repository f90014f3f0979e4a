import numpy as np
import pytest

from ecg2ecg import Recording
from ecg2ecg.leads import LEADS
from ecg2ecg.report.paper import Strip, paper_figure
from ecg2ecg.trust.beat import Beat


def spike(names, rate, seconds):
    """From 100 s on: zero but for one sample at 101.5 s."""
    signals = np.zeros((len(names), round(seconds * rate)))
    signals[:, round(1.5 * rate) : round(1.5 * rate) + 1] = 1
    return Recording(signals, names, rate, start=100)


def test_a_spike_in_the_ecg_its_flag_and_its_input_line_up():
    ecg = spike(["I"], 128, 10)
    strip = Strip(ecg, spike(["RV"], 4000, 10), [Beat(101.5, 2, "novel")], measured=ecg.signals)
    lines = [line.get_xydata() for line in paper_figure([strip]).axes[0].lines]
    traces = [points for points in lines if len(points) > 100 and np.isfinite(points).all()]
    (flag,) = (points[0, 0] for points in lines if len(points) == 1)
    assert [points[points[:, 1].argmin(), 0] for points in traces] == pytest.approx([flag] * 3)
    assert [flag - points[0, 0] for points in traces] == pytest.approx([1.5 * 25] * 3)


@pytest.mark.parametrize("seconds", [1 / 128, 5, 10])
def test_a_crowded_sheet_holds_all_its_text_and_fits_a_page(seconds):
    inputs = [f"A very long name of channel {number}" for number in range(24)]
    figure = paper_figure([Strip(spike([*LEADS, "vx"], 128, seconds), spike(inputs, 128, seconds), [])])
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    assert all(
        figure.bbox.contains(*corner) for text in texts for corner in text.get_window_extent().corners()
    )
    assert any("the first 20 of 24" in text.get_text() for text in texts)
    assert 25.4 * figure.get_figheight() <= 175
