import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.io import read


@pytest.fixture
def path(tmp_path):
    edfio.Edf(
        [edfio.EdfSignal(np.arange(1000.0), 500, label="II", physical_dimension="uV")],
        patient=edfio.Patient(code="MRN31415", name="Jane_Doe"),
        annotations=[edfio.EdfAnnotation(1.5, None, "Jane coughs")],
    ).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


@pytest.mark.parametrize("name", ["b.csv", "b.hea", "b.edf"])
def test_a_span_is_converted_without_the_patient(run, path, name):
    out = path.parent / "out" / name
    result = run("convert", path, "--out", out, "--start", 1)
    assert result.status == 0
    assert "annotations" in result.err.lower()
    assert read(out).start == 1
    assert_allclose(read(out)["II"], np.arange(500, 1000) / 1000, atol=1e-4)
    written = b"".join(file.read_bytes() for file in out.parent.iterdir())
    assert b"Jane" not in written and b"MRN" not in written


def test_the_source_is_not_overwritten(run, path):
    result = run("convert", path, "--out", path)
    assert result.status == 2
    assert "recording itself" in result.err


def test_the_signal_file_of_the_source_is_not_overwritten(run, tmp_path):
    (tmp_path / "a.hea").write_text("a 1 500 2\nb.dat 16\n")
    (tmp_path / "b.dat").write_bytes(b"1234")
    assert run("convert", tmp_path / "a.hea", "--out", tmp_path / "b.hea").status == 2
    assert (tmp_path / "b.dat").read_bytes() == b"1234"


def test_a_bare_table_takes_names_and_its_doubts_are_told(run, tmp_path):
    one, two = 1000 * np.random.default_rng(0).normal(size=(2, 100))
    np.savetxt(tmp_path / "a.txt", np.transpose([one, two, one - two]))
    arguments = [tmp_path / "a.txt", "--rate", 500, "--names", "I, II, III"]
    result = run("convert", *arguments, "--out", tmp_path / "b.csv")
    assert "--unit uV" in result.err and "limb leads" in result.err
    assert_allclose(read(tmp_path / "b.csv")["II"], two, atol=1e-6)
    assert run("inspect", *arguments).err == result.err
