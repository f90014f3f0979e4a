import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError
from ecg2ecg.io import open_recording, read, recording_files

# Names, rate and signals of the exports in conftest.py, worked by hand.
EXPECTED = {
    "cardiolab": (
        ("I", "RV d (75)", "RV d (77)", "P1"),
        977,
        [[0.1, 0.2, 0.3], [-2.047, 1, 0], [0.5, 0.6, 0.7], [80, 90.5, 99]],
    ),
    "labsystem": (("V1", "HIS d"), 2000, [[2.5, 0, -1.25], [-0.5, 0.125, 0]]),
    "carto": (("V1", "M1-M2", "aVL"), 1000, [[0.3, 0.6], [-0.03, -0.06], [0.003, 0.006]]),
    "workmate": (
        ("I", "CS  1-2 (32-31)", "CS  1-2 (22-21)"),
        2000,
        [[0.078, -0.156], [0.00078, 0.00156], [0.00234, 0.00312]],
    ),
}
RESAVINGS = {
    "clean": (lambda text: text, "utf-8"),
    "byte-order mark": (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
    "UTF-16": (lambda text: text, "utf-16"),
    "code page": (lambda text: text.replace("DOE", "MÜLLER").replace("\n", "\r"), "cp1252"),
    "blank rows": (lambda text: "\n" + text.replace("\n", " \n\n"), "utf-8"),
    "spreadsheet": (
        lambda text: re.sub(
            r"\b0\.(?=\d)|(?<=\d)\.(?=\d+ )", lambda m: m[0][:-1] + ",", text.replace(",", ";")
        ),
        "utf-8",
    ),
}


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize("system", EXPECTED)
def test_any_file_of_an_export_gives_the_values_worked_by_hand(export, system, resaving):
    names, rate, signals = EXPECTED[system]
    files = export(system, *RESAVINGS[resaving])
    for file in files:
        recording = read(file)
        assert (recording.names, recording.rate) == (names, rate)
        assert_allclose(recording.signals, signals)
        assert set(recording_files(file)) == set(files)


def test_cardiolab_pressure_is_told_by_its_level(export):
    assert read(export("cardiolab")[0]).units == ("mV", "mV", "mV", "mmHg")


def test_carto_needs_no_mapping_line(export):
    (file,) = export("carto", lambda text: re.sub("Unipolar.*\n", "", text))
    assert_allclose(read(file)["V1"], [0.3, 0.6])


def test_workmate_names_do_not_depend_on_the_order_of_pages(export):
    files = export("workmate", lambda text: text.replace("SIGNAL RESOLUTION", "Channel Resolution"))
    lines = files[0].read_text().splitlines()
    files[0].write_text("\n".join(lines[:6] + lines[:5:-1]))
    assert_allclose(read(files[0])["CS 1-2 (22-21)"], [0.00234, 0.00312])


@pytest.mark.parametrize(
    ("system", "old", "new", "message"),
    [
        ("cardiolab", "Each Channel = 3", "Each Channel = 4", "truncated.* 3 samples where 4"),
        ("cardiolab", "Each Channel = 3", "Each Channel = 2", "disagrees with its header"),
        ("cardiolab", "of Channel = 4", "of Channel = 5", "announces 5 channels but lists 4"),
        ("cardiolab", "of Channel = 4", "of Channel = 99999", "limit"),
        ("cardiolab", "0.7 99.0 \n", "0.", "Line 3 .*truncated"),
        ("labsystem", "[Data]", "", "truncated"),
        ("labsystem", "Rate: 2000Hz", "Rate: 1kHz", "several sample rates"),
        ("labsystem", "Range: 5mv", "Range: JANE", "'range'"),
        ("carto", "-20", "JANE", "Line 6 .* column 2"),
        ("workmate", "30\n40\n", "30\n", "truncated"),
        ("workmate", "\nI.Session 2 - Page 1.1", "\n../I.Session 2 - Page 1.1", "outside its folder"),
    ],
)
def test_a_fault_is_named_and_the_patient_is_not(export, system, old, new, message):
    with pytest.raises(InputError, match=message) as error:
        read(export(system, lambda text: text.replace(old, new))[0])
    assert "JANE" not in str(error.value)


@pytest.mark.parametrize("system", ["cardiolab", "workmate"])
@pytest.mark.parametrize("lost", [0, 1])
def test_a_missing_companion_is_named(export, system, lost):
    files = export(system)
    files[lost].unlink()
    with pytest.raises(InputError, match="missing"):
        read(files[1 - lost])


@pytest.mark.parametrize(
    ("file", "shape", "rate"),
    [
        ("cardiolab/prucka.txt", (28, 4027), 977),
        ("labsystem/bard-pac-svt.txt", (14, 3522), 1000),
        ("carto/ECG_Export_v4.0.txt", (16, 2500), 1000),
        ("workmate/Session 1 Information.TXT", (7, 16000), 2000),
    ],
)
def test_real_exports_have_an_ecg_of_millivolt_size(data, file, shape, rate):
    recording = read(data / "formats" / file)
    assert (recording.signals.shape, recording.rate) == (shape, rate)
    assert 0.3 < np.ptp(recording["I"]) < 5


@pytest.mark.parametrize("suffix", [".bin", ".BIN"])
def test_cardiolab_binary_is_read_by_span_like_its_text(export, damage, suffix):
    header, table = export("cardiolab")
    table.unlink()
    np.array(EXPECTED["cardiolab"][2], "<f8").T.tofile(binary := table.with_suffix(suffix))
    assert_allclose(open_recording(binary).take(1, 3)["RV d (75)"], [1, 0])
    assert read(header).units == ("mV", "mV", "mV", "mmHg")
    damage(header)
    binary.write_bytes(binary.read_bytes()[:-1])
    with pytest.raises(InputError, match="truncated: it has 2 samples where 3"):
        read(header)


def test_workmate_binary_is_found_without_its_spaces_beside_another_session(export, damage):
    header, *traces = export("workmate", lambda text: text.replace(".TXT", ".BIN"))
    for trace in traces:
        binary = trace.with_name(trace.name.replace("CS  ", "CS")).with_suffix(".BIN")
        np.loadtxt(trace, "<i4").tofile(binary)
        binary.with_name(binary.name.replace("Session 2", "Session 21")).write_bytes(bytes(8))
        trace.unlink()
    names, rate, signals = EXPECTED["workmate"]
    source = open_recording(binary)
    assert (source.names, source.rate) == (names, rate)
    assert_allclose(source.take(1, 2).signals, np.array(signals)[:, 1:])
    damage(header)
    binary.write_bytes(binary.read_bytes()[:-1])
    with pytest.raises(InputError, match="ends within a sample"):
        read(header)
