"""A study that grows over several commands and folders."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

from ecg2ecg.report.sweep import sweep_text
from ecg2ecg.study.results import read_results
from ecg2ecg.study.summary import summarize
from ecg2ecg.study.sweep import run_sweep

COHORT = ["data=simulated", "data.duration_s=20", "electrodes=paper_2009", "model=wiener_direct"]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """`a` had a wide command and then a narrow one. `b` has another key and patient, and one of a's fits."""
    folder = tmp_path_factory.mktemp("studies")
    run_sweep([], folder / "a", [*COHORT, "data.patients=2", "model.k=1,8"])
    run_sweep([], folder / "a", [*COHORT, "data.patients=2", "model.k=1"])
    run_sweep([], folder / "b", [*COHORT, "data.patients=3", "model.k=1", "model.lookahead_ms=0,16"])
    return folder


@pytest.mark.usefixtures("unrendered")
def test_a_narrower_command_says_what_it_leaves_out_and_how_to_get_it(run, studies, monkeypatch, tmp_path):
    monkeypatch.chdir(studies)
    printed = run("sweep", "--out", "a", *COHORT, "data.patients=2", "model.k=1").out
    assert "leaves out 2 finished fits" in printed and "ecg2ecg report a --all --out DIR" in printed
    assert "leaves out 2 finished fits" in Path("a/report.html").read_text(encoding="utf-8")
    assert run("report", "a", "--all", "--out", tmp_path).status == 0
    assert yaml.safe_load((tmp_path / "best.yaml").read_text())["model"]["k"] == 8
    assert run("report", "a", "--all").status == 0
    assert (len(pd.read_csv("a/tables/ranking.csv")), len(read_results("a"))) == (2, 2)


def test_sweeps_merge_with_each_fit_once(run, studies, tmp_path):
    result = run("report", studies / "a", studies / "b", "--all", "--out", tmp_path, "--metric", "rmse_uv")
    rows = read_results(tmp_path)
    assert result.status == 0 and len(rows) == rows.job.nunique() == 2 * 2 + 2 * 3 - 2
    assert {*zip(rows["model.k"], rows["model.lookahead_ms"], strict=True)} == {
        ("1", "0"),
        ("8", "0"),
        ("1", "16"),
    }
    assert all((tmp_path / row.study / "jobs" / f"{row.job}.json").is_file() for row in rows.itertuples())
    assert {*pd.read_csv(tmp_path / "tables/comparisons.csv").metric} == {"rmse_uv"}
    assert len(summarize(rows)) == 1
    assert run("report", tmp_path, "--out", tmp_path / "new").status == 0
    assert all(
        (tmp_path / f"new/figures/{name}.pdf").is_file() for name in ("waveforms", "leads", "influence")
    )


def test_a_merged_report_replaces_no_sweep(run, studies):
    before = (studies / "b/results.csv").read_bytes()
    assert "--out" in run("report", studies / "a", studies / "b").err
    assert "holds a sweep" in run("report", studies / "a", "--out", studies / "b").err
    assert (studies / "b/results.csv").read_bytes() == before


def test_concatenated_rows_are_summarized_with_the_keys_that_each_ran_with(studies):
    first, second = read_results(studies / "a", every=True), read_results(studies / "b")
    both = pd.concat([first.drop(columns="data.patients"), second.drop(columns="data.patients")])
    (summary,) = summarize(both)
    assert len(summary.rows) == 8
    assert summary.ranking.correlation["wiener_direct k=8 lookahead_ms=0"] == pytest.approx(
        first[first["model.k"] == "8"].correlation.mean()
    )


def scored(model, start, score, **cells):
    span = {"test_start": start, "test_stop": 60.0}
    return [{"recording": name, "model": model, "correlation": score} | span | cells for name in "ab"]


def test_of_a_fit_on_two_spans_the_one_that_the_others_share_counts(sweep_rows):
    rows = scored("wiener_direct", 37.0, 0.5) + scored("tdnn_direct", 37.0, 0.7)
    (summary,) = summarize(sweep_rows(rows + scored("wiener_direct", 36.5, 0.9, validation=0.99)))
    (comparison,) = summary.comparisons
    assert (comparison.difference.mean, comparison.also_differs) == (pytest.approx(0.2), ())
    assert "not alike" not in " ".join(summary.notes)


@pytest.mark.parametrize(
    ("other", "differs"),
    [
        ({"test_start": 30.0}, "test span"),
        ({"scored_leads": "I"}, "scored leads"),
    ],
)
def test_rows_that_were_scored_on_other_signal_are_not_taken_as_alike(sweep_rows, other, differs):
    usual = {"signal": "x", "scored_leads": "I, II"}
    rows = (
        scored("wiener_direct", 37.0, 0.5, **usual)[:1]
        + scored("tdnn_direct", 37.0, 0.7, **usual | other)[:1]
    )
    (summary,) = summarize(sweep_rows(rows))
    assert summary.comparisons[0].also_differs == (differs,) and "not alike" in " ".join(summary.notes)


def test_the_ranking_shows_the_spans_only_where_they_differ(sweep_rows):
    for start in (30.0, 37.0):
        text = sweep_text(sweep_rows(scored("wiener_direct", 37.0, 0.5) + scored("tdnn_direct", start, 0.7)))
        assert ("37.0 to 60.0" in text) == ("30.0 to 60.0" in text) == (start == 30)


def test_a_setting_that_only_an_experiment_file_gave_tells_configurations_apart(sweep_rows):
    rows = [
        row
        for steps in (10, 20)
        for row in scored("tcn", 37.0, steps / 100, config=json.dumps({"model": {"steps": steps}}))
    ]
    assert summarize(sweep_rows(rows))[0].ranking.correlation.to_dict() == {
        "tcn steps=10": 0.1,
        "tcn steps=20": 0.2,
    }


def test_two_signals_of_one_name_are_neither_paired_nor_taken_for_a_repeat(sweep_rows):
    def site(model, score, signal):
        return scored(model, 37.0, score, signal=signal)[:1]

    (summary,) = summarize(sweep_rows(site("wiener_direct", 0.6, "x") + site("wiener_direct", 0.2, "y")))
    assert list(summary.rows.recording) == ["a", "a (2)"] and "share a name" in " ".join(summary.notes)
    assert summary.ranking.correlation.item() == pytest.approx(0.4)
    (summary,) = summarize(sweep_rows(site("wiener_direct", 0.6, "x") + site("tdnn_direct", 0.2, "y")))
    assert not summary.comparisons


@pytest.mark.parametrize(("start", "reading"), [(37.0, "higher"), (30.0, "unclear")])
def test_scores_on_other_spans_support_no_claim(sweep_rows, start, reading):
    sides = {"wiener_direct": (37.0, 0.5), "tdnn_direct": (start, 0.7)}
    rows = [
        scored(model, *own)[0] | {"recording": name} for model, own in sides.items() for name in "abcdefgh"
    ]
    (comparison,) = summarize(sweep_rows(rows))[0].comparisons
    assert comparison.p_holm < 0.01 and comparison.reading == reading


@pytest.mark.parametrize(("amplitude", "is_flat"), [(0.09, True), (0.9, False)])
def test_a_flat_line_that_wins_on_an_error_is_named(sweep_rows, amplitude, is_flat):
    rows = sweep_rows(scored("wiener_direct", 37.0, 0.5, st_error_uv=20.0, amplitude_ratio=amplitude))
    assert ("flat line" in " ".join(summarize(rows, metric="st_error_uv")[0].notes)) == is_flat
