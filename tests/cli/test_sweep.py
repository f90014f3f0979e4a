import csv
import json
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from filelock import FileLock
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.plugins.hparams import metadata

import ecg2ecg
from ecg2ecg.study import cohort as cohort_module
from ecg2ecg.training import fitting

WIENER = "model=wiener_direct"
CHANNELS = ["I", "II", "V1", "BIPOA", "BIPOVD", "COIL1"]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for seed, name in enumerate(["p1_rest.hea", "p2_rest.csv"]):
        ecg2ecg.write(ecg2ecg.simulate(duration=30, rate=250, seed=seed).select(CHANNELS), folder / name)
    return folder


@pytest.fixture
def folder(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "Müller, a=b #1")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultats, 'x' #2"


@pytest.fixture
def fits(monkeypatch):
    """The training span of each fit that is really done."""
    spans, fit_model = [], fitting.fit_model

    def counted(recording, *arguments, **options):
        spans.append(recording)
        return fit_model(recording, *arguments, **options)

    monkeypatch.setattr(fitting, "fit_model", counted)
    return spans


def rows(out):
    with (out / "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(out, *names):
    return [tuple(row[name] for name in names) if names[1:] else row[names[0]] for row in rows(out)]


def test_a_key_that_a_model_lacks_neither_fails_nor_repeats_the_fit(run, folder, out, fits):
    grid = "model=wiener_indirect,tdnn_indirect", "model.k=2,4", "model.hidden=2,3", "model.iterations=2"
    result = run("sweep", folder / "p1_rest.hea", "--out", out, *grid)
    assert result.status == 0
    assert column(out, "model", "model.k", "model.hidden", "status") == [
        *(("wiener_indirect", k, "", "ok") for k in "24"),
        *(("tdnn_indirect", k, hidden, "ok") for k in "24" for hidden in "23"),
    ]
    assert len(fits) == 6
    assert "nonlinear − linear" in result.out and "too few" in result.out
    assert "Heat maps" in (out / "report.html").read_text(encoding="utf-8")

    boards = []
    for file in out.rglob("events.out.tfevents*"):
        values = {v.tag: v for event in LegacyEventFileLoader(str(file)).Load() for v in event.summary.value}
        content = values[metadata.SESSION_START_INFO_TAG].metadata.plugin_data.content
        settings = metadata.parse_session_start_info_plugin_data(content).hparams
        boards.append((settings["model.k"].number_value, values["correlation"].simple_value))
    expected = np.array(column(out, "model.k", "correlation"), dtype=float)
    np.testing.assert_allclose(sorted(boards), sorted(expected.tolist()), rtol=1e-6)


@pytest.mark.usefixtures("unrendered")
def test_a_row_holds_what_the_python_api_gives_and_how_it_was_made(run, folder, out):
    split = "split=seconds", "split.train=20", "split.gap_s=1"
    assert run("sweep", folder / "p1_rest", "--out", out, WIENER, "model.k=3", "seed=7", *split).status == 0
    recording = ecg2ecg.read(folder / "p1_rest.hea")
    model = ecg2ecg.fit(recording.crop(stop=20), model="wiener_direct", k=3)
    (row,) = rows(out)
    assert float(row["validation"]) == pytest.approx(model.correlation, abs=1e-5)
    expected = ecg2ecg.evaluate(model, recording.crop(start=21)).correlation
    assert float(row["correlation"]) == pytest.approx(expected, abs=1e-5)
    assert (row["recording"], row["patient"], row["seed"]) == ("p1_rest", "p1", "7")
    assert row["version"] == ecg2ecg.__version__ and float(row["fit_s"]) > 0
    assert json.loads(row["config"])["model"]["k"] == 3
    assert not (out / ".staging").exists()


def test_only_what_is_new_or_changed_is_fitted_again(run, folder, out, fits, monkeypatch):
    monkeypatch.setattr("ecg2ecg.report.sweep.write_sweep_report", lambda *_, **__: [])
    opened, open_recording = [], cohort_module.open_recording
    monkeypatch.setattr(
        cohort_module,
        "open_recording",
        lambda path, **hints: opened.append(path) or open_recording(path, **hints),
    )

    def new_fits(*settings):
        fits.clear()
        assert run("sweep", folder, "--out", out, WIENER, *settings).status == 0
        return len(fits)

    assert new_fits("model.k=2,4") == 4
    assert len(opened) == 2
    before = rows(out)
    assert new_fits("model.k=2,4") == 0
    assert rows(out) == before
    assert new_fits() == 0  # 4 is the default.
    assert new_fits("split.train=0.7") == 2

    signals = folder / "p1_rest.dat"
    samples = np.fromfile(signals, np.uint8)
    signals.write_bytes(np.roll(samples, len(samples) // 3).tobytes())
    assert new_fits() == 1
    assert rows(out)[0]["correlation"] != before[1]["correlation"]

    (out / "jobs" / f"{rows(out)[1]['job']}.json").write_text('{"status": "o')
    assert new_fits() == 1


def test_a_killed_sweep_goes_on_where_it_stopped(run, folder, out, fits, monkeypatch):
    monkeypatch.setattr("ecg2ecg.report.sweep.write_sweep_report", lambda *_, **__: [])
    arguments = ["sweep", str(folder), "--out", str(out), WIENER, "model.k=range(1,4)"]
    command = [sys.executable, "-c", "from ecg2ecg.cli import process; process()", *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(out.glob("jobs/*.json")):
            time.sleep(0.02)
        process.kill()
    finished = len(list(out.glob("jobs/*.json")))
    assert finished
    assert run(*arguments).status == 0
    assert len(fits) == 6 - finished
    assert column(out, "status") == ["ok"] * 6


@pytest.mark.usefixtures("unrendered")
def test_broken_files_are_rows_and_the_rest_go_on(run, folder, out):
    (folder / "cut.hea").write_text((folder / "p1_rest.hea").read_text().replace("p1_rest", "cut"))
    (folder / "empty.edf").touch()
    (folder / "=noise.csv").write_bytes(bytes(range(256)))
    (folder / "patients.csv").write_text("name,age\nx,3\n")
    result = run("sweep", folder, "--out", out, WIENER)
    assert result.status == 1
    failed = {"'=noise": "failed", "cut": "failed", "empty": "failed"}
    assert dict(column(out, "recording", "status")) == failed | {"p1_rest": "ok", "p2_rest": "ok"}
    assert "is empty" in dict(column(out, "recording", "cause"))["empty"]
    assert "3 failed" in result.out and "patients.csv is no recording" in result.err


@pytest.mark.usefixtures("unrendered")
def test_a_fit_that_failed_is_tried_again(run, folder, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "fit_model", lambda *_, **__: 1 / 0)
        result = run("sweep", folder, "--out", out, WIENER)
    assert result.status == 2 and "No fit succeeded" in result.err
    assert column(out, "cause") == ["ZeroDivisionError: division by zero"] * 2
    assert run("sweep", folder, "--out", out, WIENER).status == 0


def test_a_launcher_that_stops_leaves_failed_rows(run, folder, out, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert run("sweep", folder, "--out", out, WIENER, "hydra/launcher=submitit_slurm").status == 2
    assert column(out, "status") == ["failed"] * 2
    assert "srun" in column(out, "cause")[0]


@pytest.mark.parametrize(
    ("setting", "hint"),
    [
        ("model.hiden=3", "model.hidden"),
        ("k=3", "model.k"),
        ("+sead=3", "seed"),
        ("model=wiener_direct,tdnn", "tdnn_indirect"),
        ("model.k=2,x", "model.k"),
        ("model.k=2,0", "model.k"),
        ("model.k=2,", "key=a,b"),
        ("model.k=interval(1,4)", "key=a,b"),
        ("seed=${x}", "seed"),
        ("model.k", "key=a,b"),
        ("split=null", "split"),
        ("electrodes=two", "paper_2008_two"),
        ("data=simulated", "reads no file"),
        ("data.records=[p9*]", "p1_rest"),
        ("experiment=size", "sizes"),
        ("hydra/launcher=jobib", "joblib"),
        ("hydra.launcher.n_job=2", "n_job"),
    ],
)
def test_a_typo_fails_before_the_first_fit(run, folder, out, setting, hint):
    result = run("sweep", folder, "--out", out, WIENER, setting)
    assert result.status == 2
    assert hint in result.err and len(result.err.splitlines()) <= 2
    assert not out.exists()


def test_a_folder_takes_one_sweep_at_a_time(run, folder, out):
    with FileLock(out / ".lock"):
        result = run("sweep", folder, "--out", out, WIENER)
    assert result.status == 2 and "Another sweep" in result.err


def test_greedy_selection_finds_the_subsets_that_are_best_on_validation(run, folder, out, fits):
    search = "electrodes=subsets,greedy", "electrodes.size=1,2"
    assert run("sweep", folder / "p1_rest.hea", "--out", out, WIENER, *search).status == 0
    scores = {"subsets": {}, "greedy": {}}
    for kind, inputs, validation in column(out, "electrodes", "inputs", "validation"):
        scores[kind][frozenset(inputs.split(", "))] = float(validation)
    subsets = scores["subsets"]
    assert sorted(map(len, subsets)) == [1, 1, 1, 2, 2, 2]
    one = max((names for names in subsets if len(names) == 1), key=subsets.get)
    two = max((names for names in subsets if names > one), key=subsets.get)
    assert list(scores["greedy"]) == [one, two]
    assert {span.stop for span in fits} == {18}
    assert "Electrode subsets" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("unrendered")
def test_a_manifest_maps_channels_and_a_lacking_electrode_is_skipped(run, folder, out):
    recording = ecg2ecg.read(folder / "p1_rest.hea")
    ecg2ecg.write(replace(recording, names=[*CHANNELS[:4], "RV d", "COIL1"]), folder / "other.hea")
    dead = recording.signals * [[name != "BIPOA"] for name in CHANNELS]
    ecg2ecg.write(replace(recording, signals=dead), folder / "dead.hea")
    (folder / "cohort.csv").write_text(
        "recording,patient,channel BIPOVD\np1_rest.hea,<i>A,\nother.hea,@B,RV d\nother.hea,C,\ndead.hea,D,\n"
    )
    assert run("sweep", folder / "cohort.csv", "--out", out, WIENER, "electrodes=paper_2009").status == 0
    assert column(out, "patient", "status", "cause") == [
        ("<i>A", "ok", ""),
        ("'@B", "ok", ""),
        ("C", "skipped", "It lacks BIPOVD."),
        ("D", "skipped", "It has no usable signal in BIPOA."),
    ]
    assert float(rows(out)[0]["correlation"]) == pytest.approx(float(rows(out)[1]["correlation"]), abs=1e-4)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;A" in page and "<i>" not in page and ">@B<" in page


@pytest.mark.usefixtures("unrendered")
def test_rate_unit_inputs_and_targets_are_ordinary_options(run, folder, out):
    signals = 1000 * ecg2ecg.read(folder / "p1_rest.hea").signals
    np.savetxt(folder / "bare.csv", signals.T, "%.2f", ",", header=",".join(CHANNELS), comments="")
    options = "--out", out, WIENER, "--inputs", "I,BIPOVD", "--targets", "V1"
    assert run("sweep", folder / "p1_rest.hea", *options).status == 0
    (stated,) = rows(out)
    assert "--rate" in run("sweep", folder / "bare.csv", *options).err
    assert run("sweep", folder / "bare.csv", *options, "--rate", 250, "--unit", "uV").status == 0
    assert column(out, "inputs", "evidence") == [("I, BIPOVD", "surface proxy")]
    assert float(rows(out)[0]["rmse_uv"]) == pytest.approx(float(stated["rmse_uv"]), rel=1e-3)
