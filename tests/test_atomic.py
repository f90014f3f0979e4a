import shutil
import subprocess
import sys

import pytest

from ecg2ecg import InputError
from ecg2ecg.atomic import staged_file, staged_folder


@pytest.mark.parametrize("name", ["x.hea", "x.dat"])
def test_a_file_that_is_held_open_leaves_its_whole_set_as_it_was(tmp_path, hold, name):
    def write(text):
        with staged_folder(tmp_path) as stage:
            for part in ("x.hea", "x.dat"):
                (stage / part).write_text(text)

    write("old")
    hold.add(name)
    with pytest.raises(InputError, match=f"{name}.*Close it"):
        write("new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"x.hea": "old", "x.dat": "old"}


def test_files_are_staged_under_the_permissions_of_any_new_folder(tmp_path):
    (tmp_path / "usual").mkdir()
    with staged_file(tmp_path / "x") as staged:
        assert staged.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_folder_that_vanishes_is_an_error_even_if_a_writer_makes_it_again(tmp_path):
    with (
        pytest.raises(InputError, match="out was moved or emptied"),
        staged_folder(tmp_path / "out") as stage,
    ):
        (stage / "log").write_text("lost")
        shutil.rmtree(tmp_path / "out")
        with staged_file(stage / "model") as staged:
            staged.write_text("kept")


def test_a_folder_that_vanishes_before_its_file_is_opened_is_named(tmp_path):
    with pytest.raises(InputError, match="out was moved"), staged_file(tmp_path / "out" / "x") as staged:
        shutil.rmtree(tmp_path / "out")
        staged.write_text("")


_WAITING_WRITER = """
import pathlib, sys
from ecg2ecg.atomic import staged_file
with staged_file(pathlib.Path(sys.argv[1])) as staged:
    staged.write_text("signal")
    print(flush=True)
    input()
"""


def test_the_next_write_clears_what_a_killed_command_left_but_not_a_running_one(tmp_path):
    def write_and_list():
        with staged_file(tmp_path / "next.txt") as staged:
            staged.write_text("")
        return sorted(file.name for file in tmp_path.rglob("*"))

    command = [sys.executable, "-c", _WAITING_WRITER, tmp_path / "x.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert "x.csv" in write_and_list()
        writer.kill()
    assert write_and_list() == ["next.txt"]


def test_a_stage_within_a_stage_leaves_the_outer_one_alone(tmp_path):
    with staged_folder(tmp_path) as stage:
        (stage / "log").write_text("")
        with staged_file(tmp_path / "checkpoint") as staged:
            staged.write_text("")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["checkpoint", "log"]
