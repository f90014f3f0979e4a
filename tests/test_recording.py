import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ecg2ecg
from ecg2ecg import InputError, Recording

RAMP = Recording(np.arange(20.0).reshape(2, 10), ["II", "RV"], 10, start=5, annotations=[(5.8, "N")])


def test_a_mask_marks_a_gap():
    row = np.ma.array([1, 2, 3], mask=[0, 1, 0])
    for signals in (row[None], [row]):
        assert_array_equal(Recording(signals, ["RV"], 10).signals, [[1, np.nan, 3]])


def test_one_text_is_one_unit_and_one_name():
    assert Recording(RAMP.signals, RAMP.names, 10, units="mV").units == ("mV", "mV")
    assert Recording([1, 2], "RV", 10).names == ("RV",)


def test_samples_counted_from_the_end_keep_their_time():
    tail = RAMP.take(-3, 10)
    assert (tail.start, tail["II"].tolist(), tail.annotations) == (5.7, [7, 8, 9], RAMP.annotations)
    assert RAMP.take(-1000, 4).start == 5


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Recording("x.csv", ["RV"], 10),
        lambda: Recording([[1, 2], [3]], ["II", "RV"], 10),
        lambda: Recording([1j], ["RV"], 10),
        lambda: Recording([1], [1], 10),
        lambda: Recording([1], None, 10),
        lambda: Recording([1], ["RV"], "500"),
        lambda: Recording([1], ["RV"], 10, start=None),
        lambda: Recording([1], ["RV"], 10, annotations=[1.0]),
        lambda: RAMP[0],
        lambda: RAMP.select(0),
        lambda: RAMP.crop("5.5"),
        lambda: RAMP.take(0.5, 3),
        lambda: ecg2ecg.read(RAMP),
        lambda: ecg2ecg.read("x.csv", rate="500"),
        lambda: ecg2ecg.read("x.csv", unit=1000),
        lambda: ecg2ecg.read("x.csv", names=3),
        lambda: ecg2ecg.write(RAMP, None),
    ],
)
def test_a_wrong_type_is_an_input_error(mistake):
    with pytest.raises(InputError, match=r"must be|Expected a path|by its name|whole samples|are pairs"):
        mistake()
