import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose
from pydicom import uid
from pydicom.data import get_testdata_file

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read, write
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Annotation, Recording


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return dataset


def group(channels, rate=500, dtype="<i2", **elements):
    """Each channel is (2 × 1.5 × digit + 10) µV, and is named by its code or else by its label."""
    digits = np.array(list(channels.values()), dtype)
    definitions = [
        item(
            ChannelLabel="Ableitung" if name[0].isdigit() else name,
            ChannelSourceSequence=[
                item(CodeValue=name if name[0].isdigit() else "73829009", CodeMeaning="Heart")
            ],
            ChannelSensitivity=2,
            ChannelSensitivityCorrectionFactor=1.5,
            ChannelBaseline=10,
            ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
        )
        for name in channels
    ]
    defaults = {
        "WaveformOriginality": "ORIGINAL",
        "NumberOfWaveformChannels": len(digits),
        "NumberOfWaveformSamples": digits.shape[1],
        "SamplingFrequency": rate,
        "ChannelDefinitionSequence": definitions,
        "WaveformBitsAllocated": 8 * digits.itemsize,
        "WaveformSampleInterpretation": {"i2": "SS", "u2": "US", "i4": "SL"}[dtype[1:]],
    }
    dataset = item(**defaults | elements)
    dataset.add_new("WaveformData", "OW", digits.T.tobytes())
    return dataset


@pytest.fixture
def saved(tmp_path):
    def saved(*groups, syntax=uid.ExplicitVRLittleEndian, kind=uid.TwelveLeadECGWaveformStorage):
        dataset = item(
            SOPClassUID=kind, SOPInstanceUID="1.2", PatientName="JANE", WaveformSequence=list(groups)
        )
        dataset.file_meta = pydicom.FileMetaDataset(item(TransferSyntaxUID=syntax))
        pydicom.dcmwrite(tmp_path / "IM0001", dataset, enforce_file_format=True)
        return tmp_path / "IM0001"

    return saved


@pytest.mark.parametrize(
    ("syntax", "dtype"),
    [
        (uid.ExplicitVRLittleEndian, "<i2"),
        (uid.ImplicitVRLittleEndian, "<u2"),
        (uid.ExplicitVRBigEndian, ">i2"),
        (uid.DeflatedExplicitVRLittleEndian, "<i4"),
    ],
)
def test_the_rhythm_has_the_values_worked_by_hand(saved, syntax, dtype):
    median = group({"2:1": [7, 7]}, WaveformOriginality="DERIVED")
    rhythm = group({"5.6.3-9-62": [0, 30, 330], "2:3": [1, 2, 3]}, dtype=dtype)
    recording = read(saved(median, rhythm, syntax=syntax))
    assert (recording.names, recording.rate) == (("aVR", "V1"), 500)
    assert_allclose(recording.signals, [[0.01, 0.1, 1], [0.013, 0.016, 0.019]])


def test_groups_keep_their_own_rates_and_starts(saved):
    surface = group({"2:2": [30, 330]}, MultiplexGroupTimeOffset=100)
    catheter = group({"CS 1-2": [0, 30]}, rate=1000, MultiplexGroupTimeOffset=102)
    recording = read(saved(surface, catheter))
    assert (recording.names, recording.rate, recording.start) == (("II", "CS 1-2"), 1000, 0)
    assert_allclose(recording.signals, [[0.1, 0.55, 1, 1], [np.nan, np.nan, 0.01, 0.1]])


def test_a_real_cardiograph_agrees_with_pydicom():
    path = get_testdata_file("waveform_ecg.dcm", download=False)
    recording = read(path)
    assert (recording.names, recording.rate, recording.annotations) == (LEADS, 1000, ())
    assert_allclose(1000 * recording.signals.T, pydicom.dcmread(path).waveform_array(0))


def test_a_fault_is_named(saved):
    with pytest.raises(InputError, match="truncated: a group has 2 samples where 4000000000"):
        read(saved(group({"2:1": [1, 2]}, NumberOfWaveformSamples=4 * 10**9)))
    with pytest.raises(InputError, match="an image, a PDF"):
        read(saved(kind=uid.EncapsulatedPDFStorage))


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_a_damaged_file_gives_a_recording_or_our_error(saved, damage, syntax):
    damage(saved(group({"2:1": [1, 2, 3], "CS": [4, 5, 6]}), syntax=syntax))


def waves(names, rate, seconds):
    signals = np.sin(2 * np.pi * 3 * np.arange(rate * seconds) / rate + np.arange(len(names))[:, None])
    return Recording(signals, names, rate, start=5, annotations=[Annotation(5.5, "novel")], synthesized=True)


