"""The command that a summary prints for a matched comparison is run as printed."""

import shlex
import sys

import pytest

import ecg2ecg
from ecg2ecg.study.results import read_results
from ecg2ecg.study.summary import summarize

NETWORK = """
from torch import nn

class Net(nn.Sequential):
    past, ahead = 5, 5

    def __init__(self, inputs, outputs):
        super().__init__(nn.Conv1d(inputs, 4, 11, padding=5), nn.Tanh(), nn.Conv1d(4, outputs, 1))
"""


@pytest.mark.parametrize(
    "settings",
    [
        "model=wiener_direct,tcn model.steps=2 model.hidden=4 model.members=2",
        "model=wiener_direct,tdnn_indirect model.k=3 model.hidden=2 model.iterations=1",
        "model=wiener_direct,matched_nets.Net model.steps=2 model.members=2",
    ],
    ids=["tcn", "tdnn", "own"],
)
def test_the_matched_command_answers_linear_against_nonlinear(run, tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ecg2ecg.report.sweep.write_sweep_report", lambda *_, **__: [])
    monkeypatch.delitem(sys.modules, "matched_nets", raising=False)
    (tmp_path / "matched_nets.py").write_text(NETWORK)
    signals = ecg2ecg.simulate(duration=20, rate=250).select(["II", "BIPOVD"]).signals
    ecg2ecg.write(ecg2ecg.Recording(signals, ["II", "RV d"], 250), "p1.hea")
    task = "split.train=0.7", "electrodes.names=['RV d']"
    printed = run("sweep", "p1.hea", "--out", "first", *settings.split(), *task).out
    assert "nonlinear − linear" not in printed
    (command,) = (line for line in printed.splitlines() if line.startswith("ecg2ecg sweep"))
    assert run(*shlex.split(command.replace("RECORDINGS", "p1.hea"))[1:]).status == 0
    rows = read_results("matched")
    assert [one.title() for one in summarize(rows)[0].comparisons] == ["nonlinear − linear"]
    assert len(rows[["frontend", "past_ms", "ahead_ms", "test_start"]].drop_duplicates()) == 1
    assert {*rows["split.train"]} == {"0.7"} and rows.model[1] == read_results("first").model[1]
