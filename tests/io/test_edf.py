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
        (lambda raw: raw[:1030], "no whole data record"),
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


def patched(path, offset, field):
    raw = path.read_bytes()
    path.write_bytes(raw[:offset] + field + raw[offset + len(field) :])
    return path


# With three signals, the physical maxima begin at byte 592 and the digital ones at 640.
@pytest.mark.parametrize(
    ("offset", "field"),
    [
        (592, b"1100,00"),
        (592, b"1100\0xyz"),
        (640, b"32767.0"),
        (244, b"1,0"),
        (252, b"3\0\0\0"),
        (1, bytes(7)),
    ],
)
def test_a_sloppy_number_in_the_header_is_read(path, offset, field):
    assert_allclose(read(patched(path, offset, field))["II"], np.arange(12) / 10, atol=1e-4)


@pytest.mark.parametrize(("offset", "field"), [(592, b"0   "), (640, b"-32768")])
def test_a_channel_without_a_range_is_left_out(path, offset, field):
    with pytest.warns(InputWarning, match="left out: 1"):
        recording = read(patched(path, offset, field))
    assert (recording.names, recording.rate) == (("ABP",), 2)
    assert_allclose(recording["ABP"], np.arange(6), atol=1e-4)


@pytest.mark.parametrize("stated", [b"0", b"2", b"99999999"])
def test_the_records_that_are_present_are_read_whatever_their_stated_count(path, stated):
    with pytest.warns(InputWarning, match="The 3 present are read"):
        assert read(patched(path, 236, stated)).samples == 12
