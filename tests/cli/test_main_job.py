"""fit, synthesize and evaluate, as a user runs them."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import wfdb
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ecg2ecg
from ecg2ecg.cli import main

QUICK = [
    "--inputs",
    "bipoa, COIL1",
    "--targets",
    "i,Lead II,V1",
    "--stop",
    "15",
    "model=tdnn_direct",
    "model.hidden=6",
]


@pytest.fixture(scope="module")
def recording(sinus, tmp_path_factory):
    path = tmp_path_factory.mktemp("a b, #é") / "patient.hea"
    ecg2ecg.write(sinus, path)
    return path


@pytest.fixture(scope="module")
def model(recording):
    assert main(["fit", str(recording), "--out", str(recording.parent / "run"), *QUICK]) == 0
    return recording.parent / "run"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_fit_writes_its_folder_and_logs_the_evidence_of_each_network(model):
    metrics = json.loads((model / "metrics.json").read_text())
    assert (metrics["correlation"], metrics["verdict"]) == (
        ecg2ecg.load(model).correlation,
        ecg2ecg.load(model).verdict,
    )
    assert "hidden: 6" in (model / "config.yaml").read_text()
    assert "simulated" in (model / "report.html").read_text()
    tags = EventAccumulator(str(model / "tensorboard")).Reload().Tags()["scalars"]
    assert set(tags) == {"train_loss", "val_loss", "val_r", "epoch"} | {
        f"{name}/{lead}" for name in ("alpha", "beta", "gamma", "error") for lead in ("I", "II", "V1")
    }


def test_a_split_scores_no_recording_that_a_fit_of_several_patients_left_out(run, tmp_path):
    (folder := tmp_path / "cohort").mkdir()
    patients = {"anna": "BIPOVD", "bert": "BIPOVD", "carl": "BIPOA"}
    for seed, (name, channel) in enumerate(patients.items()):
        own = ecg2ecg.simulate("sinus", duration=12, seed=seed)
        ecg2ecg.write(own.select([channel, "I", "II"]), folder / f"{name}.hea")
    result = run("fit", folder, "--out", tmp_path / "run", "model=wiener_direct", "split=fraction")
    assert "1 of 3 recordings lack a channel" in result.err
    assert "of 2 patients" in result.out and "Scores on later signal" in result.out


def test_fit_prints_its_choice_of_inputs_a_bar_and_a_verdict_and_no_chatter(run, recording, tmp_path):
    for _ in range(2):
        result = run("fit", recording, "--out", tmp_path, "model=wiener_direct", "split=fraction")
    assert (
        "Inputs:  DISTA" in result.out
        and "Scores on later signal" in result.out
        and "Verdict: good" in result.out
    )
    assert "100%" in result.err
    assert all(line.startswith("Fitting") for line in result.err.splitlines() if line)
    assert len(list((tmp_path / "tensorboard").glob("events*"))) == 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (["--inputs", "CS12"], "Its channels are: I, II"),
        (["--start", "14.5"], "short"),
        (["--start", "99"], "no signal between"),
        (["model.hiden=3"], "Did you mean model.hidden?"),
        (["model.k=2,4"], "ecg2ecg sweep"),
        (["hidden"], "key=value"),
        (["model.k=${oc.env:NOTHING}"], "model.k"),
        (["~model.k"], "key=value"),
        (["+model.depth=3"], "depth"),
        (["seed=x"], "seed"),
        (["seed=${x}"], "seed"),
        (["frontend=null"], "lowpass"),
        (["=3"], "key=value"),
        (["split.train=10"], "split=fraction"),
        (["--ecg", "generic", "split=fraction"], "simultaneous"),
    ],
)
def test_a_mistake_gets_one_line_and_spares_the_earlier_model(run, recording, model, mistake, message):
    before = contents(model)
    result = run("fit", recording, "--out", model, *QUICK, *mistake)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert contents(model) == before


def test_synthesize_lines_up_with_the_recording(run, recording, model, tmp_path):
    assert (
        run("synthesize", model, recording, "--start", 17, "--interval", "--out", tmp_path / "x.csv").status
        == 0
    )
    table, beats = pd.read_csv(tmp_path / "x.csv"), pd.read_csv(tmp_path / "x.beats.csv")
    measured = ecg2ecg.read(recording).crop(start=17)
    assert list(table)[:6] == ["time", "I", "II", "V1", "I_low", "I_high"]
    np.testing.assert_allclose(table["time"], measured.time)
    assert np.corrcoef(table["II"], measured["II"])[0, 1] > 0.8
    assert list(beats) == ["time", "novelty", "flagged", "reason", "expected_r", "changed"]
    np.testing.assert_allclose(
        beats["time"], [t for t, label in measured.annotations if label == "N"], atol=0.06
    )


def test_flags_go_out_as_wfdb_annotations(run, sinus, model, tmp_path):
    egm = sinus.select(["BIPOA", "COIL1"])
    egm.signals[0, 5000:5100] = np.nan
    ecg2ecg.write(egm, tmp_path / "egm.csv")
    result = run("synthesize", model, tmp_path / "egm.csv", "--out", tmp_path / "x.hea")
    notes = wfdb.rdann(str(tmp_path / "x"), "atr")
    assert "gap" in result.out
    assert any(
        abs(sample - 5000) < 20 and text == "gap"
        for sample, text in zip(notes.sample, notes.aux_note, strict=True)
    )


def test_synthesize_neither_overwrites_its_input_nor_leaves_half_a_result(run, recording, model, tmp_path):
    assert "recording itself" in run("synthesize", model, recording, "--out", recording).err
    assert run("synthesize", model, recording, "--out", tmp_path / "x.xlsx").status == 2
    assert not list(tmp_path.iterdir())


def test_evaluate_prints_a_table_or_json_and_writes_a_report(run, recording, model, tmp_path):
    table = run("evaluate", model, recording, "--start", 17, "--out", tmp_path)
    scores = json.loads(run("evaluate", model, recording, "--start", 17, "--json").out)
    assert f"{scores['leads']['V1']['correlation']:.3f}" in table.out and "QRS duration" in table.out
    assert scores["correlation"] == json.loads((tmp_path / "metrics.json").read_text())["correlation"]
    assert scores["scored_on"] == "later signal" and "Warning" not in table.err
    assert (tmp_path / "report.html").is_file()


def test_evaluate_warns_on_training_signal_and_spares_the_fits_folder(run, recording, model):
    assert "flatter" in run("evaluate", model, recording).err
    assert run("evaluate", model, recording, "--out", model).status == 2


def imported_by(*arguments):
    script = "import sys; from ecg2ecg.cli import process; assert not process(); print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, check=True
    )
    return set(result.stdout.decode().splitlines()[-1].split())


def test_commands_import_no_more_than_they_need(recording, model, tmp_path):
    assert not imported_by("--help") & {"numpy", "torch", "rich"}
    assert "torch" not in imported_by("inspect", recording)
    assert not imported_by("synthesize", model, recording, "--out", tmp_path / "x.csv") & {
        "lightning",
        "hydra",
    }


def test_a_wrong_unit_at_synthesis_is_pointed_at(run, sinus, model, tmp_path):
    ecg2ecg.write(ecg2ecg.Recording(1000 * sinus.signals, sinus.names, sinus.rate), tmp_path / "uv.csv")
    assert "the unit" in run("synthesize", model, tmp_path / "uv.csv", "--out", tmp_path / "x.hea").err


def test_a_failed_fit_leaves_no_folder(run, recording, tmp_path):
    assert run("fit", recording, "--out", tmp_path / "run", "--stop", 1).status == 2
    assert not list(tmp_path.iterdir())


def test_every_command_takes_the_names_of_a_bare_matrix(run, sinus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("bare.npy", sinus.select(["BIPOVD", "II"]).signals)
    given = "bare.npy", "--rate", 1000, "--names", "RV,II"
    assert run("fit", *given, "--stop", 15, "--out", "run", "model=wiener_direct").status == 0
    assert run("fit", "bare.npy", "--config", "run/config.yaml", "--out", "again").status == 0
    assert run("synthesize", "run", *given, "--out", "ecg.dcm").status == 0
    assert run("evaluate", "run", *given, "--start", 16).status == 0
    assert run("sweep", *given, "--out", "study", "model=wiener_direct").status == 0


def test_evaluate_warns_of_what_inspect_does(run, sinus, model, tmp_path):
    signals = sinus.signals.copy()
    signals[0] *= 3
    ecg2ecg.write(ecg2ecg.Recording(signals, sinus.names, sinus.rate), tmp_path / "gain.hea")
    for command in (["inspect"], ["evaluate", model]):
        assert "depart from their identities" in run(*command, tmp_path / "gain.hea", "--start", 16).err
