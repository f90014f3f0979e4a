import csv
import tracemalloc

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb
from numpy.testing import assert_allclose

from ecg2ecg.errors import InputError
from ecg2ecg.io import open_recording, open_writer, read, write
from ecg2ecg.recording import Annotation, Recording

SUFFIXES = [".csv", ".hea", ".edf", ".bdf"]
NAMES = ["II", "=1+1", "<b>", "RV, é 1-2", "time", "a label of more than 16 letters", "x (uV)", "ART", "7"]
NOTES = [Annotation(0, "novel"), Annotation(0.5, "V"), Annotation(0.5, "VP"), Annotation(2, "X")]


def noise(samples=4027, rate=977, **rest):
    return Recording(np.random.default_rng(0).normal(size=(2, samples)), ["I", "RV d"], rate, **rest)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_random_recordings_come_back_from_random_blocks(tmp_path, suffix, seed):
    random = np.random.default_rng(seed)
    names = random.choice(NAMES, random.integers(1, 5), replace=False).tolist()
    size = 10.0 ** random.integers(-3, 5, (len(names), 1))
    signals = (random.normal(size=(len(names), random.integers(2, 3000))) + random.choice([0, 50])) * size
    signals[random.integers(len(names)), slice(*sorted(random.integers(signals.shape[1] + 1, size=2)))] = (
        np.nan
    )
    rate, start = random.choice([128, 360, 977, 976.5625, 1000, 249.89]), random.choice([0, 30.25, -0.3])
    recording = Recording(
        signals, names, rate, start=start, units=random.choice(["mV", "mmHg"], len(names)).tolist()
    )
    cut = random.integers(recording.samples)
    with open_writer(tmp_path / f"a{suffix}") as append:
        append(recording.take(0, cut))
        append(recording.take(cut, recording.samples))

    back = read(tmp_path / f"a{suffix}")
    assert (back.names, back.units) == (recording.names, recording.units)
    assert (back.rate, back.start) == pytest.approx((rate, start), rel=1e-9)
    assert_allclose(back.signals / size, signals / size, atol=1e-3)


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_annotations_and_origin_survive(tmp_path, suffix):
    notes = tuple(Annotation(time + 30, label) for time, label in NOTES)
    write(noise(rate=1000, start=30, annotations=notes, simulated=True), tmp_path / f"a{suffix}")
    back = read(tmp_path / f"a{suffix}")
    assert (back.annotations, back.simulated) == (notes, True)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_a_simulation_comes_back_as_one(tmp_path, suffix):
    for simulated in (True, False):
        write(noise(100, simulated=simulated), tmp_path / f"a{suffix}")
        assert read(tmp_path / f"a{suffix}").simulated is simulated


def test_the_peers_read_the_flags_of_a_synthesis(tmp_path):
    labels = ["novel", "gap", "flat", "saturated"]
    for name in ("a.hea", "a.edf"):
        write(noise(4000, 1000, annotations=list(enumerate(labels))), tmp_path / name)
    notes = wfdb.rdann(str(tmp_path / "a"), "atr")
    assert (notes.sample.tolist(), notes.aux_note) == ([0, 1000, 2000, 3000], labels)
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as peer:
        onsets, _, texts = peer.readAnnotations()
    assert (onsets.tolist(), texts.tolist()) == ([0, 1, 2, 3], labels)


def test_rhythm_codes_and_other_wfdb_symbols_keep_their_meaning(tmp_path):
    annotations = ((1, "(AFIB"), (2, "~"), (3, "("))
    write(noise(4000, 1000, annotations=annotations), tmp_path / "a.hea")
    notes = wfdb.rdann(str(tmp_path / "a"), "atr")
    assert (notes.symbol, notes.aux_note) == (["+", "~", "("], ["(AFIB", "", ""])
    assert read(tmp_path / "a.hea").annotations == annotations


def test_a_channel_may_bear_the_label_that_edf_reserves(tmp_path):
    write(Recording([[0, 1]], ["EDF Annotations"], 2), tmp_path / "a.edf")
    assert read(tmp_path / "a.edf").names == ("EDF Annotations",)


