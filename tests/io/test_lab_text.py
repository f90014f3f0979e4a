"""The text of AcqKnowledge, LabChart, OpenBCI, Polar and EnSite. Each holds the same two channels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import find_recordings, read

SIGNALS = np.array([[0.5, -0.25, 0.75, 1], [2, 3, -4, 5]])
ACQKNOWLEDGE = "JANE.acq\n2 msec/sample\n2 channels\nII\nmV\nCS D-2\nVolts\n"
ROWS = ["0.5\t0.002", "-0.25\t0.003", "0.75\t-0.004", "1\t0.005"]
LABCHART = """Interval=\t2 ms
ExcelDateTime=\t4.35380000000e+004\t14/03/2019 00:00:00
TimeFormat=\tStartOfBlock
DateFormat=\t
ChannelTitle=\tII\tCS D-2
Range=\t2.000 mV\t10.000 V
"""
ENSITE = """St. Jude Medical. File Revision : 5.2
Export Data Element : EPcathBIO_RAW
Export from Study : JANE
channel,catheter name,electrode name
7,CS,D-2

t_dws : clock
Number of samples (rows): ,4
t_dws,t_secs,t_usecs,t_ref,II(FLT),II_ds(FLT),II_ps(FLT),CS(D-2)_c7(FLT),CS(D-2)_c7_ds(FLT),CS(D-2)_c7_ps(FLT),
08:00:00.996,1552550400,996000,0,0.5,0,0,2,0,0,
08:00:00.998,1552550400,998000,0.002,-0.25,0,0,3,0,0,
08:00:01.000,1552550401,0,0.004,0.75,0,0,-4,0,0,
08:00:01.002,1552550401,2000,0.006,1,0,0,5,0,0,
EOF
"""


def rows(first="", last="", start=0, step=0.002):
    return "".join(first.format(start + at * step) + row + last + "\n" for at, row in enumerate(ROWS))


def openbci(indices, titles=True):
    names = "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp, Timestamp (Formatted)\n"
    lines = [
        f"{index}.0, {at}.5, -20.25, 0.0, 1.5525504E9, 2019-03-14 08:00:00.000\n"
        for at, index in enumerate(indices)
    ]
    return (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
        + names * titles
        + "".join(lines)
    )


def polar(samples):
    lines = [
        f"2019-03-14T08:00:00.000;{6 * 10**17 + round(at * 1e9 / 130)};{at / 0.13};{at}\n" for at in samples
    ]
    return "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n" + "".join(lines)


EXPORTS = {
    "AcqKnowledge": ACQKNOWLEDGE + "CH1\tCH9\t\n4\t4\t\n" + rows(last="\t"),
    "AcqKnowledge without counts": ACQKNOWLEDGE + "CH1\tCH9\n" + rows(),
    "AcqKnowledge with time": ACQKNOWLEDGE + "min\tCH1\tCH9\n\t4\t4\n" + rows("{:g}\t", step=0.002 / 60),
    "AcqKnowledge with commas": (ACQKNOWLEDGE + "ms,CH1,CH9,\n,4,4,\n" + rows("{},", ",", step=2)).replace(
        "\t", ","
    ),
    "AcqKnowledge with decimal commas": (ACQKNOWLEDGE + "CH1\tCH9\n4\t4\n" + rows()).replace(".", ","),
    "LabChart": LABCHART + rows("{:g}\t"),
    "LabChart without time": LABCHART + rows(),
    "LabChart with dates": LABCHART + rows("14/03/2019\t{:g}\t"),
    "LabChart with comments": LABCHART + rows("{:g}\t", "\t#* JANE, 1=2"),
    "LabChart with decimal commas": (LABCHART + rows("{:g}\t")).replace(".", ","),
    "LabChart with units": LABCHART.replace("2.000 mV", "5.000 V")
    + "UnitName=\tmV\t*\nTopValue=\t1\t*\n"
    + rows("{:g}\t"),
    "EnSite": ENSITE,
    "EnSite with numbered channels": ENSITE.replace("CS(D-2)_c7", "c7").replace("(FLT)", ""),
    "EnSite X": ENSITE.replace("St. Jude Medical. File Revision ", "Export File Version").replace(
        ",\n", "\n"
    ),
}


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "a.txt").write_text(text, newline="\r\n")
        return tmp_path / "a.txt"

    return saved


@pytest.mark.parametrize("form", EXPORTS)
def test_each_form_gives_the_values_worked_by_hand(saved, form):
    recording = read(saved(EXPORTS[form]))
    assert (recording.names, recording.rate, recording.start) == (("II", "CS D-2"), 500, 0)
    assert_allclose(recording.signals, SIGNALS)


@pytest.mark.parametrize(
    "text",
    [*map(EXPORTS.get, ["AcqKnowledge with time", "LabChart", "EnSite"]), openbci(range(5)), polar(range(5))],
    ids=["AcqKnowledge", "LabChart", "EnSite", "OpenBCI", "Polar"],
)
def test_a_damaged_export_gives_a_recording_or_our_error(saved, damage, text):
    damage(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXPORTS["AcqKnowledge"].replace("\n4\t4", "\n9\t9"), "truncated: it has 4 samples where 9"),
        (ENSITE.replace("): ,4", "): ,9"), "truncated: it has 4 samples where 9"),
        (ENSITE.replace("EPcathBIO_RAW", "Electrode_Locations"), "reads only the waveforms"),
        (polar([0, 1, 2, 3, 1]), "runs backwards or leaps at sample 5"),
        (polar([0, 1, 2, 3, 10**9]), "runs backwards or leaps at sample 5"),
    ],
    ids=range(5),
)
def test_a_fault_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_ensites_other_tables_are_not_taken_for_recordings(saved):
    assert not find_recordings(saved(ENSITE.replace("EPcathBIO_RAW", "Contact_Force")).parent)


def test_labchart_keeps_a_late_start_but_no_time_of_day(saved):
    late = LABCHART + rows("{:.3f}\t", start=12)
    assert read(saved(late)).start == 12
    assert read(saved(late.replace("StartOfBlock", "TimeOfDay"))).start == 0


def test_labchart_blocks_keep_their_pause_and_their_own_units(saved):
    later = LABCHART.replace("4.35380000000e+004", f"{43538 + 0.012 / 86400:.12f}").replace(
        "2.000 mV", "2.000 V"
    )
    with pytest.warns(InputWarning, match="2 blocks"):
        recording = read(saved(EXPORTS["LabChart"] + later + rows("{:g}\t")))
    assert_allclose(recording["II"], [*SIGNALS[0], np.nan, np.nan, *1000 * SIGNALS[0]])


@pytest.mark.parametrize("titles", [True, False])
@pytest.mark.parametrize("stride", [1, 2])
def test_openbci_gives_its_channels_alone_across_a_wrap(saved, titles, stride):
    recording = read(saved(openbci(np.arange(250, 270, stride) % 256, titles)))
    assert (recording.names, recording.rate) == (("EXG Channel 0", "EXG Channel 1"), 250)
    assert_allclose(recording.signals[0], (np.arange(20 // stride) + 0.5) / 1000)


def test_samples_that_a_radio_lost_are_gaps(saved):
    kept = np.delete(np.arange(20), [10, 11])
    for text, rate in [(openbci((kept + 245) % 256), 250), (polar(kept), 130)]:
        with pytest.warns(InputWarning, match="lost are kept as gaps: 2"):
            recording = read(saved(text))
        assert recording.rate == rate
        assert np.flatnonzero(np.isnan(recording.signals[0])).tolist() == [10, 11]
    assert recording.names == ("ecg",)
    assert_allclose(recording["ecg"][kept], kept / 1000)
