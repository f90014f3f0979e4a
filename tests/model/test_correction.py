"""The output follows what the inputs show, and the model says where it cannot."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import butter, sosfilt

import ecg2ecg
from ecg2ecg.correction.far_field import fit_far_field
from ecg2ecg.leads import LEADS
from ecg2ecg.training import PatientData, lightning_module

THREE = ["I", "II", "V2"]


class Net(torch.nn.Sequential):
    past = ahead = 32

    def __init__(self, inputs, outputs):
        first = torch.nn.Conv1d(inputs, 16, 65, padding="same")
        super().__init__(first, torch.nn.GELU(), torch.nn.Conv1d(16, outputs, 1))


@pytest.fixture(scope="module")
def ill():
    """Healthy for 16 s, and then with an anterior ST elevation."""
    return ecg2ecg.simulate("ischaemia_anterior", duration=26, onset=16)


@pytest.fixture(scope="module")
def model(ill):
    return ecg2ecg.fit(ill.crop(stop=15), THREE, steps=80, hidden=16)


def st_level(model, recording, lead):
    row = ecg2ecg.evaluate(model, recording).clinical["st_level_uv"]["leads"][lead]
    return row["synthesized"], row["measured"]


def test_an_st_shift_is_drawn_and_without_the_correction_it_is_erased(ill, model):
    plain = ecg2ecg.fit(ill.crop(stop=15), THREE, steps=80, hidden=16, correction=False)
    (drawn, true), (erased, _) = (st_level(one, ill.crop(start=18), "V3") for one in (model, plain))
    assert true > 200 and drawn > 0.7 * true and erased < 0.5 * true
    assert model.sees["ST-T"] > plain.sees["ST-T"] + 0.2
    assert model.correlation > plain.correlation - 0.01
    assert model.stream(1000).latency_ms - plain.stream(1000).latency_ms == pytest.approx(125, abs=1)


@pytest.mark.filterwarnings("ignore:The span is short")
def test_a_faint_far_field_beside_local_deflections_corrects_nothing(ill):
    ecg = ill.crop(stop=15).select(THREE)
    lead, noise = ecg.signals[1], np.random.default_rng(0).normal(size=ecg.samples)
    slow, sharp = (
        sosfilt(butter(4, band, "band", fs=1000, output="sos"), noise) for band in ([3, 30], [90, 200])
    )
    noisy = lead + 0.65 * lead.std() * slow / slow.std()
    local = noisy + lead.std() * sharp / sharp.std()
    recording = ecg2ecg.Recording(np.vstack([ecg.signals, noisy, local]), [*THREE, "Coil", "CS12"], 1000)
    module = lightning_module(PatientData(recording, ["Coil", "CS12"]), remix=0)
    far_field = fit_far_field(module.pipeline.frontend, module.pipeline.method, module.examples)
    assert far_field.explained.tolist() == pytest.approx([0.7, 0.7], abs=0.08)
    assert far_field.suitable.tolist() == [True, False]


def test_a_span_that_begins_within_a_beat_gets_no_wave_from_the_correction(ill, model):
    plain = deepcopy(model)
    plain.synthesizer.pipeline.correction = None
    peak = ill.time[np.abs(ill.crop(stop=4)["II"]).argmax()]
    later = ill.crop(peak, peak + 6)
    added = (model.synthesize(later).signals - plain.synthesize(later).signals)[:, :100]
    assert np.abs(added).max() < 0.1 * np.abs(later["II"]).max()


def test_a_users_network_draws_an_unseen_beat_as_wide_as_it_is():
    recording = ecg2ecg.simulate("premature", duration=30, ectopy_from=16)
    model = ecg2ecg.fit(recording.crop(stop=15), THREE, model=Net, steps=60)
    premature = ecg2ecg.evaluate(model, recording.crop(start=15.5)).beat_types["V"]
    assert premature["correlation"] > 0.65 and premature["flagged"] == premature["beats"]
    assert premature["clinical"]["qrs_duration_ms"]["error"] < 20


def test_the_segment_that_changed_is_named_from_its_onset_and_expects_nothing(ill, model):
    beats = [beat for beat in model.synthesize(ill).beats if beat.reason != "edge"]
    assert {(beat.reason, beat.changed) for beat in beats if beat.time < 16} == {("", "")}
    later = [beat for beat in beats if beat.time > 17]
    assert all("ST-T" in beat.changed and "P" not in beat.changed.split() for beat in later)
    assert {beat.expected_r for beat in later} == {None} and len(later) > 5


def test_missing_p_waves_are_flagged_as_that_alone(ill, model):
    sinus = ill.crop(stop=16)
    signals = sinus.signals.copy()
    for time, label in sinus.annotations:
        if label == "N" and time > 6:
            first, last = (round(1000 * (time + lag)) for lag in (-0.26, -0.06))
            signals[:, first:last] = np.linspace(signals[:, first], signals[:, last], last - first).T
    beats = model.synthesize(replace(sinus, signals=signals)).beats
    assert {(beat.reason, beat.changed) for beat in beats if 10 < beat.time < 15} == {("changed", "P")}


def test_a_stream_gives_the_corrected_ecg_band_and_changes_of_the_whole(ill, model):
    egm, stream = ill.select(THREE).crop(start=12), model.stream(1000, interval=True)
    blocks = [stream.push(egm.take(first, first + 130)) for first in range(0, egm.samples, 130)]
    blocks.append(stream.flush())
    whole = model.synthesize(egm, interval=True)
    np.testing.assert_allclose(np.hstack([block.signals for block in blocks]), whole.signals, atol=1e-3)
    rows = [(beat.time, beat.reason, beat.changed) for block in blocks for beat in block.beats]
    assert rows == [(beat.time, beat.reason, beat.changed) for beat in whole.beats]


def test_the_file_keeps_the_correction(ill, model, tmp_path):
    model.save(tmp_path)
    loaded, later = ecg2ecg.load(tmp_path), ill.crop(start=18)
    np.testing.assert_array_equal(loaded.synthesize(later).signals, model.synthesize(later).signals)
    assert loaded.sees == model.sees


def test_a_healthy_episode_is_doubted_only_at_its_ends(ill, model):
    beats = [
        beat
        for start in np.arange(0, 5, 0.37)
        for beat in model.synthesize(ill.crop(start, start + 10)).beats
    ]
    assert {beat.reason for beat in beats} == {"", "edge"}
    assert np.mean([beat.flagged for beat in beats]) < 0.15


def test_a_change_is_counted_even_in_a_span_that_is_all_edge(ill, model):
    beats = model.synthesize(ill.crop(20, 22.5)).beats
    assert any(beat.reason != "edge" and "ST-T" in beat.changed for beat in beats)


def test_a_good_mean_r_is_not_called_good_where_the_band_misses(run, fitted, ill, tmp_path):
    fitted("tcn").save(tmp_path)
    ecg2ecg.write(ill, tmp_path / "ill.hea")
    out = run("evaluate", tmp_path, tmp_path / "ill.hea", "--start", 18).out
    assert "Verdict: good" not in out and "ST error (µV): I " in out
    assert "The ST level and T wave are those of the calibration" in out


def test_a_pasted_template_sees_nothing(fitted):
    assert max(fitted("template").sees.values()) < 0.1


def test_the_far_field_of_a_filtered_mix_of_leads_is_found_and_noise_has_none(sinus):
    leads = sinus.select(LEADS)
    coil = sosfilt(butter(1, 3, "high", fs=1000, output="sos"), leads["V1"] - 2 * leads["II"])
    noise = np.random.default_rng(0).normal(size=leads.samples)
    recording = ecg2ecg.Recording(np.vstack([leads.signals, coil, noise]), [*LEADS, "coil", "noise"], 1000)
    module = lightning_module(PatientData(recording, ["coil", "noise"]))
    far_field = fit_far_field(module.pipeline.frontend, module.pipeline.method, module.examples)
    assert far_field.explained[0] > 0.97 and far_field.explained[1] < 0.05
    gains = np.abs(np.fft.rfft(far_field.response[0].numpy(), 128))
    assert gains[3] / gains[12] == pytest.approx(0.707 / 0.970, abs=0.08)  # of a first-order filter at 3 Hz
