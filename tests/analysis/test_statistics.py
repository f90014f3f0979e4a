import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ecg2ecg.study.analysis.statistics import (
    estimate_mean,
    fewest_patients,
    holm,
    patients_needed,
    sign_flip_test,
)

ROOT = Path(__file__).parents[2]
# Darwin's 15 pairs of maize, in eighths of an inch. Fisher counted 1,726 of the 32,768 patterns of signs.
DARWIN = [49, -67, 8, 16, 6, 23, 28, 41, 14, 29, 56, 24, 75, 60, -48]


@pytest.mark.parametrize(
    ("differences", "p"),
    [([3], 1), ([1, 2, 3, 4], 2 / 16), ([-1, 2, 3, 4], 4 / 16), ([0, 0, 0], 1), ([-0.1] * 6, 2 / 64)],
)
def test_p_is_the_share_of_sign_patterns_as_extreme(differences, p):
    assert sign_flip_test(differences) == pytest.approx(p)


@pytest.mark.parametrize("patients", [2, 5, 8, 11])
def test_p_is_that_of_scipys_permutation_test_also_with_ties(patients):
    differences = np.random.default_rng(patients).normal(0.2, 0.3, patients).round(1)
    peer = stats.permutation_test((differences,), np.mean, permutation_type="samples", n_resamples=np.inf)
    assert sign_flip_test(differences) == pytest.approx(peer.pvalue)


def test_random_patterns_give_the_p_of_all_patterns():
    sums = np.array(list(product([1, -1], repeat=15))) @ DARWIN
    assert (abs(sums) >= sum(DARWIN)).sum() == 1726
    assert sign_flip_test(DARWIN) == pytest.approx(1726 / 32768, abs=0.002)
    assert sign_flip_test([0.0] * 20) == 1


@pytest.mark.parametrize("patients", [6, 9, 16])
def test_the_interval_ends_where_the_test_begins_to_reject(patients):
    values = np.random.default_rng(patients).exponential(0.1, patients)
    mean, low, high, *_ = estimate_mean(values, bound=2)
    assert values.min() <= low < mean < high <= values.max()
    margin = 1e-9 if patients < 14 else 0.002  # Random patterns are not quite symmetric.
    for end, outward in ((low, -margin), (high, margin)):
        assert sign_flip_test(values - end - outward) <= 0.05 < sign_flip_test(values - end + outward)


def test_too_few_patients_rule_nothing_out():
    assert estimate_mean([0.1, 0.9], bound=2) == (0.5, -2, 2, 2, 2)  # Student's would reach 5.6.
    assert estimate_mean([0.5] * 5, bound=1)[1:3] == (-1, 1)
    assert np.isnan(estimate_mean([0.5], bound=1).low)


def test_holms_correction_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.005, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.025, 0.6])
    assert holm([0.6, 0.7]).tolist() == [1, 1]


@pytest.mark.parametrize(("level", "patients"), [(0.05, 6), (0.005, 9), (2 / 128, 7)])
def test_the_fewest_patients_can_just_reach_the_level(level, patients):
    assert fewest_patients(level) == patients
    assert sign_flip_test([1] * patients) <= level < sign_flip_test([1] * (patients - 1))


@pytest.mark.parametrize(("effect", "level"), [(0.5, 0.05), (0.8, 0.005)])
def test_the_patients_needed_give_the_t_test_its_power(effect, level):
    count = patients_needed(effect + np.array([-1, 0, 1]), level)
    power = stats.nct.sf(stats.t.isf(level / 2, count - 1), count - 1, effect * count**0.5)
    assert power == pytest.approx(0.8, abs=0.025)
    assert patients_needed([0.1, 0.1], level) == fewest_patients(level)


@pytest.fixture
def simulation(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return runpy.run_path(str(ROOT / "experiments/false_claims/run.py"))


def test_without_a_true_difference_the_page_seldom_claims_one(simulation):
    design = simulation["Design"](patients=12, models=1, sizes=8)
    shares = simulation["false_claims"](design, 60)
    assert shares["The page"] <= 0.05 and shares["No correction"] > 0.25


def test_a_true_difference_is_claimed(simulation):
    table = simulation["empty_table"](simulation["Design"](patients=12, models=2, sizes=2))
    table = simulation["scored"](table, np.random.default_rng(0))
    table.loc[table.family == "linear", ["validation", "correlation"]] -= 0.2
    first = simulation["summarize"](table)[0].comparisons[0]
    assert (first.title(), first.reading) == ("nonlinear − linear", "higher")


@pytest.mark.parametrize("count", [20, 30, 60])
def test_many_patients_who_agree_get_the_exact_p_below_that_of_random_patterns(count):
    assert sign_flip_test(np.linspace(0.5, 1.5, count)) == pytest.approx(2 / 2**count, rel=1e-6)


@pytest.mark.parametrize("against", [1, 3, 6])
def test_a_p_below_that_of_random_patterns_is_never_below_the_exact_one(against):
    exact = stats.binomtest(against, 60).pvalue  # With equal sizes, it is the sign test.
    assert exact <= sign_flip_test([1] * (60 - against) + [-1] * against) <= 10 * exact
