import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import as_text, open_recording, read, read_rows

CLEAN = "time,II,RV d\n0.000,0.5,-1.25\n0.002,,2\n0.004,0.75,3\n"
SIGNALS = [[0.5, np.nan, 0.75], [-1.25, 2, 3]]
MICRO = "0,500,-1250\n2,nan,2000\n4,750,3000\n"
TABLES = {
    "clean": CLEAN,
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,II,RV d\n"0,000","0,5","-1,25"\n"0,002",,2\n"0,004","0,75",3',
    "spaces": "time (s)   II   RV d\n0.000 0.5 -1.25\n0.002 NaN 2\n0.004 7.5e-1 3\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "title": "Export, ward 3\n2019\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "comment header": "# " + CLEAN,
    "units row": "time,II,RV d\nms,µV,uv\n" + MICRO,
    "row of dashes": CLEAN.replace("d\n", "d\n-,-,-\n"),
    "units in headings": "Time [ms],II (µV),RV d_uV\n" + MICRO,
    "units in title": "All values in uV\ntime_ms,II,RV d\n" + MICRO,
    "units in brackets in title": "Study (µV)\ntime_ms,II,RV d\n" + MICRO,
    "units above names": "ms,uV,uV\ntime,II,RV d\n" + MICRO,
    "units after dashes": "t-ms,II-uV,RV d: uV\n" + MICRO,
    "the ventricle in title": "Sensing in V, pacing in A\n" + CLEAN,
    "durations": CLEAN.replace("\n0.", "\n0 days 00:00:00."),
    "milliseconds after a colon": CLEAN.replace("\n0.", "\n08:00:01:"),
    "rate in title": "Sampling rate: 500 Hz\nII,RV d\n0.5,-1.25\n#N/A,2\n0.75,3\n",
    "index": ",time,II,RV d\n0,0.000,0.5,-1.25\n1,0.002,,2\n2,0.004,0.75,3\n",
    "midnight": "clock,II,RV d\n23:59:59.998,0.5,-1.25\n00:00:00.000,,2\n00:00:00.002,0.75,3\n",
    "dates": CLEAN.replace("\n0.", "\n2019-03-14T08:00:01."),
    "month names": CLEAN.replace("\n0.", "\n14 Mar 2019 08:00:01."),
    "all quoted": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.splitlines()),
    "epoch": CLEAN.replace("\n0.", "\n1552550400."),
    "rdsamp": "'Elapsed time','II','RV d'\n'hh:mm:ss.mmm','mV','mV'\n'0:00.000',0.5,-1.25\n"
    "'0:00.002',-,2\n'0:00.004',0.75,3\n",
}


