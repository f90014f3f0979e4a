"""`logger=wandb` and `logger=mlflow`, which stay on this machine."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pytest

import ecg2ecg

pytestmark = pytest.mark.slow
QUICK = ["model.steps=30", "model.blocks=1", "model.members=2", "augment=none"]
SWEEP = ["sweep", "--out", "study", "model.hidden=3,4"]
FIT = ["fit", "--out", "run", "model.hidden=3"]
PROGRAM = """
import json, sys, ecg2ecg.cli
for words in json.load(sys.stdin):
    sys.argv[1:] = words
    assert ecg2ecg.cli.process() == 0
"""


def run_apart(extra, folder, recording, *commands):
    """Run the commands in a process of their own, as these libraries keep state and start services."""
    if not find_spec(extra):
        pytest.skip(f"needs the extra {extra}")
    ecg2ecg.write(recording, folder / "Jane_Doe.hea")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("WANDB", "MLFLOW"))
    }
    environment |= {"PYTHONPATH": str(Path(__file__).parents[2]), "HOME": str(folder / "home")}
    words = json.dumps([[*command, "Jane_Doe.hea", f"logger={extra}", *QUICK] for command in commands])
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        input=words,
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def with_wandb(tmp_path_factory, early):
    """The working folder of a fit and a sweep. They share a process, as its imports take most of the time."""
    run_apart("wandb", folder := tmp_path_factory.mktemp("wandb"), early, FIT, SWEEP)
    return folder


def test_each_fit_of_a_sweep_is_an_offline_run_of_wandb(with_wandb):
    runs = [path.read_bytes() for path in with_wandb.glob("study/logs/*/wandb/offline-run-*/*.wandb")]
    assert sorted((b'"hidden":3' in run, b'"hidden":4' in run) for run in runs) == [
        (False, True),
        (True, False),
    ]
    assert all(b"val_r" in run for run in runs)


def test_a_run_of_wandb_lies_in_the_fits_folder_and_names_no_recording(with_wandb):
    [run] = with_wandb.glob("run/wandb/offline-run-*/*.wandb")
    assert b"val_r" in run.read_bytes()
    assert not [
        path for path in with_wandb.glob("run/**/*") if path.is_file() and b"Jane" in path.read_bytes()
    ]


def test_each_fit_of_a_sweep_is_a_run_of_mlflow(tmp_path, early):
    run_apart("mlflow", tmp_path, early, SWEEP)
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        runs = database.execute(
            "SELECT params.value, status FROM runs JOIN params USING (run_uuid)"
            " JOIN latest_metrics USING (run_uuid)"
            " WHERE params.key = 'model/hidden' AND latest_metrics.key = 'val_r'"
        ).fetchall()
    assert sorted(runs) == [("3", "FINISHED"), ("4", "FINISHED")]
    assert b"Jane" not in (tmp_path / "mlflow.db").read_bytes()


@pytest.mark.parametrize("extra", ["wandb", "mlflow"])
def test_a_missing_extra_names_its_install_command(run, tmp_path, early, monkeypatch, extra):
    monkeypatch.chdir(tmp_path)
    ecg2ecg.write(early, "Jane_Doe.hea")
    monkeypatch.setitem(sys.modules, extra, None)
    result = run("fit", "Jane_Doe.hea", "--out", "out", f"logger={extra}", *QUICK)
    assert result.status == 2 and f"pip install 'ecg2ecg[{extra}]'" in result.err
