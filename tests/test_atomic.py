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
