"""`logger=wandb` and `logger=mlflow`, which stay on this machine."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import pytest

import ecg2ecg

QUICK = ["model.steps=30", "model.blocks=1", "model.members=2", "augment=none"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, early):
    monkeypatch.chdir(tmp_path)
    ecg2ecg.write(early, "Jane_Doe.hea")


def command(extra, *arguments):
    """Run the command in a process of its own, as these libraries keep state and start services."""
    if not find_spec(extra):
        pytest.skip(f"needs the extra {extra}")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("WANDB", "MLFLOW"))
    }
    environment |= {"PYTHONPATH": str(Path(__file__).parents[2]), "HOME": str(Path("home").resolve())}
    code = "import sys, ecg2ecg.cli; sys.exit(ecg2ecg.cli.main())"
    words = [
        sys.executable,
        "-c",
        code,
        *arguments,
        "Jane_Doe.hea",
        "--out",
        "out",
        f"logger={extra}",
        *QUICK,
    ]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_each_fit_of_a_sweep_is_an_offline_run_of_wandb():
    command("wandb", "sweep", "model.hidden=3,4")
    runs = [path.read_bytes() for path in Path("out/logs").glob("*/wandb/offline-run-*/*.wandb")]
    assert sorted((b'"hidden":3' in run, b'"hidden":4' in run) for run in runs) == [
        (False, True),
        (True, False),
    ]
    assert all(b"val_r" in run for run in runs)


def test_a_run_of_wandb_lies_in_the_fits_folder_and_names_no_recording():
    command("wandb", "fit", "model.hidden=3")
    [run] = Path("out/wandb").glob("offline-run-*/*.wandb")
    assert b"val_r" in run.read_bytes()
    assert not [path for path in Path("out").rglob("*") if path.is_file() and b"Jane" in path.read_bytes()]


def test_each_fit_of_a_sweep_is_a_run_of_mlflow():
    command("mlflow", "sweep", "model.hidden=3,4")
    with closing(sqlite3.connect("mlflow.db")) as database:
        runs = database.execute(
            "SELECT params.value, status FROM runs JOIN params USING (run_uuid)"
            " JOIN latest_metrics USING (run_uuid)"
            " WHERE params.key = 'model/hidden' AND latest_metrics.key = 'val_r'"
        ).fetchall()
    assert sorted(runs) == [("3", "FINISHED"), ("4", "FINISHED")]
    assert b"Jane" not in Path("mlflow.db").read_bytes()


@pytest.mark.parametrize("extra", ["wandb", "mlflow"])
def test_a_missing_extra_names_its_install_command(run, monkeypatch, extra):
    monkeypatch.setitem(sys.modules, extra, None)
    result = run("fit", "Jane_Doe.hea", "--out", "out", f"logger={extra}", *QUICK)
    assert result.status == 2 and f"pip install 'ecg2ecg[{extra}]'" in result.err
