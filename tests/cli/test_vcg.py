import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ecg2ecg.io import read, write
from ecg2ecg.leads import LEADS
from ecg2ecg.simulation import simulate
from ecg2ecg.vcg import paper_layout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One ECG as `full.csv`, and as a digitizer writes it: `paper.csv` and `no_strip.csv`."""
    folder, ecg = tmp_path_factory.mktemp("vcg"), simulate(duration=10, rate=500)
    write(ecg, folder / "full.csv")
    for name, strips in (("paper", ["II"]), ("no_strip", [])):
        table = pd.DataFrame(paper_layout(ecg, strips=strips).signals.T, columns=LEADS)
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def test_simultaneous_leads_give_the_whole_signal_without_torch(folder, tmp_path):
    code = "import sys, ecg2ecg.cli; sys.exit(ecg2ecg.cli.main(sys.argv[1:]) or 'torch' in sys.modules)"
    arguments = ["vcg", folder / "full.csv", "--out", tmp_path / "vcg.csv", "--transform", "kors"]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)
    table = pd.read_csv(tmp_path / "vcg.csv")
    assert list(table) == ["time", "X", "Y", "Z"] and len(table) == 5000


def test_a_paper_layout_gives_one_beat_around_time_zero_and_a_picture(run, folder, tmp_path):
    out, plot = tmp_path / "vcg.csv", tmp_path / "loop.png"
    assert run("vcg", folder / "paper.csv", "--rate", 500, "--out", out, "--plot", plot).status == 0
    table = pd.read_csv(out)
    assert -0.4 < table.time.min() < -0.2 and 0.4 < table.time.max() < 0.8
    assert table.time[table.Y.argmax()] == pytest.approx(0, abs=0.005)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["vcg.hea", "vcg.edf"])
def test_the_beat_can_be_written_in_the_other_formats(run, folder, tmp_path, name):
    assert run("vcg", folder / "paper.csv", "--rate", 500, "--out", tmp_path / name).status == 0
    assert 0.5 < np.nanmax(read(tmp_path / name)["Y"]) < 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("no_strip.csv", [], "no rhythm strip"),
        ("paper.csv", ["--transform", "frank"], "dower, kors, pca"),
        ("paper.csv", ["--plot", "loop.docx"], ".png"),
    ],
)
def test_a_mistake_gets_a_short_message_and_no_file(run, folder, tmp_path, name, options, message):
    result = run("vcg", folder / name, "--rate", 500, "--unit", "mV", "--out", tmp_path / "x.csv", *options)
    assert result.status == 2 and message in result.err and len(result.err.splitlines()) <= 2
    assert not list(tmp_path.iterdir())


def test_the_recording_is_not_overwritten(run, folder):
    assert run("vcg", folder / "full.csv", "--out", folder / "full.csv").status == 2
