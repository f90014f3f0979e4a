"""What a sweep leaves: models, the best settings, and the fits of earlier commands."""

import shlex
from pathlib import Path

import pytest

import ecg2ecg
from ecg2ecg.study.results import read_results
from ecg2ecg.study.sweep import run_sweep

pytestmark = pytest.mark.usefixtures("workplace")
WIENER = "model=wiener_direct"


def test_a_kept_model_gives_its_rows_score(fits):
    settings = [WIENER, "split=seconds", "split.train=20", "split.gap_s=1"]
    assert "model_file" not in run_sweep("p1_a.hea", "study", settings)
    for _ in range(2):
        (row,) = run_sweep("p1_a.hea", "study", settings, keep_models=True).itertuples()
    scores = ecg2ecg.evaluate(
        ecg2ecg.load(Path("study", row.model_file)), ecg2ecg.read("p1_a.hea").crop(start=21)
    )
    assert scores.correlation == pytest.approx(row.correlation, abs=1e-6)
    assert len(fits) == 2 and row.device == "cpu"


@pytest.mark.usefixtures("unrendered")
def test_the_printed_command_fits_the_best_configuration(run):
    grid = WIENER, "model.k=1,6", "electrodes=subsets", "--targets", "II,V1"
    printed = run("sweep", "p1_a.hea", "--out", "my study", *grid).out.splitlines()[-1]
    assert run(*shlex.split(printed.replace("RECORDING", "p1_b.hea"))[1:]).status == 0
    rows = read_results("my study")
    best, model = rows.loc[rows.validation.idxmax()], ecg2ecg.load("run")
    alike = ecg2ecg.fit(
        ecg2ecg.read("p1_b.hea"),
        best.inputs.split(", "),
        ["II", "V1"],
        model=best.model,
        k=int(best["model.k"]),
    )
    assert (model.inputs, model.targets, model.correlation) == (
        alike.inputs,
        alike.targets,
        alike.correlation,
    )


def test_every_fit_of_a_folder_can_be_read():
    for settings in (["model.k=2"], ["model.k=2", "seed=1"], ["model.lookahead_ms=20"], ["model.k=2"]):
        latest = run_sweep(["p1_a.hea"], "study", [WIENER, *settings])
    rows = read_results("study", every=True)
    assert len(latest) == 1 and rows.correlation.iloc[-1] == latest.correlation[0]
    found = rows[["model.k", "model.lookahead_ms", "seed"]].values.tolist()
    assert found == [["2", "0", "1"], ["4", "20", "0"], ["2", "0", "0"]]


@pytest.mark.usefixtures("unrendered")
def test_a_table_that_excel_holds_costs_neither_rows_nor_the_report(run, hold):
    run_sweep("p1_a.hea", "study", [WIENER])
    hold.add("results.csv")
    result = run("sweep", "p1_a.hea", "--out", "study", WIENER, "model.k=2,4")
    assert result.status == 0 and "results.new.csv" in result.err
    assert len(read_results("study")) == 2 and "k=2" in Path("study/report.html").read_text(encoding="utf-8")
    hold.clear()
    assert len(run_sweep("p1_a.hea", "study", [WIENER])) == 1 and not Path("study/results.new.csv").exists()


def test_a_recording_is_scored_by_a_model_of_the_patients_others():
    Path("cohort.csv").write_text(
        "recording,patient,start,stop\np1_a.hea,x,,\np1_b.hea,x,,50\np1_b.hea,x,40,\np2_a.hea,y,,\n"
    )
    rows = run_sweep("cohort.csv", "study", [WIENER, "split=recordings"])
    assert list(rows.status) == ["ok", "ok", "ok", "skipped"] and "no other recording" in rows.cause[3]
    whole, other = ecg2ecg.read("p1_a.hea"), ecg2ecg.read("p1_b.hea")
    early, late = other.crop(stop=50), other.crop(start=40)
    # The two spans of p1_b overlap, so neither may teach the other's model.
    for row, (fitted, scored) in enumerate([([early, late], whole), (whole, early)]):
        expected = ecg2ecg.evaluate(ecg2ecg.fit(fitted, model="wiener_direct"), scored).correlation
        assert rows.correlation[row] == pytest.approx(expected, abs=1e-5)


def test_a_row_states_its_reach_and_span_and_a_report_is_no_recording(run):
    grid = WIENER, "model.k=5", "split=seconds", "split.train=20", "data.records=[p1_a]"
    for _ in range(2):  # The second sweep searches a folder that holds the tables of the first.
        result = run("sweep", ".", "--out", "study", *grid)
    assert result.status == 0 and "ranking.csv" not in result.err
    (row,) = read_results("study").itertuples()
    assert (row.past_ms, row.ahead_ms, row.test_start, row.test_stop) == (31.25, 0, 20.5, 30)
    assert Path("study/figures/influence.pdf").is_file()
