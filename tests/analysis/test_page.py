"""The page of a sweep, and the files beside it."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from ecg2ecg import InputWarning
from ecg2ecg.report.sweep import sweep_text, write_sweep_report
from ecg2ecg.report.sweep.figures import (
    by_electrode_count,
    by_lead,
    by_patient,
    by_size,
    median_fits,
    waveforms,
    with_details,
)
from ecg2ecg.report.sweep.method import method_paragraph
from ecg2ecg.report.sweep_figures import heat_maps
from ecg2ecg.study.analysis.labels import setting_label
from ecg2ecg.study.results import read_results
from ecg2ecg.study.space.grid import Grid
from ecg2ecg.study.summary import summarize

ONE_ROW = [{"recording": "a", "model": "tcn", "correlation": 0.5}]


def cohort(patients="abcdef", **cells):
    return [
        {"recording": name, "model": model, "model.k": 4, "validation": base, "correlation": base + at / 50}
        | cells
        for at, name in enumerate(patients)
        for model, base in (("tdnn_direct", 0.7), ("wiener_direct", 0.5))
    ]


def test_each_table_and_figure_of_the_page_is_a_file(sweep_rows, tmp_path):
    sweep_rows(cohort(["=a_$\\x$|<b>", *"bcdef"], unseen_correlation=0.2, unseen_rmse_uv=9.0, unseen_beats=3))
    write_sweep_report(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for kind in ("csv", "tex", "md"):
        assert len(list(tmp_path.glob(f"tables/*.{kind}"))) == page.count("<table>") == 4
    assert [file.read_bytes()[:4] for file in tmp_path.glob("figures/*")] == [b"%PDF"] * page.count("<img")
    (row,) = pd.read_csv(tmp_path / "tables/comparisons.csv").itertuples()
    assert (row.comparison, row.first, row.reading) == ("nonlinear − linear", "tdnn_direct", "higher")
    assert (row.mean, row.low, row.high, row.p, row.p_holm) == pytest.approx((0.2, 0.2, 0.2, 1 / 32, 1 / 32))

    def table(name):
        return (tmp_path / "tables" / name).read_text(encoding="utf-8")

    assert "\n'=a_$\\x$|<b>," in table("recordings.csv") and "<b>," not in page
    assert r"=a\_\$\textbackslash{}x\$$|$$<$b$>$ & " in table("recordings.tex")
    assert r"| =a\_\$\\x\$\|\<b\> |" in table("recordings.md")
    assert all(table(f"{name}.tex").isascii() for name in ("comparisons", "ranking", "unseen"))
    assert "| Direct TDNN | 0.700 | 0.750 | 0.037 | 0.700 to 0.800 |" in table("ranking.md")


def test_a_report_clears_its_earlier_files_and_spares_the_users(sweep_rows, tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/ranking.tex").write_text("mine")
    for rows in (cohort("ab"), ONE_ROW):
        sweep_rows(rows)
        with pytest.warns(InputWarning, match="ranking.tex"):
            write_sweep_report(tmp_path)
    assert (tmp_path / "tables/ranking.tex").read_text() == "mine"
    assert not [*tmp_path.glob("tables/comparisons.*"), *tmp_path.glob("figures/patients.pdf")]


def test_a_table_that_excel_holds_does_not_cost_the_page(sweep_rows, tmp_path, hold):
    sweep_rows(ONE_ROW)
    write_sweep_report(tmp_path)
    (tmp_path / "report.html").unlink()
    hold.add("ranking.csv")
    with pytest.warns(InputWarning, match="open in another program"):
        write_sweep_report(tmp_path)
    assert (tmp_path / "report.html").exists()


def test_unseen_beats_have_their_own_ranking(sweep_rows):
    unseen = {("a", "tdnn_direct"): 0.1, ("a", "wiener_direct"): 0.4, ("b", "tdnn_direct"): 0.9}
    rows = [
        row | {"unseen_correlation": unseen.get((row["recording"], row["model"]))}
        for row in cohort("abc", unseen_rmse_uv=None, unseen_beats=None)
    ]
    (summary,) = summarize(sweep_rows(rows))
    assert summary.ranking.index[0] == "tdnn_direct"
    assert [*summary.unseen_ranking.unseen_correlation.items()] == [
        ("wiener_direct", 0.4),
        ("tdnn_direct", 0.1),
    ]
    assert "r on unseen beats" in sweep_text(sweep_rows(rows))
    assert "unseen" not in sweep_text(sweep_rows(cohort("abc", unseen_correlation=None)))


def test_a_users_metric_is_stored_and_averaged_over_patients(sweep_rows, tmp_path):
    errors = {"a1": 10.0, "a2": 20.0, "b1": 45.0, "c1": float("nan")}
    rows = sweep_rows(ONE_ROW[0] | {"recording": name, "my.error": error} for name, error in errors.items())
    assert summarize(rows)[0].ranking["my.error"].item() == 30
    assert re.search(r"my\.error\n.* 30\n", sweep_text(rows))
    assert read_results(tmp_path, every=True)["my.error"][0] == 10


def test_each_patient_is_a_line_across_the_models(sweep_rows):
    (axes,) = by_patient(summarize(sweep_rows(cohort("ab")))[0]).axes
    assert [label.get_text().split() for label in axes.get_xticklabels()] == [
        ["Direct", "TDNN"],
        ["Direct", "Wiener", "filter"],
    ]
    np.testing.assert_allclose(
        [line.get_ydata() for line in axes.lines], [[0.7, 0.5], [0.72, 0.52], [0.71, 0.51]]
    )


def test_the_electrode_plot_has_intervals_or_else_ranges(sweep_rows):
    rows = cohort("abcdefg", electrode_count=1, inputs="A") + cohort("ab", electrode_count=2)
    (axes,) = by_electrode_count(summarize(sweep_rows(rows))[0]).axes
    interval, spread = (bars.get_segments()[0][:, 1] for bars in axes.collections[:2])
    assert interval == pytest.approx([0.72, 0.8])  # The third lowest and highest of 127 means of subsets.
    assert spread == pytest.approx([0.7, 0.72])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("model.k", "4", "4 taps"),
        ("electrodes.size", "1", "1 electrode"),
        ("frontend", "lowpass", "low-pass front end"),
        ("model.learning_rate", "0.003141592654", "learning rate 0.003142"),
        ("model.lookahead_ms", "32", "look-ahead 32 ms"),
        ("split.gap_s", "0.5", "split gap 0.5 s"),
        ("model.registration", "false", "without registration"),
        ("loss", "huber", "Huber loss"),
    ],
)
def test_a_setting_reads_as_words(key, value, words):
    assert setting_label(key, value) == words


def test_the_method_paragraph_states_what_the_rows_hold(sweep_rows):
    split = {"unit": "beats", "train": 20, "test": 11, "gap_s": 0.5, "limit_s": 120}
    config = json.dumps({"split": split, "data": {"dataset": "iafdb"}})
    rows = [row for seed in (0, 7) for row in cohort(["a1", "a2", "b"], seed=seed, config=config)]
    text = method_paragraph(summarize(sweep_rows(rows))[0])
    for part in (
        "3 recordings of 2 patients from iafdb",
        "first 20 beats and scored on the next 11 beats, after a gap of 0.5 s, using only the first 120 s",
        "0.5–45 Hz",
        "seeds 0 and 7",
        "permutation test of the mean (exact)",
        "fitted with ecg2ecg 0.1.0",
    ):
        assert part in text
    assert "Holm" not in text and "intervals" not in text


def test_the_method_states_the_folds_that_there_were(sweep_rows):
    config = json.dumps({"split": {"unit": "patients", "folds": 5, "tune_s": 0}})
    assert "(3 folds)" in method_paragraph(summarize(sweep_rows(cohort("abc", config=config)))[0])


def test_the_method_states_all_that_each_model_got(sweep_rows):
    def paragraph(*overrides):
        configs = [json.dumps(one.resolved) for one in Grid(["model=tcn", *overrides]).configurations()]
        rows = [ONE_ROW[0] | {"model.x": at, "config": config} for at, config in enumerate(configs)]
        return method_paragraph(summarize(sweep_rows(rows))[0]).split("\n\n")[1]

    extras = "ensemble of 4", "Remix", "remixed_share = 0.7", "HuberLoss", "clamp", "a gain", "correction"
    usual, plain = paragraph(), paragraph("preset=plain")
    assert all(words in usual and words not in plain for words in extras)
    assert "mean squared error" in plain and "AdamW (lr = 0.01; weight_decay = 0.3" in plain
    swept = paragraph("model.members=1,2", "loss=l1", "model.hidden=8,16")
    assert "Some of its configurations had an ensemble of 2" in swept
    assert "L1Loss" in swept and "hidden = 8 or 16" in swept


def test_too_few_patients_get_no_interval_and_no_size_of_a_study(sweep_rows, tmp_path):
    sweep_rows(cohort("ab"))
    write_sweep_report(tmp_path)
    assert (
        pd.read_csv(tmp_path / "tables/comparisons.csv")[["low", "high", "patients_needed"]]
        .isna()
        .all(axis=None)
    )
    assert pd.read_csv(tmp_path / "tables/ranking.csv")[["low", "high"]].isna().all(axis=None)
    assert "Patients needed" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def grid(**cells):
    """The third key has the fewest values. Its second is better on validation, and worse on test."""
    return [
        {
            "recording": "a",
            "model": "tcn",
            "model.learning_rate": rate,
            "model.blocks": blocks,
            "model.steps": steps,
        }
        | {"validation": rate + blocks / 100 + steps / 1000, "correlation": rate + blocks / 100 - steps / 10}
        | cells
        for rate in (0.5, 0.6, 0.7, 0.8)
        for blocks in (1, 2, 3)
        for steps in (1, 2)
    ]


def test_the_heat_map_has_the_swept_keys_and_frames_the_headline(sweep_rows):
    (summary,) = summarize(sweep_rows(grid()))
    (axes,) = heat_maps(summary).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Learning rate", "Blocks")
    centre = tuple(axes.patches[0].get_center().round())
    assert [text.get_text() for text in axes.texts if text.get_position() == centre] == ["0.630"]
    assert "Test r: 0.630" in sweep_text(sweep_rows(grid()))
    assert summary.label(summary.ranking.index[0]) == "learning rate 0.8, 3 blocks, 2 steps"


def test_each_subset_has_a_panel(sweep_rows):
    figure = heat_maps(summarize(sweep_rows(grid(inputs="A") + grid(inputs="B", validation=0.0)))[0])
    assert [axes.get_title() for axes in figure.axes] == ["TCN", "TCN: A", "TCN: B"]


def test_each_key_is_worth_the_test_gain_of_its_best_value_on_validation(sweep_rows, tmp_path):
    sweep_rows(grid())
    write_sweep_report(tmp_path)
    gains = pd.read_csv(tmp_path / "tables/importance.csv", index_col="key").gain.to_dict()
    assert gains == pytest.approx({"model.learning_rate": 0.3, "model.blocks": 0.02, "model.steps": -0.1})


def test_the_beats_of_the_median_patient_and_the_leads_come_from_the_fits_files(sweep_rows, tmp_path):
    rows = [row | {"job": f"j{at}"} for at, row in enumerate(cohort("abc"))]
    (tmp_path / "jobs").mkdir()
    for at, row in enumerate(rows):
        wave = {
            "rate": 2,
            "start": 9,
            "leads": ["II"],
            "measured": [[0, 1000]],
            "synthesized": [[0, 100 * at]],
        }
        leads = {"V1": {"correlation": at / 10}, "II": {"correlation": 1.0}}
        (tmp_path / f"jobs/{row['job']}.json").write_text(json.dumps({"waveform": wave, "leads": leads}))
    (summary,) = summarize(sweep_rows(rows))
    leading = with_details(summary.ranked, tmp_path)
    lines = waveforms(summary, median_fits(summary, leading)).axes[0].lines
    assert [np.ptp(line.get_ydata()) for line in lines[:4]] == pytest.approx([1, 0.2, 1, 0.3])
    lines = by_lead(summary, leading).axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], [[1, 0.2], [1, 0.3]])
    write_sweep_report(tmp_path)
    assert (tmp_path / "figures/waveforms.pdf").is_file() and (tmp_path / "figures/leads.pdf").is_file()


def test_gamma_is_drawn_against_the_count_of_weights(sweep_rows):
    rows = [ONE_ROW[0] | {"model.hidden": size, "parameters": 10 * size, "gamma": size} for size in (2, 5)]
    rows.append({"recording": "a", "model": "wiener_direct", "correlation": 0.5, "parameters": 8})
    line, all_weights = by_size(summarize(sweep_rows(rows))[0]).axes[0].lines
    assert list(all_weights.get_xdata()) == list(all_weights.get_ydata())
    assert sorted(line.get_xydata().tolist()) == [[20, 2], [50, 5]]


def test_a_label_names_only_what_tells_a_models_configurations_apart(sweep_rows):
    filters = [{"model": "wiener_direct", "model.k": k, "model.lookahead_ms": 500} for k in (2, 4)]
    rows = [ONE_ROW[0] | own for own in (*filters, {"frontend": "wideband", "model.lookahead_ms": "null"})]
    (summary,) = summarize(sweep_rows(rows))
    assert {*summary.labels.values()} == {
        "Direct Wiener filter, 2 taps",
        "Direct Wiener filter, 4 taps",
        "TCN",
    }
