import runpy
import shutil
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg.io.contents import Hints
from ecg2ecg.leads import LEADS
from ecg2ecg.settings import choices
from ecg2ecg.study.results import read_results
from ecg2ecg.study.space.grid import Grid

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", choices("experiment"))
def test_an_experiment_is_a_valid_grid(name):
    assert len(Grid([f"experiment={name}"]).configurations()) > (name != "small")


@pytest.mark.parametrize(("name", "count"), [("subsets", 14), ("training_length", 14), ("sizes", 4)])
def test_an_experiment_keeps_to_its_records_in_a_full_download(name, count, tmp_path, monkeypatch):
    monkeypatch.setenv("ECG2ECG_DATA", str(tmp_path))
    for patient, place in product(range(1, 9), ["afw", "ivc", "svc", "tva"]):
        ecg2ecg.write(
            ecg2ecg.Recording([range(50)], ["I"], 100), tmp_path / f"iafdb/iaf{patient}_{place}.hea"
        )
    own, wider = (Grid([f"experiment={name}", *more]).configurations()[0] for more in ([], ["data=iafdb"]))
    found = {member.name for member in own.data.members([], Hints())}
    assert len(found) == count and found <= {
        *runpy.run_path(ROOT / "experiments/records.py")["NAMES"]["iafdb"]
    }
    assert len(wider.data.members([], Hints())) == 32


def test_the_leipzig_study_runs_on_simulated_records_in_its_layout(tmp_path, monkeypatch):
    layouts = {"x001": ["RVA12", "CS12", "ABL12"], "x100": ["CS12", "RVA12", "ART"]}
    for seed, (name, channels) in enumerate(layouts.items()):
        recording = ecg2ecg.simulate(duration=30, rate=977, seed=seed).select(
            [*LEADS, "BIPOVD", "BIPOA", "COIL1"]
        )
        labels = np.resize(["N", "X", "b"], len(recording.annotations))
        notes = [(note.time, str(label)) for note, label in zip(recording.annotations, labels, strict=True)]
        recording = replace(recording, names=[*LEADS, *channels], annotations=notes)
        ecg2ecg.write(recording, tmp_path / "leipzig" / f"{name}.hea")
    shutil.copy(ROOT / "experiments/leipzig/results.md", tmp_path)
    monkeypatch.setenv("ECG2ECG_DATA", str(tmp_path))
    monkeypatch.syspath_prepend(ROOT)
    quick = ["model=tdnn_indirect,wiener_indirect", "model.hidden=3", "model.iterations=3"]
    monkeypatch.setattr("sys.argv", ["run.py", *quick])
    with pytest.warns(ecg2ecg.InputWarning, match="model.steps"):
        runpy.run_path(str(ROOT / "experiments/leipzig/run.py"))["main"](tmp_path)
    rows = read_results(tmp_path / "runs")
    assert list(rows.status) == ["ok"] * 4
    assert dict(rows[["patient", "inputs"]].values) == {"x001": "RVA12, CS12, ABL12", "x100": "CS12, RVA12"}
    assert "**Simulated evidence**, 2 patients" in (tmp_path / "results.md").read_text(encoding="utf-8")
