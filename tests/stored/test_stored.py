"""Files of each format version, made from the simulated patient. Never rewrite them: add a folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from stored_network import Stored

import ecg2ecg
from ecg2ecg.study.results import read_results

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore:This model's verdict is poor", "ignore:The model is for an implant")
@pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/*.safetensors")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_stored_model_gives_the_ecg_band_and_beats_that_it_gave(path):
    expected, model = np.load(path.with_name("expected.npz")), ecg2ecg.load(path, trust=[Stored])
    with expected:
        ecg = model.synthesize(ecg2ecg.Recording(expected["egm"], model.inputs, 500), interval=True)
        # The stored ECGs have the full correction from their first sample on, where it now fades in
        # over 0.3 s. The band smooths that a little further.
        faded = ecg.time[::10] < (0.4 if model.synthesizer.pipeline.correction else 0)
        np.testing.assert_allclose(ecg.signals[:, ::10][:, ~faded], expected[path.stem][:, ~faded], atol=2e-3)
        stored = expected[f"{path.stem}_beats"]
    # Rows that mark a doubt may be added.
    kept = [beat for beat in ecg.beats if beat.reason != "undrawn" or beat.time in stored[:, 0]]
    rows = np.array([(beat.time, beat.novelty, beat.expected_r) for beat in kept], dtype=float)
    np.testing.assert_allclose(rows[:, : stored.shape[1]], stored, atol=0.02)


def test_a_stored_fit_is_reported(run, tmp_path):
    folder = shutil.copytree(HERE / "1" / "fit", tmp_path / "fit")
    assert run("report", folder).status == 0
    correlation = json.loads((folder / "metrics.json").read_text())["correlation"]
    assert f"{correlation:.2f}" in (folder / "report.html").read_text()


def test_a_stored_sweep_is_read_and_reported(run, tmp_path):
    folder = shutil.copytree(HERE / "1" / "sweep", tmp_path / "sweep")
    assert read_results(folder).status.tolist() == ["ok", "ok"]
    assert run("report", folder).status == 0


def test_report_does_not_replace_a_page_of_the_users(run, tmp_path):
    folder = shutil.copytree(HERE / "1" / "sweep", tmp_path / "sweep")
    (folder / "report.html").write_text("<title>mine</title>")
    assert run("report", folder).status == 2 and "mine" in (folder / "report.html").read_text()


def test_an_older_network_keeps_its_ecg_if_it_has_a_window_that_means_something_else(monkeypatch):
    path = HERE / "2" / "own_network.safetensors"
    monkeypatch.setattr(Stored, "window", 17, raising=False)
    test_a_stored_model_gives_the_ecg_band_and_beats_that_it_gave(path)
