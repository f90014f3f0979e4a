"""Calibrating in the lab, and applying the model to what a device stores."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

import ecg2ecg
from ecg2ecg import InputError, InputWarning
from ecg2ecg.grid import grid_span
from ecg2ecg.io import emulate
from ecg2ecg.model.device_mismatch import clipping_and_blanking
from ecg2ecg.training import PatientData

LEADS = ["I", "II", "V1"]


def icd(**coil):
    channels = {"COIL1": {"band_hz": [2, 100], "range_mv": 16, "blank_ms": 40} | coil}
    return {"rate": 256, "bits": 8, "channels": channels | {"BIPOVD": {"band_hz": [20, 100], "range_mv": 16}}}


@pytest.fixture(scope="module")
def lab():
    return ecg2ecg.simulate("as_vp", duration=36).select([*LEADS, "BIPOA", "COIL1", "BIPOVD"])


@pytest.fixture(scope="module")
def model(lab):
    return ecg2ecg.fit(lab.crop(stop=24), implant=icd(), steps=100, hidden=16)


def episode(lab, **coil):
    return emulate(lab, icd(**coil)).crop(start=25)


def test_the_model_believes_a_device_whose_corners_are_a_fifth_off(lab, model):
    stored = episode(lab, band_hz=[2.4, 80])
    assert model.inputs == ("COIL1", "BIPOVD")
    assert model.synthesize(stored).believed > 0.8
    assert ecg2ecg.evaluate(model, stored).correlation > 0.95


def test_blanking_written_as_missing_samples_is_no_gap_and_the_markers_come_through(lab, model):
    stored = episode(lab)
    missing = replace(stored, signals=stored.signals.copy(), annotations=[])
    for time in (time for time, label in stored.annotations if label == "VP"):
        missing["COIL1"][(stored.time > time) & (stored.time < time + 0.04)] = np.nan
    ecg = model.synthesize(stored)
    np.testing.assert_allclose(model.synthesize(missing).signals, ecg.signals, atol=1e-6)
    markers = [[note for note in one.annotations if note.label in ("AS", "VP")] for one in (ecg, stored)]
    assert len(markers[1]) > 20 and markers[0] == [(pytest.approx(time), label) for time, label in markers[1]]


@pytest.mark.parametrize(
    ("coil", "message"),
    [
        ({"band_hz": [10, 100]}, "COIL1 is high-pass filtered"),
        ({"range_mv": 0.7}, "COIL1 is clipped at 0.69 mV"),
        ({"blank_ms": 120}, r"COIL1 is blanked for 1[12]\d ms"),
    ],
)
def test_another_filter_range_or_blanking_is_named_with_the_remedy(lab, model, coil, message):
    with pytest.warns(InputWarning, match=f"{message}.*--implant FILE"):
        model.synthesize(episode(lab, **coil))


def test_counts_without_a_gain_are_recognized(lab, model):
    stored = episode(lab).select(model.inputs)
    with pytest.warns(InputWarning, match="ADC counts.*--unit"):
        model.synthesize(replace(stored, signals=8 * stored.signals))


def test_a_model_of_the_lab_names_the_remedy_for_a_devices_file(fitted, sinus):
    device = {"rate": 256, "channels": {"BIPOVD": {"band_hz": [20, 100]}}}
    with pytest.raises(InputError, match="--implant FILE"):
        fitted("tcn").synthesize(emulate(sinus, device))
    with pytest.warns(InputWarning, match="BIPOVD is high-pass filtered at about 20 Hz.*--implant FILE"):
        fitted("wiener_direct").synthesize(emulate(sinus, device).crop(start=16))


def test_the_command_keeps_the_description_and_scores_the_devices_signal(run, lab, tmp_path):
    ecg2ecg.write(lab, path := tmp_path / "lab.hea")
    (tmp_path / "icd.yaml").write_text(yaml.safe_dump(icd()))
    flags = "--implant", tmp_path / "icd.yaml", "model=wiener_direct", "split=fraction"
    assert run("fit", path, "--out", tmp_path / "a", *flags).status == 0
    assert run("fit", path, "--out", tmp_path / "b", "--config", tmp_path / "a").status == 0
    assert ecg2ecg.load(tmp_path / "b").assessment.implant == icd() | {
        "channels": {name: {"blank_ms": None} | keys for name, keys in icd()["channels"].items()}
    }
    later = json.loads((tmp_path / "a" / "metrics.json").read_text())["scores"]
    result = run("evaluate", tmp_path / "a", path, "--start", later["start"], "--json")
    assert "scored as that would store it" in result.err
    assert json.loads(result.out)["correlation"] == pytest.approx(later["correlation"], abs=0.01)
    assert "fitted on" in run("evaluate", tmp_path / "a", path).err


def test_the_search_for_a_wiring_fault_does_not_try_all_pairs_of_many_inputs(monkeypatch, sinus):
    mix = np.random.default_rng(0).normal(size=(60, 9)) @ sinus.signals[12:]
    names = [f"E{row}" for row in range(60)]
    recording = replace(sinus, signals=[sinus["II"], *mix], names=["II", *names], units=())
    many = ecg2ecg.fit(recording.crop(stop=15), model="wiener_indirect")
    monitor, calls = many.synthesizer.monitor, []
    monkeypatch.setattr(monitor, "misfit", lambda x: calls.append(1) or type(monitor).misfit(monitor, x))
    swapped = [names[40], *names[1:40], names[0], *names[41:]]
    with pytest.warns(InputWarning, match="leave out your wiring"):
        many.synthesize(recording.crop(start=16, stop=21), inputs=swapped)
    assert len(calls) <= 20


def test_the_labs_own_signal_is_recognized_by_its_rate(lab, model):
    with pytest.warns(InputWarning, match="implant at 256 Hz.*convert --implant"):
        model.synthesize(lab.crop(start=25))


@pytest.mark.parametrize("rhythm", ["ischaemia_anterior", "ischaemia_lateral", "rbbb", "vt_outflow"])
def test_a_change_of_the_heart_is_not_blamed_on_a_filter(sinus, rhythm, recwarn):
    proxy = ecg2ecg.fit(sinus.crop(stop=15), ["I", "V2"], ["V5"], model="wiener_direct")
    assert proxy.synthesize(ecg2ecg.simulate(rhythm, duration=8)).believed < 0.8
    assert not [warning for warning in recwarn if "--implant" in str(warning.message)]


@pytest.mark.parametrize("rate", [400, 512])
def test_the_targets_end_with_the_devices_signal_wherever_the_span_ends(lab, rate):
    for samples in range(13_000, 13_008):
        data = PatientData(lab.take(0, samples).select(["II", "COIL1"]), implant={"rate": rate})
        assert grid_span(data.surface) == grid_span(data.egm) == (0, data.reference.samples)


@pytest.mark.parametrize("blank_ms", [0, 40])
def test_without_markers_blanking_is_told_from_the_rests_of_a_coarse_signal(lab, blank_ms):
    signal = episode(lab, blank_ms=blank_ms, range_mv=2)["COIL1"]
    if not blank_ms:  # It rests for 16 ms at a time, on steps that are coarser than its finest.
        signal = np.append(np.repeat(np.rint(signal[::4] / 0.05) * 0.05, 4), [1e-3, 2e-3])
    found = clipping_and_blanking(ecg2ecg.Recording([signal], ["COIL1"], 256), None, np.array([True]))
    assert found == ["COIL1 is blanked for 43 ms after a pace (blank_ms)"] * bool(blank_ms)


def test_a_resting_ecg_is_not_taken_for_blanked(data):
    ecg = ecg2ecg.read(data / "ptb-xl/records500/00000/00002_hr.hea")
    assert not clipping_and_blanking(ecg, None, np.ones(12, dtype=bool))
