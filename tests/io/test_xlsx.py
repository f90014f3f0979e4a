import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError
from ecg2ecg.io import find_recordings, read

VALUES = [[1.234, -1], [987, None], [0.5, 3]]
STAMPS = {
    "seconds": [0, 0.002, 0.004],
    "times": [datetime.time(8, 0, 1, 2000 * at) for at in range(3)],
    "dates": [datetime.datetime(2019, 3, 14, 8, 0, 1, 2000 * at) for at in range(3)],
    "durations": [datetime.timedelta(hours=25, milliseconds=2 * at) for at in range(3)],
}


@pytest.fixture
def workbook(tmp_path):
    def workbook(*sheets):
        book = openpyxl.Workbook(write_only=True)
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return workbook


def table(stamps="seconds"):
    rows = ([time, *row] for time, row in zip(STAMPS[stamps], VALUES, strict=True))
    return [["JANE's study"], [], ["time", "II", "RV d (uV)"], *rows]


@pytest.mark.parametrize("stamps", STAMPS)
def test_the_first_table_reads_as_it_would_in_text(workbook, stamps):
    recording = read(workbook([["Notes"]], table(stamps)))
    assert (recording.names, recording.rate) == (("II", "RV d"), 500)
    assert_allclose(recording.signals, [[1.234, 987, 0.5], [-0.001, np.nan, 0.003]])


def test_a_workbook_of_words_is_no_recording(workbook):
    path = workbook([["patient", "file"], ["JANE", "a.hea"]])
    assert not find_recordings(path.parent)
    with pytest.raises(InputError, match="No sheet has a table"):
        read(path)


def test_a_damaged_workbook_gives_a_recording_or_our_error(workbook, damage):
    damage(workbook(table()))
