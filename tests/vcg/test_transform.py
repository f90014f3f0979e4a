from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.stats import pearsonr

from ecg2ecg.errors import InputError
from ecg2ecg.io import read
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Recording
from ecg2ecg.simulation import simulate
from ecg2ecg.vcg import vectorcardiogram


@pytest.fixture(scope="module")
def ecg():
    return simulate(duration=4, rate=250).crop(start=1)


@pytest.mark.parametrize(
    ("transform", "v1", "two"),
    [
        ("dower", (-0.172, 0.057, -0.229), (-0.010, 0.887, 0.102)),
        ("kors", (-0.13, 0.06, -0.43), (-0.07, 0.93, -0.23)),
    ],
)
@pytest.mark.filterwarnings("ignore:The limb leads depart")
def test_one_millivolt_in_a_lead_gives_its_published_column(transform, v1, two):
    loop = vectorcardiogram(Recording(np.eye(12), LEADS, 500), transform=transform)
    assert loop.names == ("X", "Y", "Z")
    assert loop.signals[:, 6] == pytest.approx(v1) and loop.signals[:, 1] == pytest.approx(two)


def test_any_two_limb_leads_in_any_order_give_the_same_loop_on_the_same_time_axis(ecg):
    loop = vectorcardiogram(ecg.select([*LEADS[:5:-1], "aVF", "III"]))
    assert loop.signals == pytest.approx(vectorcardiogram(ecg).signals)
    assert loop.time == pytest.approx(ecg.time)


def test_principal_axes_are_uncorrelated_ordered_and_keep_nearly_all_variance(ecg):
    covariance = np.cov(vectorcardiogram(ecg, transform="pca").signals)
    variances = np.diag(covariance)
    assert covariance == pytest.approx(np.diag(np.sort(variances)[::-1]))
    assert 0.97 < variances.sum() / ecg.select(["I", "II", *LEADS[6:]]).signals.var(axis=1, ddof=1).sum() <= 1


@pytest.mark.parametrize("transform", ["dower", "pca"])
def test_a_gap_in_simultaneous_leads_stays_a_gap(ecg, transform):
    signals = ecg.signals.copy()
    signals[7, 100:500] = np.nan
    loop = vectorcardiogram(replace(ecg, signals=signals), transform=transform)
    assert np.array_equal(np.isnan(loop["X"]), np.isnan(signals[7]))


def test_mistakes_are_named(ecg):
    with pytest.raises(InputError, match="dower, kors, pca"):
        vectorcardiogram(ecg, transform="frank")
    with pytest.raises(InputError, match="V6, a second limb lead"):
        vectorcardiogram(ecg.select(["II", *LEADS[6:11]]))
    with pytest.raises(InputError, match="flat: V4"):
        vectorcardiogram(replace(ecg, signals=ecg.signals * (np.array(ecg.names) != "V4")[:, None]))


@pytest.mark.parametrize(("transform", "floor"), [("dower", 0.9), ("kors", 0.97)])
def test_agrees_with_measured_frank_leads(data, transform, floor):
    record = read(data / "ptbdb" / "patient116" / "s0302lre.hea").crop(stop=20)
    band = butter(2, (0.5, 45), "bandpass", fs=record.rate, output="sos")
    record = replace(record, signals=sosfiltfilt(band, record.signals))
    derived, frank = vectorcardiogram(record, transform=transform), record.select(["vx", "vy", "vz"])
    assert pearsonr(derived.signals, frank.signals, axis=1).statistic.min() > floor
