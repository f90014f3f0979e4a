from contextlib import nullcontext

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import open_recording, read
from ecg2ecg.io.formats.wfdb.annotations import write_annotations


@pytest.fixture
def record(tmp_path):
    def record(header, values=(100, 200, 300, 400), name="r"):
        np.array(values, "<i2").tofile(tmp_path / f"{name}.dat")
        (tmp_path / f"{name}.hea").write_text(header, encoding="utf-8")
        return tmp_path / name

    return record


@pytest.mark.parametrize(("unit", "millivolts"), [("mv", 1), ("µV", 1e-3), ("UV", 1e-3), ("V", 1e3)])
def test_voltages_become_millivolts_and_pressures_do_not(record, unit, millivolts):
    recording = read(record(f"r 2 500 2\nr.dat 16 100/{unit} 16 0 0 0 0 ii\nr.dat 16 2/mmHg 16 0 0 0 0 P\n"))
    assert_allclose(recording.signals, [[millivolts, 3 * millivolts], [100, 200]])
    assert (recording.names, recording.units) == (("II", "P"), ("mV", "mmHg"))


def test_a_slower_channel_is_interpolated_alike_in_any_span(record):
    header = "r 2 100 3\nr.dat 16x2 1 16 0 0 0 0 fast\nr.dat 16 1 16 0 0 0 0 slow\n"
    source = open_recording(record(header, [1, 2, 10, 3, -32768, 20, 5, 6, 40]))
    assert source.rate == 200
    assert_allclose(source.take(0, 6).signals, [[1, 2, 3, np.nan, 5, 6], [10, 15, 20, 30, 40, 40]])
    assert_allclose(source.take(1, 4)["slow"], [15, 20, 30])


def test_segments_may_differ_in_channels_and_units(record):
    record("a 1 100 2\na.dat 16 1/mV 16 0 0 0 0 II\n", [1, 2], "a")
    record("b 2 100 1\nb.dat 16 1/mV 16 0 0 0 0 I\nb.dat 16 1/uV 16 0 0 0 0 II\n", [7, 4000], "b")
    record("l 2 100 0\n~ 0 1/mV 16 0 0 0 0 I\n~ 0 1/mV 16 0 0 0 0 II\n", [], "l")
    recording = read(record("r/4 2 100 4\nl 0\na 2\n~ 1\nb 1\n"))
    assert_allclose(recording.signals, [[np.nan, np.nan, np.nan, 7], [1, 2, np.nan, 4]])


def test_annotations_keep_beats_and_markers_but_no_free_text(record):
    """Leipzig's note `/V` labels a paced beat at its QRS complex, so it is no marker of a stimulus."""
    path = record("r 1 10 4\nr.dat 16\n")
    wfdb.wrann(
        "r",
        "atr",
        np.array([0, 0, 1, 2, 3, 3]),
        symbol=['"', "X", "/", "+", '"', '"'],
        aux_note=["## Jane Doe", "", "/V", "(AFIB", "AS", "Jane Doe, 14 March"],
        custom_labels=[(42, "X", "Tachycardia")],
        write_dir=str(path.parent),
    )
    expected = ((0, "X"), (0.1, "/"), (0.2, "(AFIB"), (0.3, "AS"), (0.3, "note"))
    assert read(path.with_suffix(".atr")).annotations == expected
    assert read(path, start=0.1, stop=0.2).annotations == expected[1:2]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("r 1 500 5\nr.dat 16\n", "truncated: it has 4 samples where 5"),
        ("r 2 500 2\nr.dat 16\n", "announces 2"),
        ("r 1 500 4\nlost.dat 16\n", "signal file that it names is missing"),
        ("r 1 500 4\n../r.dat 16\n", "outside its folder"),
        ("r/1 1 500 4\n/tmp/r 4\n", "outside its folder"),
        ("r/1 1 500 4\nr 4\n", "disagrees"),
        ("r 1 500 4\nr.dat 16 200,5/mV\n", "not valid WFDB"),
        ("r 1 500 4\nr.dat 17\n", "format 17"),
        ("r 2 500 2\nr.dat 16\nr.dat 96\n", "format 96"),
        ("r 1\nr.dat 16\n", "--rate"),
        ("r 5000 500 4\n", "limit"),
        ("r 1 500 1\nr.dat 516x99999:999999\n", "limit"),
        ("r 1 500 2000000000\nr.dat 516\n", "limit"),
    ],
)
def test_a_fault_is_named(record, header, message):
    with pytest.raises(InputError, match=message):
        read(record(header))


def test_samples_beyond_the_stated_length_are_reported(record):
    with pytest.warns(InputWarning, match="disagrees with its header"):
        assert read(record("r 1 500 2\nr.dat 16\n")).samples == 2


