"""No command replaces a file that it did not write, unless the user named that file."""

import shutil
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecg2ecg
from ecg2ecg import InputError
from ecg2ecg.atomic import check_side_file
from ecg2ecg.io import check_output_folder

STORED = Path(__file__).parents[1] / "stored" / "1"
PLAIN = ecg2ecg.Recording(np.sin(np.arange(60_000) / 9)[None], ["RV"], 500)
LABELLED = replace(PLAIN, annotations=[(1.0, "N")])


@pytest.mark.parametrize(("out", "side"), [("x.hea", "x.dat"), ("x.hea", "x.atr"), ("x.csv", "x.simulated")])
@pytest.mark.parametrize("recording", [PLAIN, replace(LABELLED, simulated=True)])
def test_a_strangers_file_beside_the_named_one_is_kept(tmp_path, out, side, recording):
    (tmp_path / side).write_text("mine")
    with pytest.raises(InputError, match=f"{side} would be replaced"):
        ecg2ecg.write(recording, tmp_path / out)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {side: "mine"}


def test_our_own_record_is_replaced_until_someone_edits_its_labels(tmp_path):
    for recording in (LABELLED, replace(PLAIN, annotations=[(2.0, "V")]), PLAIN, LABELLED):
        ecg2ecg.write(recording, tmp_path / "x.hea")
        assert ecg2ecg.read(tmp_path / "x.hea").annotations == recording.annotations
    ecg2ecg.write(replace(PLAIN, annotations=[(1.0, "V")]), tmp_path / "corrected.hea")
    shutil.copy(tmp_path / "corrected.atr", tmp_path / "x.atr")
    with pytest.raises(InputError, match=r"x\.atr would be replaced"):
        ecg2ecg.write(LABELLED, tmp_path / "x.hea")


def test_a_side_file_is_known_by_its_beginning(tmp_path):
    path = tmp_path / "x.beats.csv"
    path.write_text("time,novelty\n", encoding="utf-8-sig")
    check_side_file(path, "^time.novelty")
    path.write_text("time,label\n")
    with pytest.raises(InputError, match="did not write it"):
        check_side_file(path, "^time.novelty")


@pytest.mark.parametrize(
    ("command", "name"), [("fit", "config.yaml"), ("sweep", "results.csv"), ("evaluate", "metrics.json")]
)
def test_a_folder_with_the_users_file_of_an_outputs_name_is_refused(tmp_path, command, name):
    (tmp_path / "notes.txt").write_text("mine")
    check_output_folder(tmp_path, command)
    (tmp_path / name).write_text("recording,patient\n")
    with pytest.raises(InputError, match=f"{name} would be replaced"):
        check_output_folder(tmp_path, command)


@pytest.mark.parametrize("writer", ["fit", "sweep"])
def test_a_folder_of_results_belongs_to_the_command_that_wrote_it(tmp_path, writer):
    folder = shutil.copytree(STORED / writer, tmp_path / "out")
    (folder / "report.html").write_text("")
    check_output_folder(folder, writer)
    for other in {"fit", "sweep", "evaluate", "review", "demo"} - {writer}:
        with pytest.raises(InputError, match=f"results of `{writer}`"):
            check_output_folder(folder, other)


def test_a_file_that_is_being_read_is_not_replaced_even_if_it_is_ours():
    with pytest.raises(InputError, match="is an input"):
        check_output_folder(STORED / "sweep", "sweep", reading=[STORED / "sweep" / "results.csv"])


@pytest.mark.parametrize("name", ["y.csv", "y.hea", "y.edf", "y.dcm"])
def test_a_full_disk_is_reported_with_the_place(tmp_path, run, name):
    resource = pytest.importorskip("resource")
    ecg2ecg.write(replace(PLAIN, names=["II"]).crop(stop=30), tmp_path / "x.hea")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        result = run("convert", tmp_path / "x.hea", "--out", tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.status == 2
    assert f"Cannot write {tmp_path / name}" in result.err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x.dat", "x.hea"]


@pytest.mark.parametrize("label", ["novel", "V"])
def test_flags_without_a_checksum_are_replaced_but_not_someones_labels(tmp_path, label):
    ecg = ecg2ecg.Recording([[0.0, 1.0] * 200], ["I"], 100, annotations=[(1.0, label)], synthesized=True)
    ecg2ecg.write(ecg, path := tmp_path / "x.hea")
    path.write_text(path.read_text().partition("# CRC-32")[0])  # as the first release wrote it
    with pytest.raises(InputError, match=r"x\.atr would be replaced") if label == "V" else nullcontext():
        ecg2ecg.write(ecg.take(0, 50), path)
    assert path.with_suffix(".atr").exists() == (label == "V")
