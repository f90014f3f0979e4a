import subprocess
import sys

import numpy as np
import pytest

from ecg2ecg.errors import InputError
from ecg2ecg.io import find_recordings, read, recording_files, write
from ecg2ecg.recording import Annotation, Recording

RECORDING = Recording(
    np.sin(np.arange(60).reshape(2, 30)), ["I", "RV"], 25, annotations=[Annotation(0.4, "VS")]
)


@pytest.mark.parametrize("system", ["cardiolab", "labsystem", "carto", "workmate"])
def test_a_damaged_export_gives_a_recording_or_our_error(export, damage, system):
    damage(export(system)[0])


@pytest.mark.parametrize("suffix", [".csv", ".hea", ".edf", ".bdf"])
def test_a_damaged_file_of_ours_gives_a_recording_or_our_error(tmp_path, damage, suffix):
    write(RECORDING, tmp_path / f"a{suffix}")
    damage(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", [".npy", ".npz"])
def test_a_damaged_array_gives_a_recording_or_our_error(tmp_path, damage, suffix):
    (np.save if suffix == ".npy" else np.savez)(tmp_path / f"a{suffix}", RECORDING.signals)
    damage(tmp_path / f"a{suffix}", rate=25)


def test_one_path_is_found_for_each_recording(tmp_path, export):
    expected = [export(system)[0] for system in ("cardiolab", "labsystem", "carto", "workmate")]
    for name in ("x.csv", "x.hea", "x.edf", "sub/part.hea", ".hidden/x.csv", "x.beats.csv"):
        write(RECORDING, tmp_path / name)
    (tmp_path / "sub/whole.hea").write_text("whole/1 2 25 30\npart 30\n")
    (tmp_path / "README.md").write_text("# Study 3\n\n1. Read\n2019\n")
    (tmp_path / "RECORDS").write_text("\n".join(map(str, range(100, 150))))
    (tmp_path / "x.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0")
    expected += [tmp_path / name for name in ("x.csv", "x.hea", "x.edf", "sub/whole.hea")]
    assert find_recordings(tmp_path) == sorted(expected)
    assert [file.name for file in recording_files(tmp_path / "x")] == ["x.hea", "x.dat", "x.atr"]


def test_the_public_folders_hold_as_many_recordings_as_they_should(data):
    for name, suffix in [("iafdb", "hea"), ("ludb", "hea"), ("ptbdb", "hea"), ("digitized", "csv")]:
        assert find_recordings(data / name) == sorted((data / name).rglob(f"*.{suffix}"))


def test_what_is_not_a_recording_is_named(tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes(range(256)))
    for name, message in [("a.bin", "format is unknown"), ("b.csv", "no file"), ("", "is a folder")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_csv_needs_no_heavy_library(tmp_path):
    write(RECORDING, tmp_path / "a.csv")
    code = "import sys, ecg2ecg.io; ecg2ecg.io.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.csv"], text=True).split()
    assert not {"torch", "wfdb", "pandas", "edfio", "scipy", "pydicom", "h5py", "openpyxl"} & set(loaded)


@pytest.mark.parametrize(
    ("library", "extra", "start"),
    [
        ("pydicom", "dicom", bytes(128) + b"DICM"),
        ("h5py", "matlab", b"MATLAB 7.3".ljust(124) + b"\0\2IM"),
        ("openpyxl", "xlsx", b"PK\3\4"),
    ],
    ids=["dicom", "matlab", "xlsx"],
)
def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch, library, extra, start):
    monkeypatch.setitem(sys.modules, library, None)
    (path := tmp_path / f"a.{extra}").write_bytes(start)
    with pytest.raises(InputError, match=rf"pip install 'ecg2ecg\[{extra}\]'"):
        read(path)