@pytest.fixture
def table(tmp_path):
    def table(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return table


def stamped(times, heading="time", decimals=3):
    return f"{heading},II\n" + "".join(f"{time:.{decimals}f},0.1\n" for time in times)


@pytest.mark.parametrize("form", TABLES)
def test_each_form_reads_like_the_clean_file(table, form):
    recording = read(table(TABLES[form]))
    assert (recording.names, recording.rate, recording.start) == (("II", "RV d"), 500, 0)
    assert_allclose(recording.signals, SIGNALS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"])
def test_the_micro_sign_survives_each_encoding(table, encoding):
    assert_allclose(read(table(TABLES["units in headings"], encoding)).signals, SIGNALS)


@pytest.mark.parametrize("micro", ["μ", "Âµ", "Î¼", "?", "\ufffd"])
def test_a_garbled_micro_sign_is_still_micro(table, micro):
    assert_allclose(read(table(TABLES["units in headings"].replace("µ", micro))).signals, SIGNALS)


@pytest.mark.parametrize(
    ("rate", "decimals"), [(977, 3), (977, 4), (360, 3), (2000, 3), (976.5625, 6), (128, 2)]
)
def test_rounded_stamps_give_the_exact_rate(table, rate, decimals):
    recording = read(table(stamped(12 + np.arange(3000) / rate, decimals=decimals)))
    assert (recording.rate, recording.start) == (rate, 12)


@pytest.mark.parametrize("rate", [1000, 977, 500])
@pytest.mark.parametrize("lost", [[500], [3], [100, 200, 850], range(400, 450)])
def test_lost_rows_are_not_taken_for_rounding(table, rate, lost):
    with pytest.raises(InputError, match="uneven"):
        read(table(stamped(np.delete(np.arange(1000), lost) / rate)))


@pytest.mark.parametrize("heading", ["time", "time (s)"])
def test_stamps_in_whole_seconds_do_not_fix_the_rate(table, heading):
    path = table(stamped(np.arange(5000) // 500, heading, decimals=0))
    with pytest.raises(InputError, match=r"too coarse.*--rate"):
        read(path)
    assert read(path, rate=500).rate == 500


@pytest.mark.parametrize(("heading", "step"), [("Tid (ms)", 2), ("sample_time", 0.002), ("Tempo [s]", 0.002)])
def test_a_time_column_of_another_name_is_no_channel(table, heading, step):
    recording = read(table(stamped(np.arange(50) * step, heading)))
    assert (recording.names, recording.rate) == (("II",), 500)


def test_a_counter_of_another_name_is_no_channel(table):
    assert read(table(stamped(np.arange(50), "Frame", 0)), rate=500).names == ("II",)


def test_rvp_is_a_pressure_only_if_it_looks_like_one(table):
    recording = read(table("RVp,LVP,Temp wire\n-1,5,1\n2,120,-1\n-1,60,0\n"), rate=500)
    assert recording.units == ("mV", "mmHg", "mV")


def test_an_open_quote_in_a_note_swallows_no_rows(table):
    with pytest.warns(InputWarning, match="left out: 3"):
        recording = read(table('I,II,note\n1,2,"open\n3,4,x\n5,6,x\n'), rate=500)
    assert recording["I"].tolist() == [1, 3, 5]


def test_time_without_a_unit_is_not_guessed_to_be_milliseconds(table):
    path = table(stamped([1000, 1002, 1004]))
    with pytest.raises(InputError, match=r"time \(ms\)"):
        read(path)
    assert read(path, rate=500).start == 1


def test_rate_and_unit_fill_in_only_what_the_file_leaves_open(table):
    path = table("I,II (mV),ABP\n500,1,80\n")
    with pytest.raises(InputError, match="--rate"):
        read(path)
    recording = read(path, rate=250, unit="uV")
    assert recording.signals.tolist() == [[0.5], [1], [80]]
    assert recording.units == ("mV", "mV", "mmHg")
    with pytest.warns(InputWarning, match="states a rate of 500"):
        assert read(table(CLEAN), rate=250).rate == 500


def test_an_empty_row_without_stamps_is_a_gap(table):
    with pytest.warns(InputWarning, match="taken for gaps: 1"):
        assert_allclose(read(table("I,II\n1,2\n,\n3,4\n,\n"), rate=500)["I"], [1, np.nan, 3])


def test_repeated_and_missing_labels_get_distinct_names(table):
    assert read(table("II,ii,,V\n1,2,3,4\n4,3,2,1\n"), rate=1).names == ("II", "ii (2)", "ch3", "V")


def test_columns_about_the_patient_are_left_out(table):
    with pytest.warns(InputWarning, match="left out: 1, 2"):
        recording = read(table("who,Patient ID,II\nJane,31415,0.5\nJane,31415,0.25\n"), rate=500)
    assert recording.names == ("II",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("I,II\n", "no rows of numbers"),
        ("0.1,0.2\n0.3,0.4\n", "Add a row of channel names"),
        ("Ward 3,,\n0.1,0.2,0.3\n0.3,0.4,0.1\n", "Add a row of channel names"),
        ("I,II\n1,2\n3\n", "Line 3 .* truncated"),
        ("I,II\n1,2\n3,4,5\n", "3 columns|3 values"),
        ("I,II\n1,2\n3,Jane\n", "Line 3 .* column 2"),
        ("I,II,III\n#DIV/0!,2,3\n4,5,6\n", "Line 2 .* column 1"),
        ("I;II\n1,234;5\n987;6\n", "thousands separator"),
        ("sample,II\n1,0.1\n2,0.2\n4,0.3\n", "uneven at sample 3"),
        pytest.param("I,II\n" + "1," * 60_000, "limit", id="long line"),
        pytest.param("a," * 2000 + "\n" + "1," * 2000, "limit", id="many channels"),
    ],
)
def test_a_fault_is_named(table, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(table(text), rate=500)
    assert "Jane" not in str(error.value)


def test_a_fault_deep_in_a_long_file_has_its_line_number(table):
    with pytest.raises(InputError, match="Line 60002 "):
        read(table("I,II\n" + "0.125,0.250\n" * 60_000 + "x,1\n"), rate=500)


def test_a_real_paper_layout_keeps_its_gaps(data):
    path = data / "digitized/00038_hr.csv"
    assert_allclose(read(path, rate=500).signals.T, np.genfromtxt(path, delimiter=",", skip_header=1))


def test_rows_of_a_manifest(table):
    path = table('recording;inputs\r\n\r\nmüller.hea; CS12,CS34\r\n"a;b.edf";\r\n', "utf-16")
    assert read_rows(path) == [["recording", "inputs"], ["müller.hea", "CS12,CS34"], ["a;b.edf", ""]]


def test_formulas_are_defused_and_numbers_are_not():
    assert [as_text(cell) for cell in ("=1+1", "@x", "-A1", "-0.5", "II")] == [
        "'=1+1",
        "'@x",
        "'-A1",
        "-0.5",
        "II",
    ]


def test_names_are_given_to_a_bare_table(table):
    path = table("Ward 3\n" + CLEAN.partition("\n")[2])
    assert_allclose(read(path, names=["time", "II", "RV d"]).signals, SIGNALS)
    with pytest.raises(InputError, match="2 names do not fit 3 columns"):
        read(path, names=["II", "RV d"])
    with pytest.warns(InputWarning, match="given names are not used"):
        assert read(table(CLEAN), names=["t", "a", "b"]).names == ("II", "RV d")


@pytest.mark.parametrize(
    "header",
    ["'sample interval','II'\n'0.00277778 sec','mV'\n", "sample interval\tII\n(0.00277778 sec)\t(mV)\n"],
)
def test_rdsamp_counts_samples_in_the_unit_of_their_interval(table, header):
    rows = "720,0.5\n721,0.25\n722,-\n"
    recording = read(table(header + (rows if "," in header else rows.replace(",", "\t"))))
    assert (recording.names, recording.rate, recording.start) == (("II",), 360, 2)
    assert_allclose(recording["II"], [0.5, 0.25, np.nan])


def test_no_clock_or_counter_becomes_a_channel(table):
    rows = [f"{at % 16},{1.6e9 + at // 8 / 50},{at * 2.5},{at // 4},{at % 7}\n" for at in range(64)]
    recording = read(table("frame,host stamp,device clock [ms],packet,II\n" + "".join(rows)))
    assert (recording.names, recording.rate) == (("II",), 400)


def test_a_counter_may_wrap_but_not_skip(table):
    rows = [f"{at % 16},0.5\n" for at in range(64)]
    assert read(table("Sample Index,II\n" + "".join(rows)), rate=500).samples == 64
    with pytest.raises(InputError, match="uneven at sample 16"):
        read(table("Sample Index,II\n" + "".join(rows[:15] + rows[16:])), rate=500)


def test_a_row_that_counts_the_others_is_no_sample(table):
    assert read(table("I,II\n20,20\n" + "0.5,0.25\n" * 20), rate=500)["I"].tolist() == [0.5] * 20


def test_the_stamps_of_a_long_table_are_followed_to_its_end(table):
    assert read(table(stamped(np.arange(140_000) / 977))).rate == 977
    with pytest.raises(InputError, match="uneven, most of all at sample 131073"):
        read(table(stamped(np.delete(np.arange(140_000), 2**17) / 500)))


def test_memory_does_not_grow_with_the_length_of_a_table(table):
    def peak(rows):
        heading = "time,II" + "".join(f",E{at} (mV)" for at in range(60))
        path = table(heading + "".join(f"\n{at / 1000:.3f},{at}{',1' * 60}" for at in range(rows)))
        tracemalloc.start()
        source = open_recording(path)
        assert source.take(9000, 11_000)["II"].tolist() == list(range(9000, 11_000))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(75_000) < 1.2 * peak(25_000)
