from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read, write
from ecg2ecg.leads import LEADS
from ecg2ecg.simulation import simulate
from ecg2ecg.vcg import paper_layout, vectorcardiogram


@pytest.fixture(scope="module")
def ecg():
    """In steps of 5 µV, so that its traces hold exact zeros."""
    leads = simulate(duration=10, rate=500).select(LEADS)
    return replace(leads, signals=np.round(leads.signals * 200) / 200)


def stacked(page, padding=0.0):
    """Each lead from the first sample on."""
    signals = np.full_like(page.signals, padding)
    for row, lead in zip(signals, page.signals, strict=True):
        row[: np.isfinite(lead).sum()] = lead[np.isfinite(lead)]
    return replace(page, signals=signals)


def same_loop(padded, page):
    ours, theirs = vectorcardiogram(padded), vectorcardiogram(page)
    assert ours.start == theirs.start
    assert_allclose(ours.signals, theirs.signals, atol=0.005)


@pytest.mark.parametrize(("columns", "strips"), [(4, ["II"]), (4, ["II", "V1", "V5"]), (2, ["V1"])])
def test_padding_and_stacking_give_the_loop_of_the_page_with_empty_cells(ecg, columns, strips):
    page = paper_layout(ecg, columns=columns, strips=strips)
    for padded in (replace(page, signals=np.nan_to_num(page.signals)), stacked(page), stacked(page, np.nan)):
        same_loop(padded, page)


def test_padding_is_known_after_a_conversion_has_moved_it_off_zero(ecg, tmp_path):
    write(stacked(page := paper_layout(ecg)), tmp_path / "a.edf")
    same_loop(read(tmp_path / "a.edf"), page)


def test_columns_that_all_show_the_same_seconds_stay_simultaneous(ecg):
    signals = ecg.signals.copy()
    signals[np.arange(12) != 1, 1250:] = 0
    loop = vectorcardiogram(replace(ecg, signals=signals))
    assert_allclose(loop.signals[:, :1240], vectorcardiogram(ecg).signals[:, :1240])
    assert np.isnan(loop.signals[:, 1250:]).all()


def test_a_padded_page_without_a_strip_is_refused_or_doubted(ecg):
    page = paper_layout(ecg, strips=[])
    with pytest.raises(InputError, match="no rhythm strip"):
        vectorcardiogram(replace(page, signals=np.nan_to_num(page.signals)))
    with pytest.warns(InputWarning, match="simultaneous"):
        vectorcardiogram(stacked(page))


def test_chest_leads_of_other_seconds_are_noticed_though_the_limb_leads_agree(ecg):
    with pytest.warns(InputWarning, match="V1, V2, V3, V4, V5, V6 keep no time"):
        vectorcardiogram(replace(ecg, signals=np.vstack([ecg.signals[:6], np.roll(ecg.signals[6:], 150, 1)])))


def test_swapped_limb_leads_are_noticed_on_paper(ecg):
    with pytest.warns(InputWarning, match="limb leads' mean beats"):
        vectorcardiogram(paper_layout(replace(ecg, names=[*LEADS[:4], "aVF", "aVL", *LEADS[6:]])))


def test_the_real_page_whose_traces_overlap_is_doubted(data):
    with pytest.warns(InputWarning) as caught:
        vectorcardiogram(read(data / "digitized/00180_hr.csv", rate=500))
    said = " ".join(str(warning.message) for warning in caught)
    assert "strip jumps" in said and "beats of V2 differ" in said
