from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy.io import savemat

from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io import read
from ecg2ecg.io.formats.matlab import load_variables

SIGNALS = np.array([[1.0, 2, 3], [4, 5, 6]])
NAMES = ["II", "RV d"]


def channel(title, values, **fields):
    return {
        "title": title,
        "interval": 0.002,
        "units": "mV",
        "scale": 0.5,
        "offset": 1.0,
        "start": 0.0,
        "values": values,
    } | fields


SPIKE2 = {
    "JANE_Ch1": channel(
        "II", SIGNALS[0] / 1000, units=" Volt", length=3.0, times=np.array([0, 0.002, 0.004])
    ),
    "JANE_Ch2": channel("RV d", np.array([6, 8, 10], np.int16), start=0.00003),
    "JANE_Ch31": {"title": "Keyboard", "times": np.array([0.1, 0.2]), "codes": np.eye(2, 4)},
    "JANE_Ch5": channel("Spikes", np.eye(2, 32), codes=np.eye(2, 4)),
}
LABCHART = {
    "data": SIGNALS.ravel() / 1000,
    "titles": ["II", "Off", "RV d"],
    "datastart": [[1.0], [-1], [4]],
    "dataend": [[3.0], [-1], [6]],
    "samplerate": [[500.0], [0], [500]],
    "unittext": "V",
    "unittextmap": [[1.0], [-1], [1]],
}
LAYOUTS = {
    "plain": {"signals": SIGNALS.T, "fs": 500.0, "names": NAMES, "units": "mV"},
    "with time": {"data": np.vstack([[0, 0.002, 0.004], SIGNALS]), "names": ["time", *NAMES]},
    "AcqKnowledge": {
        "data": SIGNALS.T,
        "labels": NAMES,
        "units": ["mV", "mV"],
        "isi": 2.0,
        "isi_units": "ms",
    },
    "LabChart": LABCHART,
    "LabChart in 16 bits": LABCHART
    | {
        "data": np.arange(6, dtype="i2") * 2,
        "scaleoffset": np.full((3, 1), 2.0),
        "scaleunits": np.full((3, 1), 5e-4),
    },
    "Spike2": SPIKE2,
}


def save_hdf5(path, variables):
    """As MATLAB's -v7.3 does. A list of texts is a cell."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, field in value.items():
                store(node, key, field)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, list) and isinstance(value[0], str):
            cells = [
                [store(file.require_group("#refs#"), f"{name}{at}", text).ref]
                for at, text in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=np.array(cells, h5py.ref_dtype)), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture
def saved(tmp_path):
    def saved(variables, version="6"):
        if version == "7.3":
            save_hdf5(tmp_path / "a.mat", variables)
        else:
            savemat(
                tmp_path / "a.mat",
                variables,
                format="4" if version == "4" else "5",
                do_compression=version == "7",
            )
        return tmp_path / "a.mat"

    return saved


@pytest.mark.parametrize(
    ("layout", "version"),
    [
        (name, version)
        for name in LAYOUTS
        for version in ("4", "6", "7", "7.3")
        if (name, version) != ("Spike2", "4")
    ],
)
def test_each_layout_in_each_version(saved, layout, version):
    recording = read(saved(LAYOUTS[layout], version))
    assert (list(recording.names), recording.rate) == (NAMES, 500)
    assert_allclose(recording.signals, SIGNALS)


@pytest.mark.parametrize(
    ("layout", "version"),
    [("LabChart", "4"), ("AcqKnowledge", "6"), ("Spike2", "6"), ("plain", "7"), ("plain", "7.3")],
)
def test_a_damaged_file_gives_a_recording_or_our_error(saved, damage, layout, version):
    damage(saved(LAYOUTS[layout], version))


@pytest.mark.parametrize(
    ("old", "new"), [((5, 8, 1, 2), (5, 0, 1, 0)), ((9, 48), (99, 48))], ids=["no dimensions", "unknown type"]
)
def test_what_would_crash_scipy_is_refused(saved, old, new):
    path = saved({"study": {"units": "mV", "signals": SIGNALS}})
    path.write_bytes(path.read_bytes().replace(*(np.array(tag, "<i4").tobytes() for tag in (old, new))))
    with pytest.raises(InputError, match="damaged"):
        read(path, rate=500)


def test_files_that_matlab_wrote_are_let_through():
    samples = sorted(Path(scipy.io.__file__).parent.glob("matlab/tests/data/test*_[4-7].*_*.mat"))
    assert len(samples) > 50
    assert all(map(load_variables, samples))


def test_spike2_channels_keep_their_own_rates_starts_and_pauses(saved):
    fast = channel("II", np.arange(6.0), start=1.0, times=np.array([0, 1, 2, 5, 6, 7]) / 500 + 1)
    recording = read(
        saved({"a": fast, "b": channel("RV", np.array([2.0, 4, 8]), interval=0.004, start=1.004)})
    )
    assert (recording.rate, recording.start) == (500, 1)
    assert_allclose(
        recording.signals, [[0, 1, 2, np.nan, np.nan, 3, 4, 5], [np.nan, np.nan, 2, 3, 4, 6, 8, 8]]
    )


def test_labchart_blocks_follow_each_other_with_their_pause(saved):
    blocks = {
        "datastart": [[1.0, 5], [-1, -1], [3, -1]],
        "dataend": [[2.0, 6], [-1, -1], [4, -1]],
        "samplerate": np.full((3, 2), 10.0),
        "unittextmap": np.ones((3, 2)),
        "blocktimes": 737498 + np.array([0, 0.4]) / 86400,
    }
    with pytest.warns(InputWarning, match="2 blocks"):
        recording = read(saved(LABCHART | blocks, "4"))
    assert_allclose(recording.signals, [[1, 2, np.nan, np.nan, 5, 6], [3, 4, *[np.nan] * 4]])


def test_structs_of_an_unknown_layout_are_not_read_as_one_channel(saved):
    with pytest.raises(InputError, match="Several of its structs"):
        read(saved({"a": {"y": SIGNALS[0]}, "b": {"y": SIGNALS[1]}}), rate=500)


def test_hdf5_cannot_reach_into_another_file(saved):
    with h5py.File(path := saved(LAYOUTS["plain"], "7.3"), "r+") as file:
        file["more"] = h5py.ExternalLink("other.h5", "/signals")
    with pytest.raises(InputError, match="links to data elsewhere"):
        read(path)


@pytest.mark.parametrize("version", ["4", "6"])
def test_wfdb2mat_is_scaled_by_its_info(saved, damage, version):
    path = saved({"val": np.array([[210, -32768, 10], [1, 2, 3]], np.int16)}, version)
    path.with_suffix(".info").write_text(
        "Source: record JANE\nval has 2 rows (signals) and 3 columns (samples/signal)\n"
        "Sampling frequency: 360 Hz  Sampling interval: 0.002777777778 sec\n"
        "Row\tSignal\tGain\tBase\tUnits\n1\tCS 1 2\t200\t10\tmV\n2\tABP\t0.5\t-40\tmmHg\n"
    )
    recording = read(path.with_suffix(".info"))
    assert (recording.names, recording.units, recording.rate) == (("CS 1 2", "ABP"), ("mV", "mmHg"), 360)
    assert_allclose(recording.signals, [[1, np.nan, 0], [82, 84, 86]])
    damage(path)
