from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.beats.drawn import BeatFinder
from ecg2ecg.quality import find_faults
from ecg2ecg.trust.band import Band


def test_the_band_covers_90_percent_of_new_errors_and_is_wider_where_they_are():
    torch.manual_seed(0)
    ecg = torch.sin(torch.arange(20_000) / 20)[None] ** 8
    calibration, later = (ecg + (0.02 + 0.1 * ecg) * torch.randn(1, 20_000) for _ in range(2))
    band = Band(1)
    band.fit(ecg, (calibration - ecg).abs())
    covered = (later - ecg).abs() <= band(ecg)
    assert [covered[part].float().mean() for part in (ecg < 0.1, ecg > 0.8)] == pytest.approx(
        [0.9] * 2, abs=0.05
    )


def test_the_interval_holds_the_synthesized_lead(fitted, sinus):
    ecg = fitted("tcn").synthesize(sinus, interval=True)
    assert ((ecg["V1_low"] < ecg["V1"]) & (ecg["V1"] < ecg["V1_high"])).all()


def test_normal_beats_are_found_and_not_flagged(fitted, sinus):
    later = sinus.crop(start=15)
    beats, truth = (
        fitted("tcn").synthesize(later).beats,
        [t for t, label in later.annotations if label == "N"],
    )
    assert [beat.time for beat in beats] == pytest.approx(truth, abs=0.06)
    assert not any(beat.flagged for beat in beats if 15.3 < beat.time < 23.7)  # The rest are cut short.


def test_premature_beats_unseen_in_training_are_flagged():
    patient = ecg2ecg.simulate("premature", duration=60, ectopy_from=20)
    model = ecg2ecg.fit(patient.crop(stop=19), ["BIPOA", "BIPOVD"], steps=60, hidden=16)
    types = ecg2ecg.evaluate(model, patient.crop(start=21)).beat_types
    assert types["V"]["flagged"] == types["V"]["beats"] > 2
    assert types["N"]["flagged"] <= 0.05 * types["N"]["beats"]


@pytest.mark.parametrize("reason", ["saturated", "flat", "novel"])
def test_a_fault_in_one_input_is_flagged_from_where_it_begins(fitted, sinus, reason):
    egm = sinus.select(["BIPOA", "BIPOVD"])
    height = np.abs(egm["BIPOVD"]).max()
    atrial, ventricular = {
        "saturated": (egm["BIPOA"], egm["BIPOVD"].clip(-height / 3, height / 3)),
        "flat": (0 * egm["BIPOA"], egm["BIPOVD"]),
        "novel": (egm["BIPOA"], sinus["DISTVG"]),  # The electrode has moved.
    }[reason]
    faulty = replace(egm, signals=np.where(egm.time < 18, egm.signals, [atrial, ventricular]))
    named = pytest.warns(ecg2ecg.InputWarning, match=r"fit: BIPOVD is clipped at [\d.]+ mV \(range_mv\)\. ")
    with named if reason == "saturated" else nullcontext():
        beats = fitted("tcn").synthesize(faulty).beats
    assert {beat.reason for beat in beats if beat.time < 17} == {""}
    assert {beat.reason for beat in beats if 18.5 < beat.time < 23.5} == {reason}


def test_a_deflection_that_draws_no_beat_is_found():
    ecg, egm = torch.zeros(2, 1, 1280)
    ecg[0, 100::200] = egm[0, 100::200] = 1
    finder = BeatFinder(channels=1)
    beats = finder.fit(ecg, egm, usable=torch.ones(1280, dtype=torch.bool))
    egm[0, 610] = 1
    assert (beats.tolist(), finder.undrawn(egm, beats).tolist()) == (list(range(100, 1280, 200)), [610])


def test_a_t_wave_taller_than_its_qrs_is_no_beat():
    phase = torch.arange(1280) % 128
    ecg = (0.3 * torch.exp(-((phase - 30) ** 2) / 2) + torch.exp(-((phase - 68) ** 2) / 72))[None]
    beats = BeatFinder(channels=1).fit(ecg, ecg, usable=torch.ones(1280, dtype=torch.bool))
    assert beats.tolist() == list(range(30, 1280, 128))


def test_lost_contact_is_flagged_each_second_in_blocks_as_in_the_whole(fitted, sinus):
    egm = sinus.select(["BIPOA", "BIPOVD"])
    egm = replace(egm, signals=egm.signals * np.where((egm.time > 8) & (egm.time < 16), 0.002, 1))
    stream = fitted("template").stream(egm.rate)
    blocks = [stream.push(egm.take(first, first + 1500)) for first in range(0, egm.samples, 1500)]
    for beats in (
        fitted("template").synthesize(egm).beats,
        [beat for block in blocks for beat in block.beats],
    ):
        assert [beat.time for beat in beats if beat.reason == "silent"][:5] == [11, 12, 13, 14, 15]


def test_a_stream_refuses_a_block_out_of_turn(fitted, sinus):
    stream = fitted("template").stream(sinus.rate)
    stream.push(sinus.crop(stop=5))
    with pytest.raises(ecg2ecg.InputError, match="stopped at 5 s"):
        stream.push(sinus.crop(start=20))


def test_a_model_that_saw_no_simultaneous_ecg_offers_no_band(sinus):
    model = ecg2ecg.fit(sinus.crop(stop=8), ["BIPOVD"], ["II"], model="event_nlms", ecg="generic")
    with pytest.raises(ecg2ecg.InputError, match="no 90 % band"):
        model.synthesize(sinus, interval=True)


def test_a_quiet_stretch_of_few_bits_is_not_saturated_but_a_cut_off_wave_is():
    time = np.arange(5000) / 250
    quiet = np.round(np.random.default_rng(0).normal(0, 2, len(time)).clip(-4, 4))
    signals = 0.005 * np.array([quiet, np.round(300 * np.sin(9 * time) ** 9).clip(-150, 150)])
    signals[1] += 0.005 * quiet * (np.abs(signals[1]) < 0.7)
    saturated = find_faults(ecg2ecg.Recording(signals, ["a", "b"], 250), time[100:-100:50])["saturated"]
    assert not saturated[0].any() and saturated[1].mean() > 0.95
