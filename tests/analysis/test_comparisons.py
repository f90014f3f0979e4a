import json
import pickle

import numpy as np
import pandas as pd
import pytest

from ecg2ecg import InputError
from ecg2ecg.report.sweep import sweep_text
from ecg2ecg.study.summary import paired_difference, summarize

TCN = {"model": "tcn", "frontend": "wideband", "past_ms": 500.0, "ahead_ms": 500.0}
WIENER, TDNN = {"model": "wiener_direct"}, {"model": "tdnn_direct"}


def each_patient(configuration, scores, **cells):
    return [
        configuration | {"recording": chr(ord("a") + at), "correlation": score} | cells
        for at, score in enumerate(scores)
    ]


def families(rows):
    return rows[rows.family == "nonlinear"], rows[rows.family == "linear"]


@pytest.mark.parametrize(
    ("nonlinear", "differs"),
    [
        (TCN, ("front end", "reach")),
        (TCN | {"frontend": "lowpass"}, ("reach",)),
        ({"model": "tcn"}, ("reach",)),  # A table of release 0.1 does not state its reach.
        (TDNN | {"frontend": "wideband"}, ("front end",)),
        (TDNN | {"model.k": 8}, ("reach",)),
        (TDNN | {"inputs": "A"}, ("inputs",)),
        ({"model": "tdnn_indirect"}, ("route",)),
        (TDNN | {"test_start": 21.0}, ("test span",)),
        (TDNN | {"split.train": 0.8}, ("split",)),
    ],
)
def test_a_comparison_is_not_named_for_a_cause_if_more_differs(sweep_rows, nonlinear, differs):
    usual = {"test_start": 20.0, "split.train": 0.6}
    rows = sweep_rows(each_patient(usual | nonlinear, [0.8, 0.9]) + each_patient(usual | WIENER, [0.5, 0.5]))
    (summary,) = summarize(rows)
    (comparison,) = summary.comparisons
    assert comparison.also_differs == paired_difference(*families(rows)).differs_in == differs
    assert summary.differences["nonlinear − linear"].mean == pytest.approx(0.35)
    text = sweep_text(rows)
    assert "nonlinear − linear" not in text and f"differ in {' and '.join(differs)}." in text


def test_the_families_are_compared_on_the_fits_that_match(sweep_rows):
    rows = sweep_rows(
        each_patient(TCN, [0.9, 0.9], validation=0.9)
        + each_patient(TDNN, [0.6, 0.7], inputs="B, A")
        + each_patient(WIENER | {"model.k": 4}, [0.5, 0.5], past_ms=23.4375, ahead_ms=0.0)
        + each_patient(WIENER | {"model.k": 64}, [0.8, 0.8], validation=0.8)
    )
    (summary,) = summarize(rows)
    first = summary.comparisons[0]
    assert (first.title(), first.sides()) == ("nonlinear − linear", "tdnn_direct − wiener_direct")
    assert first.difference.mean == pytest.approx(0.15) == paired_difference(*families(rows)).mean
    assert paired_difference(*families(rows), shared=[]).mean == pytest.approx(0.1)
    assert "leaves out tcn" in summary.notes[0]


def test_the_obvious_call_pairs_at_equal_electrodes_as_the_report_does(sweep_rows):
    rows = sweep_rows(
        each_patient(TDNN | {"electrodes.size": 1}, [0.6], inputs="A")
        + each_patient(WIENER | {"electrodes.size": 1}, [0.3], inputs="A")
        + each_patient(TDNN | {"electrodes.size": 2}, [0.8], validation=0.8)
        + each_patient(WIENER | {"electrodes.size": 2}, [0.7], validation=0.7)
        + [WIENER | {"recording": "b", "status": "failed"}]
    )
    difference = paired_difference(*families(rows))
    assert difference.mean == pytest.approx(0.2) == summarize(rows)[0].differences["nonlinear − linear"].mean
    sizes = rows["electrodes.size"]
    assert paired_difference(rows[sizes == "2"], rows[sizes == "1"]).mean == pytest.approx(0.8 - 0.6)


def test_models_that_pick_other_electrodes_from_one_set_are_matched(sweep_rows):
    greedy = {"electrodes.search": "greedy", "electrodes.size": 1}
    rows = sweep_rows(
        each_patient(TDNN | greedy, [0.6, 0.8], inputs="A")
        + [WIENER | greedy | {"recording": name, "inputs": name.upper(), "correlation": 0.5} for name in "ab"]
    )
    difference = paired_difference(*families(rows))
    assert (difference.patients, difference.differs_in) == (2, ())