@pytest.mark.parametrize(
    "name",
    "binformats flacformats mixedsignals test01_00s_skewframe a103l-no-len HR06000 v102s 041s/041s".split(),  # noqa: SIM905
)
def test_real_records_agree_with_wfdb_whole_and_in_a_span(data, name):
    path = data / "formats/wfdb" / name
    recording, peer = read(path), wfdb.rdrecord(str(path), smooth_frames=False)
    for signal, expected in zip(recording.signals, peer.e_p_signal, strict=True):
        if len(signal) == len(expected):
            assert_allclose(signal, expected)
    assert_allclose(open_recording(path).take(101, 403).signals, recording.signals[:, 101:403])


def test_real_beat_labels_agree_with_wfdb(data):
    peer = wfdb.rdann(str(data / "mitdb/119"), "atr", sampto=36_000)
    beats = [
        round(time * 360) for time, label in read(data / "mitdb/119", stop=100).annotations if label == "V"
    ]
    assert beats == [sample for sample, symbol in zip(peer.sample, peer.symbol, strict=True) if symbol == "V"]


@pytest.mark.parametrize("length", ["", " 0", " 4"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_header_may_be_resaved_and_need_not_state_its_length(record, length, encoding):
    path = record("").with_suffix(".hea")
    path.write_text(f"r 1 500{length}\nr.dat 16 1E2/a.u. 16 100 0 0 0 P\n", encoding=encoding)
    assert read(path).signals.tolist() == [[0, 1, 2, 3]]
    assert open_recording(path).take(1, 3).signals.tolist() == [[1, 2]]


def test_a_folder_may_have_any_name(tmp_path):
    folder = tmp_path / "study [1] ü*"
    folder.mkdir()
    (folder / "r.hea").write_text("r 1 500 1\nr.dat 16\n")
    (folder / "r.dat").write_bytes(bytes([100, 0]))
    assert read(folder / "r.dat").signals.tolist() == [[0.5]]


@pytest.mark.parametrize("checksums", ["65136 600", "-400 600"])
@pytest.mark.parametrize("span", [{}, {"stop": 0.002}, {"start": 0.002}])
def test_a_changed_sample_fails_its_checksum(record, checksums, span):
    header = "r 2 500 2\nr.dat 16 1 16 0 0 {} 0 I\nr.dat 16 1 16 0 0 {} 0 II\n".format(*checksums.split())
    assert read(record(header, [-100, 200, -300, 400]), **span).samples
    with pytest.warns(InputWarning, match="checksum .* samples of II"):
        read(record(header, [-100, 200, -300, 401]), **span)


def test_the_checksum_of_a_long_record_is_summed_over_overlapping_spans(tmp_path):
    count = 9_000_000  # Of so many, the checksum is verified only once they are read to near the end.
    np.ones(count, "<i2").tofile(tmp_path / "r.dat")
    for error, warnings in [(0, nullcontext()), (1, pytest.warns(InputWarning, match="checksum"))]:
        (tmp_path / "r.hea").write_text(f"r 1 500 {count}\nr.dat 16 1 16 0 0 {count % 2**16 + error} 0 I\n")
        source = open_recording(tmp_path / "r.hea")
        assert source.take(0, 2000).samples == source.take(1000, 3000).samples == 2000
        with warnings:
            source.take(2000, 1_000_000)


def test_wfdb_reads_each_symbol_note_and_long_interval_that_is_written(tmp_path):
    symbols = [symbol for symbol in wfdb.io.annotation.ann_label_table.symbol if symbol not in ' "']
    labels = [*symbols, "X", "b", "novel", "flat", "(AFIB"]
    samples = np.cumsum([0, 1023, 1024, 70_000, 2**31 + 5, *[3] * (len(labels) - 5)])
    write_annotations(tmp_path / "a.atr", list(zip(samples / 2, labels, strict=True)), 2, 0, 2**32)
    found = wfdb.rdann(str(tmp_path / "a"), "atr")
    assert found.sample.tolist() == samples.tolist()
    assert found.symbol == [*symbols, "X", "b", '"', '"', "+"]
    assert found.aux_note[-4:] == ["", "novel", "flat", "(AFIB"]


@pytest.mark.parametrize(
    "header",
    ["r 1 500 4\nDoe_2.dat 16", "r 1 500 9\nDoe.dat 16", "r/1 1 500 4\nDoe_2 4", "r/1 1 500 9\nDoe 9"],
)
def test_an_error_does_not_repeat_a_name_that_the_header_states(record, header):
    record("Doe 1 500 9\nDoe.dat 16\n", name="Doe")
    with pytest.raises(InputError, match=r"missing|truncated") as raised:
        read(record(header))
    assert "Doe" not in str(raised.value)
