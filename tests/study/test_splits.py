"""What each row of a sweep learns, and what it is scored on."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecg2ecg
from ecg2ecg.evaluation.unusual_beats import unusual_beats
from ecg2ecg.study.results import read_results
from ecg2ecg.study.summary import summarize
from ecg2ecg.study.sweep import run_sweep
from ecg2ecg.training import PatientData, lightning_module

pytestmark = pytest.mark.usefixtures("workplace", "unrendered")
SMALL = ["model.steps=2", "model.members=2", "model.hidden=4", "augment=none"]
CHANNELS = ["I", "II", "V1", "BIPOA", "BIPOVD"]


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """Six patients, of whom the last lacks V1."""
    folder = tmp_path_factory.mktemp("ward")
    for seed in range(6):
        recording = ecg2ecg.simulate(duration=14, rate=250, seed=seed)
        kept = [name for name in [*CHANNELS, "V2", "V3"] if (seed, name) != (5, "V1")]
        ecg2ecg.write(recording.select(kept), folder / f"p{seed}_rest.hea")
    return folder


def test_models_of_any_reach_are_scored_on_one_span():
    rows = run_sweep("p1_a.hea", "study", ["model=wiener_direct", "model.k=2,128"])
    assert rows.test_start.tolist() == [19, 19] and rows.test_stop.nunique() == 1


def test_each_fold_is_scored_once_and_never_learned(fits):
    rows = run_sweep("p1_a.hea", "study", ["model=wiener_direct", "split=folds", "split.folds=3"])
    assert rows[["fold", "test_start", "test_stop"]].values.tolist() == [
        ["1", 0, 10],
        ["2", 10, 20],
        ["3", 20, 30],
    ]
    learned = [
        [(one.start, one.stop) for one in (own if isinstance(own, list) else [own])] for own, _ in fits
    ]
    assert learned == [[(10.5, 30)], [(0, 9.5), (20.5, 30)], [(0, 19.5)]]


@pytest.mark.parametrize("labelled", [True, False])
def test_unusual_beats_are_kept_from_the_fit_and_scored_apart(fits, labelled):
    recording = ecg2ecg.simulate("premature", duration=50, rate=250).select(CHANNELS)
    ectopic = np.array([note.time for note in recording.annotations if note.label == "V"])
    ecg2ecg.write(recording if labelled else replace(recording, annotations=[]), "mixed.hea")
    [row] = run_sweep("mixed.hea", "study", ["model=template", "split=unseen"]).itertuples()
    training = fits[0][0]
    assert np.isnan(training.signals[:, np.rint(250 * ectopic[ectopic < 30]).astype(int)]).all()
    assert 0.05 < np.isnan(training.signals).mean() < 0.4
    assert row.unseen_beats == (ectopic > row.test_start).sum() > 1
    assert row.unseen_correlation < row.validation - 0.3


@pytest.mark.parametrize("name", ["119", "106"])
def test_shapes_find_the_ventricular_beats_that_cardiologists_labelled(data, name):
    recording = ecg2ecg.read(data / "mitdb" / f"{name}.hea", stop=200)
    labelled = np.array([note.time for note in recording.annotations if note.label == "V"])
    found = np.array(unusual_beats(replace(recording, annotations=[]), until=120))
    near = np.abs(found[:, None] - labelled) < 0.15
    assert near.any(axis=0).mean() > 0.95 and near.any(axis=1).mean() > 0.8


def test_patients_are_scored_by_one_model_of_the_others_for_each_fold(ward, fits):
    settings = [
        "model=tcn",
        *SMALL,
        "split=patients",
        "split.folds=3",
        "split.tune_s=0,4",
        "split.tune_steps=1",
    ]
    rows = run_sweep(ward, "study", settings, targets=["I", "II", "V2"])
    assert {*rows.status} == {"ok"} and rows.tune_s.tolist() == ["0", "4"] * 6
    assert rows.test_start.nunique() == 1 and rows.test_start[0] > 5
    pools = [own for own, _ in fits if isinstance(own, list)]
    assert len(pools) == 3 and [own.duration for own, _ in fits if not isinstance(own, list)] == [4] * 6
    first_samples = [ecg2ecg.read(ward / f"p{number}_rest.hea")["II"][100] for number in range(6)]
    assert [[first_samples.index(one["II"][100]) for one in pool] for pool in pools] == [
        [1, 2, 4, 5],
        [0, 2, 3, 5],
        [0, 1, 3, 4],
    ]


def test_a_pool_holds_back_whole_patients(ward):
    first, *others = (ecg2ecg.read(path) for path in sorted(ward.glob("*.hea"))[:4])
    data = PatientData([first.crop(stop=7), *others, first.crop(start=7)], patients=[*"abcda"])
    for learned, held_back in zip(*(module := lightning_module(data, remix=0)).division, strict=True):
        own, judged = (
            {data.patients[part] for part in module.examples.part[mask]} for mask in (learned, held_back)
        )
        assert (len(own), len(judged), own & judged) == (3, 1, set())


def test_fit_and_evaluate_take_a_folder(run, ward):
    result = run("fit", ward, "--out", "run", "model=wiener_direct")
    assert "6 recordings of 6 patients" in result.out and "Too few of the recordings have V1" in result.err
    model = ecg2ecg.load("run")
    assert model.correlation == pytest.approx(np.mean(model.correlations[4:])) and not any(
        model.correlations[:4]
    )
    Path("new").mkdir()
    for seed in (7, 8):
        ecg2ecg.write(ecg2ecg.simulate(duration=8, rate=250, seed=seed), f"new/p{seed}_rest.hea")
    Path("new/torn.edf").write_text("0")
    result = run("evaluate", "run", "new", "--out", "scored")
    rows = pd.read_csv("scored/scores.csv")
    assert result.status == 1 and list(rows.status) == ["ok", "ok", "failed"]
    assert rows.correlation[0] == pytest.approx(
        ecg2ecg.evaluate(model, ecg2ecg.read("new/p7_rest.hea")).correlation
    )
    assert f"{rows.correlation.mean():.3f}" in result.out.partition("mean of 2 patients")[2]


def test_a_sweep_goes_on_from_a_model(run):
    keys = ["model=tdnn_direct", "model.hidden=3", "model.iterations=15"]
    assert run("fit", "p1_a.hea", "--out", "first", *keys).status == 0
    little = ["optimizer=sgd", "model.steps=1", "model.learning_rate=1e-6"]
    result = run(
        "sweep", "p1_b.hea", "--out", "study", "--init", "first", "model=tdnn_direct,wiener_direct", *little
    )
    rows = read_results("study")
    before = ecg2ecg.evaluate(ecg2ecg.load("first"), ecg2ecg.read("p1_b.hea").take(4625, 7500)).correlation
    assert result.status == 0 and rows.correlation[0] == pytest.approx(before, abs=0.003)
    assert json.loads(rows.config[0])["model"]["hidden"] == 3
    assert (
        "does not fit" in run("sweep", "p1_b.hea", "--out", "study", "--init", "first", "model=template").err
    )


def test_an_own_metric_is_a_column_and_what_is_logged_is_kept(run):
    own = ["model=my_nets.Line", *SMALL, "module=my_steps.Halved", "metrics=[my_steps.mean_r]"]
    result = run("sweep", "p1_a.hea", "--out", "study", *own)
    [row] = read_results("study").itertuples()
    assert row.mean_r == pytest.approx(row.correlation) and "mean_r" in result.out
    assert json.loads(Path(f"study/jobs/{row.job}.json").read_text())["logged"]["halves"] == 0.5
    assert "list of functions" in run("sweep", "p1_a.hea", "--out", "study", "metrics=my_steps.mean_r").err


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_patient_with_other_leads_is_tuned_and_compared(ward):
    grid = [
        "model=tcn",
        *SMALL,
        "split=patients,seconds",
        "split.folds=2",
        "split.tune_s=0,4",
        "split.train=4",
    ]
    rows = run_sweep(ward, "study", [*grid, "split.tune_steps=1"])
    assert {*rows.status} == {"ok"} and rows.test_start.nunique() == 1
    assert rows[rows.patient == "p5"].scored_leads.tolist() == ["I, II, V2, V3"] * 3
    (tuned,) = (summary for summary in summarize(rows) if summary.comparisons)
    assert [(one.title(), one.difference.patients) for one in tuned.comparisons] == [
        ("tuned − untuned, tcn", 6),
        ("tuned − from scratch, tcn", 6),
    ]


def test_a_copy_in_another_format_is_neither_pooled_nor_counted(ward, fits):
    first, second = (ecg2ecg.read(ward / f"p{number}_rest.hea") for number in (0, 1))
    for name, recording in {
        "q0_a.hea": first,
        "q1_a.edf": first,
        "q2_a.csv": first,
        "q3_a.hea": second,
    }.items():
        ecg2ecg.write(recording, Path("copies", name))
    rows = run_sweep("copies", "study", ["model=wiener_direct", "split=patients"])
    assert {*rows.status} == {"ok"} and rows.signal.nunique() == 2
    learned = [own["II"][:500] for own, _ in fits]  # Each pool is one recording.
    assert [np.allclose(own, second["II"][:500], atol=0.01) for own in learned] == [True, False]
    assert summarize(rows)[0].ranking.patients.item() == 2


def test_a_patient_with_none_of_the_pools_leads_is_skipped_until_tuned():
    for name, leads in {"p1_a": ["I", "II"], "p2_a": ["V1"]}.items():
        ecg2ecg.write(ecg2ecg.read(f"{name}.hea").select([*leads, "BIPOVD"]), f"apart/{name}.hea")
    grid = [
        "model=tdnn_direct",
        "model.hidden=2",
        "model.iterations=2",
        "split=patients",
        "split.tune_s=0,15",
    ]
    rows = run_sweep("apart", "study", grid)
    assert rows.status.tolist() == ["skipped", "ok"] * 2 and rows.scored_leads[1] == "I, II"