def test_recordings_seeds_and_folds_are_repeats_within_a_patient(sweep_rows):
    gains = {("a1", 0, 1): 0.1, ("a1", 0, 2): 0.2, ("a1", 1, 1): 0.3, ("a2", 0, 1): 0.4, ("b1", 0, 1): -0.1}
    rows = sweep_rows(
        model | {"recording": name, "seed": seed, "fold": fold, "correlation": fold / 10 + gain * better}
        for (name, seed, fold), gain in gains.items()
        for better, model in enumerate([WIENER, TDNN])
    )
    (summary,) = summarize(rows)
    difference = summary.differences["nonlinear − linear"]
    assert difference.by_patient == pytest.approx({"a": 0.3, "b": -0.1})
    assert len(summary.ranked) == len(rows) and "subsets" not in " ".join(summary.notes)
    mean, _, _, patients, above_zero = pickle.loads(pickle.dumps(difference))
    assert (mean, patients, above_zero) == pytest.approx((0.1, 2, 1))


def test_holms_correction_spans_the_page_and_counts_each_pair_once(sweep_rows):
    rows = sweep_rows(
        row
        for evidence in ("intracardiac", "surface proxy")
        for model, score in ((TDNN, 0.8), (WIENER, 0.5))
        for row in each_patient(model, [score] * 6, evidence=evidence)
    )
    (alone,) = summarize(rows[rows.evidence == "intracardiac"])
    assert [(one.p_holm, one.reading) for one in alone.comparisons] == [
        (2 / 64, "higher")
    ] and not alone.notes
    for summary in summarize(rows):
        assert [(one.p, one.p_holm, one.reading) for one in summary.comparisons] == [
            (2 / 64, 4 / 64, "unclear")
        ]
        assert "at least 7 patients" in summary.notes[0]


def test_the_best_of_many_pays_for_every_pair_that_could_have_been_shown(sweep_rows):
    rows = sweep_rows(
        row
        for k in range(1, 6)
        for row in each_patient(WIENER | {"model.k": k}, [k / 9] * 9, validation=k / 9)
    )
    assert [one.p_holm for one in summarize(rows)[0].comparisons] == pytest.approx([10 * 2 / 512] * 4)


def test_neither_the_order_of_the_rows_nor_idle_columns_change_a_figure(sweep_rows):
    scores = np.random.default_rng(0).uniform(size=(2, 15))
    rows = sweep_rows(each_patient(TDNN, scores[0]) + each_patient(WIENER, scores[1]))
    one, other = (
        paired_difference(*families(table)) for table in (rows, rows.sample(frac=1, random_state=0))
    )
    assert (one, one.p) == (other, other.p)
    bare = ["patient", "recording", "seed", "validation", "correlation"]
    assert paired_difference(*(side[bare] for side in families(rows))) == one
    assert paired_difference(rows, pd.DataFrame(columns=rows.columns)) is None


def network(**settings):
    """A `tcn` that has the Wiener filter's front end and reach, and these settings."""
    model = {"members": 1, "correction": False} | settings.pop("model", {})
    config = {"model": model, "loss": {"_target_": "torch.nn.MSELoss"}, "preset": "plain"} | settings
    return {"model": "tcn", "past_ms": 3000 / 128, "ahead_ms": 0.0, "config": json.dumps(config)}


@pytest.mark.parametrize(
    ("settings", "differs"),
    [
        ({}, ()),
        ({"model": {"members": 4}}, ("ensemble",)),
        ({"model": {"members": 4, "training_members": 1}}, ()),  # The first is the user's own argument.
        ({"model": {"correction": True}}, ("correction",)),
        ({"loss": {"_target_": "torch.nn.HuberLoss"}}, ("loss",)),
        ({"augment": {"_target_": "ecg2ecg.training.Remix", "gain_spread": 0.1}}, ("augmentation",)),
        ({"augment": {"_target_": "ecg2ecg.training.Remix", "gain_spread": 0}}, ()),
        ({"preset": None}, ("clamp", "gain")),
    ],
)
def test_all_that_the_plain_preset_switches_off_counts_as_a_difference(sweep_rows, settings, differs):
    linear = WIENER | {"config": json.dumps({"model": {"k": 4}, "preset": "plain"})}
    rows = sweep_rows(each_patient(network(**settings), [0.8, 0.9]) + each_patient(linear, [0.5, 0.5]))
    (comparison,) = summarize(rows)[0].comparisons
    assert comparison.also_differs == differs and comparison.names_cause == (not differs)


