"""A sweep replaces only what it wrote, and only by something better."""

import json
import shutil
from pathlib import Path

import pytest

from ecg2ecg.study.results import read_results
from ecg2ecg.training import fitting

pytestmark = pytest.mark.usefixtures("workplace", "unrendered")
SWEEP = "sweep", "p1_a.hea", "--out", "study", "model=wiener_direct"


def test_it_replaces_neither_its_manifest_nor_the_report_of_a_fit(run):
    Path("results.csv").write_text(manifest := "recording,patient\np1_a.hea,p1\n")
    assert run("sweep", "results.csv", "--out", ".", "model=wiener_direct").status == 2
    assert Path("results.csv").read_text() == manifest
    assert run("fit", *SWEEP[1:]).status == 0
    assert "holds the results of `fit`" in run(*SWEEP).err


def test_a_rerun_in_which_nothing_succeeds_changes_no_result(run):
    assert run(*SWEEP).status == 0
    before = {path: path.read_bytes() for path in Path("study").glob("*.*")}
    for mistake in (["--inputs", "BIPOVV"], ["split.train=0.999"]):
        result = run(*SWEEP, *mistake)
        assert result.status == 2 and "No fit succeeded" in result.err
        assert {path: path.read_bytes() for path in before} == before


def test_a_job_file_without_scores_is_fitted_again(run):
    assert run(*SWEEP).status == 0
    rows = read_results("study")
    Path(f"study/jobs/{rows.job[0]}.json").write_text(json.dumps({"status": "ok"}))
    assert run(*SWEEP).status == 0 and read_results("study").correlation.equals(rows.correlation)


@pytest.mark.parametrize("command", ["sweep", "fit"])
def test_a_folder_that_vanishes_meanwhile_is_an_error(run, monkeypatch, command):
    assess = fitting.assess
    monkeypatch.setattr(
        fitting, "assess", lambda *given, **named: shutil.rmtree("study") or assess(*given, **named)
    )
    result = run(command, *SWEEP[1:])
    assert result.status == 2 and "moved or emptied" in result.err and "Wrote" not in result.out