def test_csv_text(tmp_path):
    write(Recording([[0.5, -12.0000014], [np.nan, -1e-9]], ["I", "=1+1"], 500, start=30), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["time", "I", "'=1+1"],
            ["30.000", "0.500000", ""],
            ["30.002", "-12.000001", "0.000000"],
        ]


def test_wfdb_reads_our_record_and_a_late_artefact_is_not_clipped(tmp_path):
    recording = noise(300_000, 1000, annotations=NOTES[1:])
    recording.signals[:, -1] = 45, np.nan
    write(recording, tmp_path / "a.hea")
    assert_allclose(wfdb.rdrecord(str(tmp_path / "a")).p_signal.T, recording.signals, atol=1.1e-3)
    digital = wfdb.rdrecord(str(tmp_path / "a"), physical=False)
    assert digital.calc_checksum() == [total % 65536 for total in wfdb.rdheader(str(tmp_path / "a")).checksum]
    notes = wfdb.rdann(str(tmp_path / "a"), "atr")
    assert (notes.sample.tolist(), notes.symbol, notes.aux_note[1]) == (
        [500, 500, 2000],
        ["V", '"', "X"],
        "VP",
    )


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize(
    ("samples", "rate", "stored"),
    [(4027, 977, 5 * 977), (3522, 1000, 3522), (154_500, 1000, 154_500), (1228, 128, 1228)],
)
def test_pyedflib_reads_our_file(tmp_path, suffix, samples, rate, stored):
    recording = noise(samples, rate, annotations=NOTES)
    write(recording, tmp_path / f"a{suffix}")
    with pyedflib.EdfReader(str(tmp_path / f"a{suffix}")) as peer:
        assert (peer.getSignalLabels(), peer.getNSamples()[0]) == (["I", "RV d"], stored)
        assert peer.getSampleFrequency(0) == pytest.approx(rate)
        assert_allclose(peer.readSignal(1)[:samples], recording["RV d"], atol=1e-4)
        assert list(peer.readAnnotations()[2][:4]) == [label for _, label in NOTES]


def test_old_annotations_do_not_outlive_their_record(tmp_path):
    write(noise(annotations=NOTES), tmp_path / "a.hea")
    write(noise(), tmp_path / "a.hea")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.dat", "a.hea"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_leaves_the_earlier_output(tmp_path, suffix):
    write(noise(annotations=NOTES), tmp_path / f"a{suffix}")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match="same channels"), open_writer(tmp_path / f"a{suffix}") as append:
        append(noise(10))
        append(noise(10).select(["I"]))
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("name", "message"), [("a.xlsx", r"\.csv"), ("my ecg.hea", "my_ecg.hea")])
def test_a_bad_name_is_refused_before_any_work(tmp_path, name, message):
    with pytest.raises(InputError, match=message), open_writer(tmp_path / name):
        pytest.fail("entered")


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_taking_a_span_holds_only_that_span(tmp_path, suffix):
    recording = noise(1_000_000, 1000)
    write(recording, tmp_path / f"a{suffix}")
    read(tmp_path / f"a{suffix}", stop=1)  # imports
    tracemalloc.start()
    span = open_recording(tmp_path / f"a{suffix}").take(700_500, 701_700)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
    assert span.start == 700.5
    assert_allclose(span.signals, recording.signals[:, 700_500:701_700], atol=2e-4)


def test_edfio_reads_a_burst_of_annotations_that_does_not_widen_every_record(tmp_path):
    notes = [Annotation(at / 1000, "VS") for at in [*range(300), *range(99_700, 100_000)]]
    write(noise(100_000, 1000, annotations=notes), tmp_path / "a.edf")
    peer = edfio.read_edf(tmp_path / "a.edf", lazy_load_data=False)
    assert peer.is_continuous
    assert [(note.onset, note.text) for note in peer.annotations] == notes
    assert (tmp_path / "a.edf").stat().st_size < 1.1 * 400_000


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_memory_does_not_grow_with_the_length_written(tmp_path, suffix):
    def peak(blocks):
        tracemalloc.start()
        with open_writer(tmp_path / f"a{suffix}") as append:
            for at in range(blocks):
                append(noise(20_000, 1000, start=20 * at))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(3) > peak(30) / 1.3