@pytest.mark.parametrize("known_by", ["signal", "job"])
def test_one_recording_under_six_names_is_one_patient(sweep_rows, known_by):
    rows = sweep_rows(
        row | {known_by: "same" if known_by == "signal" else model["model"]}
        for model, score in ((TDNN, 0.8), (WIENER, 0.5))
        for row in each_patient(model, [score] * 6)
    )
    (summary,) = summarize(rows)
    (comparison,) = summary.comparisons
    assert (comparison.difference.patients, comparison.p, comparison.reading) == (1, 1, "unclear")
    assert paired_difference(*families(rows)).patients == 1
    assert list(summary.copies.copy_of) == ["a"] * 5


def test_patients_who_share_a_signal_are_one(sweep_rows):
    scores = {"a1": ("x", 0.1), "b1": ("x", 0.1), "b2": ("y", 0.3), "c1": ("z", 0.8)}
    rows = sweep_rows(
        WIENER | {"recording": name, "signal": signal, "correlation": score}
        for name, (signal, score) in scores.items()
    )
    ranking = summarize(rows)[0].ranking
    assert (ranking.patients.item(), ranking.correlation.item()) == (2, pytest.approx((0.2 + 0.8) / 2))


def test_any_column_is_tested_and_choices_stay_on_validation(sweep_rows):
    rows = sweep_rows(
        each_patient(TDNN | {"model.hidden": 5}, [0.9] * 9, validation=0.9, invented_beats=4)
        + each_patient(TDNN | {"model.hidden": 9}, [0.7] * 9, validation=0.7, invented_beats=0)
        + each_patient(WIENER, [0.5] * 9, invented_beats=1)
    )
    (summary,) = summarize(rows, metric="invented_beats")
    assert list(summary.ranking.invented_beats) == [4, 0, 1]
    first = summary.comparisons[0]
    assert (first.difference.mean, first.reading, first.better) == (3, "higher", "second")
    assert paired_difference(*families(rows), metric="invented_beats") == first.difference
    held_back = rows.assign(invented_beats_validation=rows.invented_beats + 1)
    assert list(summarize(held_back, metric="invented_beats")[0].ranking.invented_beats) == [0, 1, 4]
    assert paired_difference(*families(held_back), metric="invented_beats").mean == -1
    with pytest.raises(InputError, match="invented_beats"):
        summarize(rows, metric="inputs")


def test_a_clear_winner_among_hundreds_of_configurations_is_a_claim(sweep_rows):
    noise = np.random.default_rng(0).normal(0, 0.01, (200, 40))
    rows = sweep_rows(
        WIENER
        | {"model.k": k + 1, "recording": f"p{at}", "patient": f"p{at}"}
        | dict.fromkeys(("validation", "correlation"), 0.5 + 0.3 * (k == 7) + value)
        for (k, at), value in np.ndenumerate(noise)
    )
    comparisons = summarize(rows)[0].comparisons
    assert {one.reading for one in comparisons} == {"higher"}
    assert sum(one.selection for one in comparisons) == pytest.approx(200 * 199 / 2)


def test_a_tuned_model_is_paired_with_the_untuned_and_with_one_from_scratch(sweep_rows):
    def rows_of(split, scores, **cells):
        keys = {f"split.{key}": value for key, value in split.items() if key != "unit"}
        config = json.dumps({"split": split})
        return each_patient(
            {"model": "tcn", "split": split["unit"], "config": config} | keys, scores, **cells
        )

    rows = sweep_rows(
        rows_of({"unit": "patients", "tune_s": 0}, [0.1, 0.2], tune_s=0, started_from="pool")
        + rows_of({"unit": "patients", "tune_s": 10}, [0.7, 0.9], tune_s=10, started_from="pool")
        + rows_of({"unit": "seconds", "train": 10}, [0.6, 0.6])
    )
    untuned, tuned, scratch = summarize(rows)
    assert {one.title(): (one.difference.mean, one.also_differs) for one in tuned.comparisons} == {
        "tuned − untuned, tcn": (pytest.approx(0.65), ()),
        "tuned − from scratch, tcn": (pytest.approx(0.2), ()),
    }
    assert not untuned.comparisons and not scratch.comparisons
