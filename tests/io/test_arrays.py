import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from ecg2ecg.errors import InputError
from ecg2ecg.io import read

SIGNALS = np.array([[1.0, 2, 3], [4, 5, 6]])
NAMES = ["II", "RV d"]


@pytest.mark.parametrize(
    "variables",
    [
        {"ecg": SIGNALS, "fs": 500, "labels": NAMES},
        {"data": SIGNALS.T * 1000, "Fs": 500, "names": np.array(NAMES, object), "units": "uV"},
        {"val": SIGNALS, "samplingRate": 500, "leadNames": NAMES},
        {"study": {"signals": SIGNALS, "time": [0, 0.002, 0.004], "channels": NAMES, "patient": "Jane"}},
    ],
)
def test_matlab_layouts(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    recording = read(tmp_path / "a.mat")
    assert (list(recording.names), recording.rate) == (NAMES, 500)
    assert_allclose(recording.signals, SIGNALS)


def test_a_bare_array_takes_names_and_a_rate(tmp_path):
    np.save(tmp_path / "a.npy", SIGNALS.T)
    assert_allclose(read(tmp_path / "a.npy", rate=500, names=NAMES)["RV d"], [4, 5, 6])
    assert read(tmp_path / "a.npy", rate=500).names == ("ch1", "ch2")
    with pytest.raises(InputError, match="1 names do not fit"):
        read(tmp_path / "a.npy", rate=500, names=["II"])


def test_one_vector_for_each_channel(tmp_path):
    variables = {"II": SIGNALS[0], "RV": SIGNALS[1], "rate": 500}
    np.savez(tmp_path / "a.npz", **variables)
    savemat(tmp_path / "a.mat", variables)
    for name in ("a.npz", "a.mat"):
        assert_allclose(read(tmp_path / name)["RV"], [4, 5, 6])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": SIGNALS, "b": SIGNALS}, "not clear which"),
        ({"signals": SIGNALS, "t": [0, 0.002]}, "2 times do not fit 3 samples"),
        ({"signals": np.ones((4, 2, 3))}, "has 3 dimensions"),
        ({"val": SIGNALS}, ".hea is missing"),
        ({"signals": np.array([{}], object)}, "Python objects"),
    ],
)
def test_a_fault_is_named(tmp_path, variables, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz", rate=500)
