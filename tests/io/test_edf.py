import edfio
import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import open_recording, read


@pytest.fixture
def path(tmp_path):
    """Three seconds, with a second channel at half the rate."""
    signals = [
        edfio.EdfSignal(np.arange(12.0) * 100, 4, label="ECG II", physical_dimension="uV"),
        edfio.EdfSignal(np.arange(6.0), 2, label="ABP", physical_dimension="mmHg"),
    ]
    notes = [edfio.EdfAnnotation(0.5, None, "VS"), edfio.EdfAnnotation(1, None, "Jane Doe wakes")]
    edfio.Edf(signals, annotations=notes).write(tmp_path / "no extension")
    return tmp_path / "no extension"


def test_units_rates_and_annotations(path):
    recording = read(path)
    assert (recording.names, recording.units, recording.rate) == (("II", "ABP"), ("mV", "mmHg"), 4)
    assert_allclose(recording["II"], np.arange(12) / 10, atol=1e-4)
    assert recording.annotations == ((0.5, "VS"), (1, "note"))
    assert_allclose(open_recording(path).take(5, 8)["ABP"], [2.5, 3, 3.5], atol=1e-4)


def test_a_break_between_records_stays_a_gap(path):
    path.write_bytes(path.read_bytes().replace(b"+2\x14\x14", b"+4\x14\x14"))
    with pytest.warns(InputWarning, match="discontinuous"):
        recording = read(path)
    assert_allclose(recording["II"][7:17], [0.7, *[np.nan] * 8, 0.8], atol=1e-4)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[:-10], "truncated: it has 2 data records where 3"),
        (lambda raw: raw[:300], "header is truncated"),
        (lambda raw: raw[:252] + b"9999" + raw[256:], "limit"),
        (lambda raw: raw.replace(b"+2\x14\x14", b"+1\x14\x14"), "overlap"),
    ],
)
def test_a_fault_is_named(path, damage, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize("name", ["edfPlusC.edf", "bdfPlusC.bdf"])
def test_real_files_agree_with_pyedflib(data, name):
    path = data / "formats/edf" / name
    with pyedflib.EdfReader(str(path)) as peer:
        assert_allclose(read(path).signals * 1000, [peer.readSignal(row) for row in range(11)], atol=1e-6)
