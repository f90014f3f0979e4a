"""What implants and watches write: counts, markers, and files that belong together."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg import InputError, InputWarning, Recording, read, write
from ecg2ecg.io import recordings_at

COUNTS = "time,Coil,RV d\n0.00,8,-16\n0.01,-4,32\n"
WATCH = "Name,DOE\nMessrate,512,5 Hertz\n\nAbleitung,Ableitung I\nEinheit,µV\n\n"


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="x.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    "unit", ["Coil=0.125mV, rv D=62.5 uV", {"Coil": "125uV", "RV d": "0.0625mV"}, "0.125mV,RV d=62.5uV"]
)
@pytest.mark.parametrize("heading", ["Coil", "Coil (counts)"])
def test_each_channel_of_counts_takes_its_gain(saved, unit, heading):
    recording = read(saved(COUNTS.replace("Coil", heading)), unit=unit)
    assert_allclose(recording.signals, [[1, -0.5], [-1, 2]])
    assert recording.units == ("mV", "mV")


def test_a_gain_that_cannot_be_used_is_not_ignored(saved):
    for unit, message in (("Can=1mV", "'Can' is not in"), ("Coil=0.125", "voltage of one count")):
        with pytest.raises(InputError, match=message):
            read(saved(COUNTS), unit=unit)
    with pytest.warns(InputWarning, match="No unit is given for RV d"):
        read(saved(COUNTS), unit="Coil=2mV")
    with pytest.warns(InputWarning, match="states the unit of Coil"):
        read(saved(COUNTS.replace("Coil", "Coil (uV)")), unit="Coil=2mV,RV d=1mV")


@pytest.mark.parametrize(("heading", "first"), [("Marker", 700), ("channel 3", 7)])
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_marker_column_gives_annotations_and_no_channel(saved, heading, first, delimiter):
    cells = {first: "As", first + 1: "As", 750: "V-pace", 760: "Mrs Doe"}
    rows = [f"{2 + row / 100:.2f},{np.sin(row):.4f},{cells.get(row, '')}" for row in range(800)]
    recording = read(saved("\n".join([f"time,RV,{heading}", *rows]).replace(",", delimiter)))
    assert recording.names == ("RV",)
    assert recording.annotations == ((pytest.approx(2 + first / 100), "AS"), (9.5, "VP"), (9.6, "note"))


def test_markers_go_beside_a_csv_and_come_back(tmp_path):
    recording = Recording(np.sin(np.arange(99)), ["RV"], 100, start=1, annotations=[(1.25, "VP")])
    write(recording, tmp_path / "x.csv")
    assert read(tmp_path / "x.csv").annotations == recording.annotations
    assert recordings_at(tmp_path) == [tmp_path / "x.csv"]
    write(replace(recording, annotations=[]), tmp_path / "x.csv")
    assert not read(tmp_path / "x.csv").annotations


EVENTS = [(2.25, "AS"), (2.5, "VP"), (3.5, "VP"), (4.5, "VS")]
SIGNAL = "time,RV\n" + "".join(f"{2 + row / 100:.2f},{np.sin(row):.4f}\n" for row in range(300))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{s},{label}"),
        ("onset,type\n", "{s},{label}"),
        ("time (ms),marker\n", "{ms},{label}"),
        ("Episode 12\n\nTime;Marker\nms;\n", "{ms};{label}"),
        ("sample,marker\n", "{sample},{label}"),
        ("time [samples],marker\n", "{sample},{label}"),
        (",time,marker\n", "{number},{s},{label}"),
        ("no,interval,onset,marker\n", "{number},800,{s},{label}"),
        ("time,chamber,interval,mode,marker\n", "{s},RV,800,BiV,{label}"),
        ("marker\tseconds\n", "{label}\t{s}"),
        ("markers\n", "{s},{label}"),
        ("onset,marker,size\n-,,-\n", "{s},{label},2"),
    ],
)
@pytest.mark.parametrize("name", ["x.csv", "x.txt"])
def test_markers_beside_a_table_may_have_any_unit_and_further_columns(saved, head, row, name):
    rows = [
        row.format(number=number, s=time, ms=round(1000 * time), sample=round(100 * (time - 2)), label=label)
        for number, (time, label) in enumerate(EVENTS)
    ]
    saved(head + "\n".join(rows), "x.markers.csv")
    assert list(read(saved(SIGNAL, name)).annotations) == EVENTS


@pytest.mark.parametrize(
    "markers",
    [
        "onset,marker,amplitude\n2.2,AS,2.5\n3.2,AS,2.6\n2.35,VS,8.1",
        "beat,onset,marker\n1,2.2,AS\n2,3.2,AS\n3,2.35,VS",
        "time (ms),marker\n2200,AS,burst\n3200,AS\n2350,VS",
        "time,marker,remark\n2.2,AS\n3.2,AS,burst\n2.35,VS",
    ],
)
def test_markers_may_be_grouped_by_chamber_and_have_remarks_in_some_rows(saved, markers):
    saved(markers, "x.markers.csv")
    assert list(read(saved(SIGNAL)).annotations) == [(2.2, "AS"), (2.35, "VS"), (3.2, "AS")]


def test_a_guess_at_the_markers_column_of_times_is_warned_of(saved):
    saved("2.2,AS,3\n3.2,AS,3\n2.35,VS,4", "x.markers.csv")
    with pytest.warns(InputWarning, match="Column 1 of x.markers.csv is taken"):
        assert [time for time, _ in read(saved(SIGNAL)).annotations] == [2.2, 2.35, 3.2]


@pytest.mark.parametrize(
    ("markers", "message"),
    [("time,marker\n2500,VP\n3500,VP", "2 of 2 markers lie outside"), ("time,code\n2.5,7", "has no marker")],
)
def test_markers_that_are_lost_are_warned_of(saved, markers, message):
    saved(markers, "x.markers.csv")
    with pytest.warns(InputWarning, match=message):
        assert not read(saved(SIGNAL)).annotations


@pytest.mark.parametrize("rows", ["2.5,VP\n,VP", "2500 ms,VP\n3500 ms,VP"])
def test_a_marker_without_a_plain_time_is_refused(saved, rows):
    saved(f"time,marker\n{rows}", "x.markers.csv")
    with pytest.raises(InputError, match=r"x\.markers\.csv has no plain number"):
        read(saved(SIGNAL))


def test_only_known_words_survive_in_anothers_annotations(tmp_path):
    import edfio

    notes = [edfio.EdfAnnotation(at / 10, None, word) for at, word in enumerate(["(SMITH", "(AFIB", "Vp"])]
    signal = edfio.EdfSignal(np.arange(100.0), 100, label="RV", physical_dimension="mV")
    edfio.Edf([signal], annotations=notes).write(tmp_path / "x.edf")
    assert [label for _, label in read(tmp_path / "x.edf").annotations] == ["note", "(AFIB", "VP"]


@pytest.mark.parametrize(
    "column", [[4711] * 30, [7] * 30, [4711] + [""] * 29, [20200115] * 9 + [20200116] * 21]
)
def test_a_repeated_number_is_left_out_whatever_its_heading(saved, column):
    rows = [f"{row / 100},{np.sin(row):.4f},{value},0,2" for row, value in enumerate(column)]
    with pytest.warns(InputWarning, match="left out: 3"):
        assert read(saved("\n".join(["time,II,Fallnr,spare,CS 1-2", *rows]))).names == (
            "II",
            "spare",
            "CS 1-2",
        )


def test_a_repeated_number_is_left_out_of_arrays(tmp_path):
    np.savez(tmp_path / "x.npz", II=np.sin(np.arange(30)), accession=np.full(30, 4711), fs=100)
    with pytest.warns(InputWarning, match="left out"):
        assert read(tmp_path / "x.npz").names == ("II",)


def test_a_site_is_not_taken_for_a_unit(saved):
    recording = read(saved("time,ABL MA,RVOT PA,ABL MV,II MV,Stim mA\n0,1,2,3,4,5\n0.01,2,3,4,5,6\n"))
    assert recording.names == ("ABL MA", "RVOT PA", "ABL MV", "II", "Stim")
    assert recording.units == ("mV", "mV", "mV", "mV", "mA")


def test_a_watchs_file_is_read_in_any_language_unless_a_spreadsheet_spoiled_it(saved):
    recording = read(saved(WATCH + "-55,037\n1200,5\n3\n"))
    assert (recording.names, recording.rate) == (("I",), 512.5)
    assert_allclose(recording["I"], [-0.055037, 1.2005, 0.003])
    with pytest.raises(InputError, match="spreadsheet"):
        read(saved(WATCH + "".join(f"-55,{digits}\n" for digits in range(999))))


def test_ensites_leads_and_catheters_are_joined_by_their_stamps(saved):
    def export(element, title, first, segment="A"):
        rows = [f"9:00:00.0,1000,{500 * row},0,{row}" for row in range(first, first + 4)]
        head = f"Export Data Element: {element}\nExport from Segment: {segment}\nt_dws,t_secs,t_usecs,t_ref,"
        return saved("\n".join([head + title, *rows, "EOF"]), f"{element}_Raw.csv")

    leads, catheter = (
        export("ECG_Waveforms", "II", 2),
        export("EP_Catheter_Bipolar_Waveforms", "CS(D-2)_c0", 0),
    )
    export("EP_Catheter_Unipolar_Waveforms", "CS(D)_c0", 0, segment="B")
    for path in (leads, catheter):
        assert read(path).names == ("II", "CS D-2")
        assert_allclose(read(path).signals, [[np.nan, np.nan, 2, 3, 4, 5], [0, 1, 2, 3, np.nan, np.nan]])


def test_a_labchart_time_column_that_starts_again_begins_a_block(saved):
    rows = "".join(f"{row % 3 / 100}\t{row}\n" for row in range(6))
    with pytest.warns(InputWarning, match="2 blocks"):
        signal = read(saved("Interval=\t0.01 s\nChannelTitle=\tII\nRange=\t10 mV\n" + rows))["II"]
    assert_allclose(signal, [0, 1, 2, *[np.nan] * 100, 3, 4, 5])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ecg", bytes(16) + b"SCPECG", "SCP-ECG.*save2gdf"),
        ("x.mwf", b"@ MFR \0", "MFER"),
        ("x.acq", b"\0\0\1\2", "BIOPAC.*AcqKnowledge"),
        ("x.json", b'{"rate": 256, "RV": [0.0, 0.75, 1.375]}', "JSON"),
        ("x.hl7", b"MSH|^~|X\rOBX|1|ED", "HL7"),
        ("x.smr", b"\6\0(C) CED 87", "Spike2.*MATLAB"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_way_out(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_a_manuals_table_of_numbers_is_no_recording(saved, tmp_path):
    table = ".TS\nRecord\tpage\n" + "".join(f"{100 + row}\t{row}\n" for row in range(48))
    saved(table, "index.tr")
    assert recordings_at(saved(table, "x.txt").parent) == [tmp_path / "x.txt"]


@pytest.mark.parametrize("rows", [1, 29])
def test_a_table_of_patients_is_no_recording_though_a_heading_looks_like_a_channel(saved, tmp_path, rows):
    patients = [f"{n:03},x{n:03},M,14.3,AVNRT,0:30:58.974" for n in range(rows)]
    saved(
        "\n".join(["subject_id,file_name,gender,age,diagnosis,ecg_duration", *patients]), "subject-info.csv"
    )
    short = saved("II,RV\n1,2\n3,4\n")
    with pytest.warns(InputWarning, match="subject-info.csv is no recording"):
        assert recordings_at(tmp_path) == [short]
