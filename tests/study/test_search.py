import sys
from pathlib import Path

import optuna
import pytest
import yaml

import ecg2ecg
from ecg2ecg.study.results import read_results
from ecg2ecg.study.running.search import Search
from ecg2ecg.study.space.grid import Grid
from ecg2ecg.study.sweep import run_sweep

SPACE = ["model=wiener_direct,wiener_indirect", "model.k=range(1,9)", "model.lookahead_ms=interval(0,40)"]


def searched(overrides, trials, score=lambda settings: 0.5):
    """The settings of each configuration that is proposed, with `score` in place of fits."""
    seen = []

    def judge(configurations):
        seen.extend(one.cells for one in configurations)
        return {one.trial: score(one.cells) for one in configurations}

    Search(Grid(overrides), trials).run(judge)
    return seen


def test_it_closes_in_on_the_best_value():
    found = searched(
        ["model=wiener_direct", "model.k=interval(1,400)"], 40, lambda own: -abs(own["model.k"] - 300)
    )
    misses = [abs(own["model.k"] - 300) for own in found]
    assert len({own["model.k"] for own in found}) == 40
    assert sorted(misses[20:])[10] < 50  # At random, half would miss by over 100.


def test_each_kind_of_range_is_proposed_only_where_it_applies():
    rate = "model.learning_rate"
    found = searched(
        ["model=tcn,wiener_direct", f"{rate}=tag(log,interval(1e-5,1e-1))", "model.k=range(2,200,2)"], 30
    )
    networks, filters = ([own for own in found if own["model"] == name] for name in ("tcn", "wiener_direct"))
    assert {own["model.k"] for own in networks} == {own[rate] for own in filters} == {None}
    assert {own["model.k"] % 2 for own in filters} == {0}
    assert sum(own[rate] < 1e-3 for own in networks) > len(networks) / 5  # On a linear scale, 1 in 100.


def test_the_seed_decides_the_proposals_and_further_seeds_are_repeats():
    first, again, other, both = (
        [own["model.lookahead_ms"] for own in searched([*SPACE, f"seed={seed}"], 3)]
        for seed in ("1", "1", "2", "1,2")
    )
    assert first == again == both[::2] == both[1::2] != other


def test_every_trial_gets_every_combination_of_the_data_sets_keys(tmp_path):
    cohorts = ["data=simulated", "data.patients=1,2", "data.duration_s=15,16", "electrodes=paper_2009"]
    rows = run_sweep([], tmp_path, [*cohorts, "model=wiener_direct", "model.k=1,2"], search=1)
    assert rows.groupby(["data.patients", "data.duration_s"]).size().tolist() == [1, 1, 2, 2]


def test_a_small_space_is_tried_once():
    with pytest.warns(ecg2ecg.InputWarning, match="only 3 distinct"):
        found = searched(["model=wiener_direct,template", "frontend=lowpass", "model.k=2,4"], 9)
    assert sorted(str(own["model.k"]) for own in found) == ["2", "4", "None"]


def test_a_search_resumes_and_sees_only_validation_by_patient(workplace, run, fits, monkeypatch):
    told, tell = [], optuna.Study.tell
    monkeypatch.setattr(
        optuna.Study,
        "tell",
        lambda study, trial, score=None, **named: told.append(score) or tell(study, trial, score, **named),
    )
    before = run_sweep(".", "study", [*SPACE, "sweep.search_batch=2"], search=3)
    by_patient = before.groupby(["trial", "patient"]).validation.mean()
    assert told == pytest.approx(list(by_patient.groupby("trial").mean()))

    result = run("sweep", ".", "--out", "study", *SPACE, "sweep.search_batch=2", "--search", 4)
    rows = read_results("study")
    assert result.status == 0 and len(fits) == len(rows) == 4 * 3
    assert rows[rows.trial < "4"].reset_index(drop=True).equals(before)
    assert "Importance" in result.out
    assert "Validation correlation by trial" in Path("study/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("setting", "hint"),
    [
        ("model.k=interval(0,4)", "model.k is 0"),
        ("model.lookahead_ms=tag(log,interval(0,9))", "cannot be searched"),
        ("model.hiden=interval(1,4)", "model.hidden"),
    ],
)
def test_a_faulty_range_fails_before_the_first_fit(workplace, run, setting, hint):
    result = run("sweep", ".", "--out", "study", "model=wiener_direct", setting, "--search", 2)
    assert result.status == 2 and hint in result.err and not Path("study").exists()


def test_a_missing_extra_names_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    monkeypatch.delitem(sys.modules, "ecg2ecg.study.running.search")
    assert "ecg2ecg[search]" in run("sweep", "--cfg", "--search", 2).err


@pytest.mark.usefixtures("unrendered")
def test_a_search_and_its_best_settings_follow_a_users_metric_on_held_back_signal(workplace, run):
    Path("own_objective.py").write_text(
        "import numpy\n"
        "def start(synthesized, measured):\n    return synthesized.start\n"
        "def error(synthesized, measured):\n    return numpy.nanstd(synthesized.signals - measured.signals)\n"
        "loss = error\n"
    )
    sweep = "sweep", "p1_a.hea", "--out", "study", "--search", 2, "model=wiener_direct", "model.k=1,8"
    metrics = "metrics=[own_objective.start,own_objective.error]"
    result = run(*sweep, metrics, "sweep.maximize=error")  # This is the opposite of what r would choose.
    rows = read_results("study").set_index("model.k")
    assert (rows.validation.idxmax(), rows.error_validation.idxmax()) == ("8", "1")
    assert f"validation error is {rows.error_validation.max():.3f}" in result.err
    assert yaml.safe_load(Path("study/best.yaml").read_text())["model"]["k"] == 1

    lines, settings = [], ["model=wiener_direct", "model.k=1,8", metrics, "sweep.minimize=start"]
    rows = run_sweep("p1_a.hea", "study", settings, search=2, progress=lines.append)
    assert (rows.start_validation < rows.start).all()  # The held-back signal comes before the test span.
    assert f"validation start is {rows.start_validation.min():.3f}" in "".join(lines)

    assert "name one of metrics" in run(*sweep, metrics, "sweep.maximize=other").err
    assert "no held-back signal" in run(*sweep, metrics, "sweep.maximize=error", "split=patients").err
    assert "already have a column loss" in run(*sweep, "metrics=[own_objective.loss]").err


@pytest.mark.usefixtures("unrendered")
def test_a_search_follows_a_built_in_score_the_right_way(workplace, run):
    sweep = "sweep", "p1_a.hea", "--out", "study", "--search", 2, "model=wiener_direct", "model.k=1,8"
    result = run(*sweep, "sweep.minimize=st_error_uv")
    rows = read_results("study").set_index("model.k")
    assert f"validation st_error_uv is {rows.st_error_uv_validation.min():.3f}" in result.err
    assert (
        str(yaml.safe_load(Path("study/best.yaml").read_text())["model"]["k"])
        == rows.st_error_uv_validation.idxmin()
    )
    assert run("report", "study").status == 0
    assert "chosen by its Validation ST error" in Path("study/report.html").read_text(encoding="utf-8")
    assert "sweep.minimize=rmse_uv" in run(*sweep, "sweep.maximize=rmse_uv").err


def test_a_users_metric_keeps_the_name_of_a_clinical_score(workplace):
    Path("own_st.py").write_text("def st_error_uv(synthesized, measured):\n    return -7\n")
    rows = run_sweep("p1_a.hea", "study", ["model=wiener_direct", "metrics=[own_st.st_error_uv]"])
    assert rows.st_error_uv.item() == -7
