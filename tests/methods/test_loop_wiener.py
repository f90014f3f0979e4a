from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import ortho_group

import ecg2ecg
from ecg2ecg.methods.loop_wiener import tie_axes

CHEST = ["V1", "V3", "V4", "V5", "V6"]


@pytest.fixture(scope="module")
def patient():
    return ecg2ecg.simulate("sinus", duration=34, rate=512)


def turned(patient, axes=3, delay=0):
    """Leads that span `axes` dimensions, and electrograms that are the same loop scaled, turned and early."""
    loop = patient.select(["I", "II", "V2"][:axes]).signals
    leads = ortho_group.rvs(5, random_state=0)[:, :axes] @ loop
    egm = 4 * ortho_group.rvs(3, random_state=1)[:, :axes] @ np.roll(loop, -delay, axis=1)
    return replace(patient, signals=np.vstack([leads, egm]), names=[*CHEST, "A", "B", "C"], units=())


def held_out(recording, inputs, **options):
    model = ecg2ecg.fit(recording.crop(stop=22), inputs, CHEST, **{"model": "loop_wiener"} | options)
    return ecg2ecg.evaluate(model, recording.crop(27, 38))


@pytest.mark.parametrize("per_beat", [False, True])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_eq_16_undoes_a_scaled_turned_and_shifted_loop_with_one_tap(patient, axes, per_beat):
    scores = held_out(turned(patient, axes, 12), ["A", "B", "C"], k=1, lookahead_ms=0, per_beat=per_beat)
    assert scores.correlation > 0.995
    assert scores.amplitude_ratio == pytest.approx(1, abs=0.02)


def test_two_electrodes_give_a_planar_loop(patient):
    model = ecg2ecg.fit(patient.crop(stop=22), ["PROXVD", "COIL2"], CHEST, model="loop_wiener")
    ecg = model.synthesize(patient.crop(start=27)).signals
    assert np.linalg.matrix_rank(np.cov(ecg), tol=1e-8) == 2
    assert ecg2ecg.evaluate(model, patient.crop(start=27)).correlation > 0.8


@pytest.mark.filterwarnings("ignore:The target V1 is a copy")
def test_a_pca_per_beat_follows_electrodes_that_turn_and_the_fixed_basis_does_not(patient):
    recording = turned(patient, 2)
    signals, cosine, sine = recording.signals.copy(), np.cos(0.25), np.sin(0.25)
    signals[5:7, 24 * 512 :] = np.array([[cosine, -sine], [sine, cosine]]) @ signals[5:7, 24 * 512 :]
    fixed, per_beat = (
        held_out(replace(recording, signals=signals), ["A", "B", "C"], per_beat=choice).rmse_uv
        for choice in (False, True)
    )
    assert per_beat < fixed / 2


def test_a_beats_axes_take_the_order_and_signs_of_the_training_basis():
    basis = torch.tensor(ortho_group.rvs(5, random_state=0)[:, :3])
    shuffled = torch.stack([basis[:, [2, 0, 1]] * torch.tensor([1, -1, -1]), -basis])
    torch.testing.assert_close(tie_axes(shuffled, basis), basis.expand(2, -1, -1))


def test_refining_finds_a_shift_of_half_a_sample(patient):
    plain, refined = (
        held_out(turned(patient, delay=6), ["A", "B", "C"], k=1, lookahead_ms=0, refine_steps=steps).rmse_uv
        for steps in (0, 20)
    )
    assert refined < plain / 3


def test_refining_works_once_the_user_has_set_the_precision_of_float32(patient):
    if not hasattr(torch.backends.cudnn, "conv"):
        pytest.skip("needs the fp32_precision of torch 2.9")
    before, torch.backends.cudnn.conv.fp32_precision = torch.backends.cudnn.conv.fp32_precision, "ieee"
    try:
        assert held_out(turned(patient, delay=6), ["A", "B", "C"], k=1, refine_steps=2).correlation > 0.9
    finally:
        torch.backends.cudnn.conv.fp32_precision = before
    assert torch.backends.cudnn.enabled


def test_registration_lets_the_indirect_tdnn_use_electrograms_that_come_late(patient):
    late, small = turned(patient, delay=-14), {"model": "tdnn_indirect", "k": 1, "hidden": 3, "iterations": 8}
    plain, registered, refined = (
        held_out(late, ["A", "B", "C"], **small, **options)
        for options in ({}, {"registration": True}, {"registration": True, "refine_steps": 15})
    )
    assert plain.correlation < 0.9 < registered.correlation
    assert refined.rmse_uv < 0.95 * registered.rmse_uv


def test_registration_needs_the_indirect_tdnn(patient):
    with pytest.raises(ecg2ecg.InputError, match="tdnn_indirect"):
        ecg2ecg.fit(patient, model="tdnn_direct", registration=True)


@pytest.mark.parametrize("per_beat", [False, True])
def test_three_leads_give_the_other_chest_leads_on_ptbdb(data, per_beat):
    records = [ecg2ecg.read(path) for path in sorted(data.glob("ptbdb/*/*.hea"))]
    scores = [held_out(record, ["I", "II", "V2"], per_beat=per_beat).correlation for record in records]
    assert np.mean(scores) >= 0.95