BANDS = [lead + edge for edge in ("", "_low", "_high") for lead in LEADS]
WRITTEN = {
    "12-lead": (waves(LEADS, 977, 2), 977, uid.TwelveLeadECGWaveformStorage),
    "fast and long": (waves(["II"], 2000, 40), 1000, uid.GeneralECGWaveformStorage),
    "slow": (waves(["II"], 128, 2), 256, uid.TwelveLeadECGWaveformStorage),
    "with its band": (waves(BANDS, 500, 1), 500, uid.GeneralECGWaveformStorage),
    "intracardiac": (
        replace(waves(["II", "RV µ", "ABP"], 2000, 1), units=["mV", "mV", "mmHg"]),
        2000,
        uid.CardiacElectrophysiologyWaveformStorage,
    ),
}


@pytest.mark.filterwarnings("ignore:A DICOM ECG has")
@pytest.mark.parametrize("form", WRITTEN)
def test_what_is_written_is_of_the_class_that_fits_and_says_that_it_is_synthesized(tmp_path, form):
    recording, rate, kind = WRITTEN[form]
    write(recording, path := tmp_path / "a.dcm")
    dataset, again = pydicom.dcmread(path), read(path)
    assert (dataset.SOPClassUID, dataset.PatientName, dataset.PatientID) == (kind, "", "")
    assert {group.WaveformOriginality for group in dataset.WaveformSequence} == {"DERIVED"}
    assert "SYNTHESIZED" in dataset.SeriesDescription
    assert "SYNTHESIZED" in dataset.WaveformAnnotationSequence[0].UnformattedTextValue
    assert (again.names, again.units, again.rate, again.start) == (recording.names, recording.units, rate, 5)
    assert again.synthesized and again.annotations == recording.annotations
    expected = waves(again.names, rate, round(recording.duration)).signals
    assert_allclose(again.signals[:, 20:-20], expected[:, 20:-20], atol=0.002)
    assert_allclose(dataset.waveform_array(0)[:, 0], 1000 * again.signals[0])


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dciodvfy, from dicom3tools")
@pytest.mark.filterwarnings("ignore:A DICOM ECG has")
@pytest.mark.parametrize("form", WRITTEN)
def test_what_is_written_satisfies_dciodvfy(tmp_path, form):
    write(WRITTEN[form][0], tmp_path / "a.dcm")
    report = subprocess.run(
        ["dciodvfy", tmp_path / "a.dcm"], capture_output=True, text=True, errors="replace"
    )
    assert report.returncode == 0 and "Error" not in report.stderr, report.stderr


def test_a_gap_is_written_as_padding_and_a_new_rate_is_reported(tmp_path):
    write(Recording([[1, np.nan, -1]], ["II"], 500), tmp_path / "a.dcm")
    assert_allclose(read(tmp_path / "a.dcm")["II"], [1, np.nan, -1])
    assert "SYNTHESIZED" not in pydicom.dcmread(tmp_path / "a.dcm").SeriesDescription
    with pytest.warns(InputWarning, match="written at 1000 Hz"):
        write(Recording(np.ones((1, 101)), ["II"], 2000), tmp_path / "a.dcm")
    assert read(tmp_path / "a.dcm").samples == 51


@pytest.mark.parametrize("suffix", [".hea", ".edf"])
def test_the_mark_of_a_synthesis_survives_a_conversion(tmp_path, suffix):
    write(replace(waves(["II"], 500, 1), simulated=True), tmp_path / f"a{suffix}")
    assert read(tmp_path / f"a{suffix}").synthesized


def test_a_padding_value_that_the_signal_passes_through_is_a_gap_only_in_a_long_run(saved):
    part = group({"2:1": [5, 0, 0, -5, *[0] * 200]})
    part.add_new("WaveformPaddingValue", "OW", bytes(2))
    assert_allclose(read(saved(part))["I"], [0.025, 0.01, 0.01, -0.005, *[np.nan] * 200])


@pytest.mark.parametrize("kept", ["DICM", "meta", "data set"])
def test_a_file_without_its_preamble_is_read(saved, kept):
    path = saved(group({"2:1": [0, 10]}), syntax=uid.ImplicitVRLittleEndian)
    raw = path.read_bytes()
    cut = {"DICM": 128, "meta": 132, "data set": 144 + int.from_bytes(raw[140:144], "little")}[kept]
    path.write_bytes(raw[cut:])
    assert_allclose(read(path)["I"], [0.01, 0.04])


def test_a_rhythm_strip_keeps_its_leads_name_though_its_piece_comes_first(saved):
    recording = read(saved(group({"2:1": [1] * 5, "2:2": [2] * 5}), group({"2:2": [2] * 20})))
    assert recording.names == ("I", "II", "II (2)")
    assert np.isfinite(recording["II"]).all()


def test_an_ecgs_unknown_leads_are_surface_leads_unless_they_name_a_site(saved):
    assert read(saved(group({"E1": [1, 2], "CS 1-2": [3, 4]}))).surface == ("E1",)
