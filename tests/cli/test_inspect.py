import json
import shlex

import numpy as np
import pytest

from ecg2ecg.io import write
from ecg2ecg.recording import Recording


@pytest.fixture
def path(tmp_path):
    signals = np.random.default_rng(0).normal(size=(4, 1000)) * [[1], [1], [0], [np.nan]]
    write(Recording(signals, ["II", "RV $^$ d", "CS", "HIS"], 500), tmp_path / "my study.csv")
    return tmp_path / "my study.csv"


def test_json(run, path):
    summary = json.loads(run("inspect", path, "--json").out, parse_constant=pytest.fail)
    assert (summary["rate"], summary["duration"]) == (500, 2)
    assert [(channel["name"], channel["problems"]) for channel in summary["channels"]] == [
        ("II", []),
        ("RV $^$ d", []),
        ("CS", ["flat"]),
        ("HIS", ["flat", "gaps"]),
    ]


def test_the_suggested_command_survives_a_shell(run, path):
    words = shlex.split(run("inspect", path).out.splitlines()[-1])
    assert words == ["ecg2ecg", "fit", str(path), "--out", "model", "--inputs", "RV $^$ d", "--targets", "II"]


def test_plot(run, path):
    assert run("inspect", path, "--plot", path.with_suffix(".png")).status == 0
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert run("inspect", path, "--plot", path.with_suffix(".doc")).status == 2


def test_a_wrong_unit_is_a_warning(run, path):
    result = run("inspect", path, "--unit", "V")
    assert result.status == 0
    assert "unit may be wrong" in result.err


def test_a_name_with_a_comma_is_quoted_in_the_suggested_command(run, tmp_path):
    signals = np.random.default_rng(0).normal(size=(3, 1000))
    write(Recording(signals, ["II", "CS 1,2", "RV"], 500), tmp_path / "a.csv")
    assert '"CS 1,2",RV' in shlex.split(run("inspect", tmp_path / "a.csv").out.splitlines()[-1])
