from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import correlate

import ecg2ecg
from ecg2ecg import InputError
from ecg2ecg.dsp.alignment import align
from ecg2ecg.dsp.lag import measure_offset
from ecg2ecg.leads import is_surface

INPUTS, LEADS = ["BIPOA", "BIPOVD"], ["I", "II", "V2"]


def out_of_step(recording, channels, lag_ms=0, drift_ppm=0):
    signals, time = recording.signals.copy(), recording.time
    for row in map(recording.names.index, channels):
        signals[row] = np.interp((time - lag_ms / 1000) / (1 + drift_ppm / 1e6), time, signals[row])
    return replace(recording, signals=signals)


@pytest.mark.parametrize(("lag_ms", "drift_ppm"), [(0, 0), (300, 0), (-300, 0), (0, 300), (1200, -500)])
def test_lag_and_drift_are_measured(sinus, lag_ms, drift_ppm):
    offset = measure_offset(out_of_step(sinus, INPUTS, lag_ms, drift_ppm), INPUTS, LEADS)
    assert offset.lag_ms == pytest.approx(lag_ms, abs=30 * bool(lag_ms))
    assert offset.drift_ppm == pytest.approx(drift_ppm, rel=0.1)


@pytest.mark.parametrize("lag_ms", [0, 2500])
def test_larger_deflections_of_other_beats_are_not_taken_for_a_lag_of_whole_beats(lag_ms):
    """Runs of paced beats, the usual shape here, alternate with runs of conducted ones."""
    recording = ecg2ecg.simulate("paced", duration=24).select(["COIL1", "I", "II"])
    moved = out_of_step(recording, ["COIL1"], lag_ms).crop(3.4, 23.4)
    assert measure_offset(moved, ["COIL1"], ["I", "II"]) == (pytest.approx(lag_ms, abs=30), 0)


@pytest.mark.parametrize("rhythm", ["sinus", "premature", "ap_vp", "loss_of_capture"])
@pytest.mark.parametrize("name", ["RA", "ch1"])
def test_an_atrial_channels_true_lead_is_no_fault(rhythm, name):
    recording = ecg2ecg.simulate(rhythm, duration=20, rate=500).select(["BIPOA", *LEADS])
    assert measure_offset(replace(recording, names=[name, *LEADS]), [name], LEADS) is None


@pytest.mark.parametrize("record", ["iaf2_ivc", "iaf8_tva"])
def test_the_far_field_in_real_atrial_channels_shows_the_lag(data, record):
    recording = ecg2ecg.read(data / "iafdb" / record, stop=40)
    leads = list(filter(is_surface, recording.names))
    inputs = [name for name in recording.names if name not in leads]
    assert measure_offset(recording, inputs, leads) == (0, 0)
    late = measure_offset(out_of_step(recording, inputs, 300, 300), inputs, leads)
    assert late == (pytest.approx(300, abs=30), pytest.approx(300, rel=0.2))


def test_aligning_by_given_figures_restores_the_signal_and_moves_the_markers(sinus):
    moved = replace(out_of_step(sinus, ["COIL1"], 250, 1000), annotations=[(10.26, "VS"), (10.26, "N")])
    restored = align(moved, ["COIL1"], lag_ms=250, drift_ppm=1000)
    assert np.abs(restored["COIL1"] - sinus["COIL1"])[1:23_000].max() < 0.03 * np.ptp(sinus["COIL1"])
    assert np.isnan(restored["COIL1"][-270:]).all() and np.array_equal(restored["II"], sinus["II"])
    assert restored.annotations == ((pytest.approx(10.0), "VS"), (10.26, "N"))


def test_a_lag_that_cannot_be_measured_is_asked_for(sinus):
    with pytest.raises(InputError, match="--lag"):
        align(sinus, ["BIPOA"])


def test_inspect_warns_in_ms_and_convert_mends_it(run, sinus, tmp_path):
    ecg2ecg.write(out_of_step(sinus.select(LEADS + INPUTS), INPUTS, 300, 400), tmp_path / "x.hea")
    warning = run("inspect", tmp_path / "x.hea").err
    assert " ms too late and drift by 10 ms" in warning and "--align BIPOA,BIPOVD" in warning
    assert (
        run("convert", tmp_path / "x.hea", "--out", tmp_path / "y.hea", "--align", "BIPOA,BIPOVD").status == 0
    )
    assert not run("inspect", tmp_path / "y.hea").err


def test_a_far_field_that_comes_earlier_than_any_normal_atrium_is_a_lag(data):
    recording = ecg2ecg.read(data / "iafdb" / "iaf8_tva", stop=40)
    leads = list(filter(is_surface, recording.names))
    inputs = [name for name in recording.names if name not in leads]
    early = measure_offset(out_of_step(recording, inputs, -300, 0), inputs, leads)
    assert early.lag_ms == pytest.approx(-300, abs=30)


@pytest.mark.parametrize("lag_ms", [60, 85, 110, -80])
def test_aligning_takes_out_a_small_lag_too(sinus, lag_ms):
    restored = align(out_of_step(sinus, INPUTS, lag_ms), INPUTS).crop(1, 23)
    products = correlate(restored["BIPOVD"], sinus.crop(1, 23)["BIPOVD"], "same")
    assert abs(products.argmax() - restored.samples // 2) < 20


def test_a_ventricular_channel_beside_a_narrow_qrs_complex_is_out_of_step(sinus):
    offset = measure_offset(out_of_step(sinus, INPUTS, 90), INPUTS, LEADS)
    assert offset.lag_ms == pytest.approx(90, abs=20)


@pytest.mark.parametrize("record", ["paced/107.hea", "episodes/files/in_step.hea"])
def test_wide_paced_beats_on_one_clock_are_in_step(data, record):
    recording = ecg2ecg.read(data / record, stop=30)
    assert measure_offset(recording, recording.names[:1], ["V1"]) == (0, 0)
