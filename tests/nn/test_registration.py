import numpy as np
import pytest
import torch
from scipy.linalg import orthogonal_procrustes
from scipy.stats import ortho_group

import ecg2ecg
from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.leads import INDEPENDENT_LEADS, LEADS, VCG_MATRICES
from ecg2ecg.methods.parts.loops import register_mean_loops
from ecg2ecg.nn.descent import descend
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration


def loop(axes=3, delay=0.0):
    """A smooth loop that is known between its samples too."""
    time = (np.arange(128) - 60 - delay) / 8
    waves = np.stack([np.ones_like(time), time, time**2 - 0.5]) * np.exp(-(time**2))
    return torch.tensor(waves[:axes], dtype=torch.float32)


def orthonormal(axes, seed):
    return torch.tensor(ortho_group.rvs(axes, random_state=seed), dtype=torch.float32)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-4), (0.02, 0.05)])
@pytest.mark.parametrize(("seed", "delay"), [(0, -6), (1, 0), (2, 3), (4, 6)])
def test_eq_9_to_11_recover_scale_rotation_and_shift(axes, noise, tolerance, seed, delay):
    rotation, layer = orthonormal(axes, seed), Registration(axes, 6)
    target = 2.5 * rotation @ loop(axes, delay)
    random = torch.Generator().manual_seed(seed)
    layer.fit(loop(axes), target + noise * torch.randn(target.shape, generator=random))
    assert layer.delay.item() == delay
    assert layer.scale.item() == pytest.approx(2.5, abs=tolerance)
    torch.testing.assert_close(layer.rotation, rotation, atol=tolerance, rtol=0)
    torch.testing.assert_close(layer(loop(axes)), target, atol=2 * tolerance, rtol=0)


def test_eq_9_is_scipys_procrustes_solution():
    source, target = torch.randn(2, 3, 50, generator=torch.Generator().manual_seed(0))
    layer = Registration(3, 0)
    layer.fit(source, target)
    rotation, match = orthogonal_procrustes(source.T, target.T)
    np.testing.assert_allclose(layer.rotation.detach(), rotation.T, atol=1e-5)
    assert layer.scale.item() == pytest.approx(match / source.square().sum().item(), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_planar_loop_is_recovered_within_its_plane(seed):
    plane, rotation, layer = orthonormal(3, 10 + seed)[:, :2], orthonormal(3, seed), Registration(3, 6)
    layer.fit(plane @ loop(2), 0.4 * rotation @ plane @ loop(2, -2))
    assert (layer.delay.item(), layer.scale.item()) == pytest.approx((-2, 0.4), abs=1e-4)
    torch.testing.assert_close(layer.rotation @ plane, rotation @ plane, atol=1e-4, rtol=0)
    torch.testing.assert_close(layer.rotation @ layer.rotation.T, torch.eye(3), atol=1e-5, rtol=0)


def test_a_planar_loop_is_not_mirrored_onto_itself():
    flat, layer = loop() * torch.tensor([[1], [1], [0]]), Registration(3, 6)
    layer.fit(flat, flat)
    torch.testing.assert_close(layer.rotation, torch.eye(3))


def test_a_silent_loop_stays_silent():
    layer = Registration(3, 6)
    layer.fit(torch.zeros(3, 128), loop())
    assert not layer(torch.zeros(3, 128)).any()


@pytest.mark.parametrize("delay", [1.3, 2.0])
def test_gradcheck(delay):
    layer = Registration(3, 6).double()

    def apply(signal, turn, log_scale, delay):
        return torch.func.functional_call(
            layer, {"turn": turn, "log_scale": log_scale, "delay": delay}, signal
        )

    values = loop()[:, 50:70], 0.3 * orthonormal(3, 0), torch.tensor(0.2), torch.tensor(delay)
    assert torch.autograd.gradcheck(apply, [value.double().requires_grad_() for value in values])


@pytest.mark.parametrize("delay", [2.4, -5.7, 5.6])
def test_refining_finds_a_fractional_shift_and_keeps_the_rotation_orthonormal(delay):
    rotation, layer = orthonormal(3, 1), Registration(3, 6)
    target = 1.7 * rotation @ loop(delay=delay)
    layer.fit(loop(), target)
    descend(layer.parameters(), lambda: (layer(loop()) - target).square().mean(), 50)
    assert (layer.delay.item(), layer.scale.item()) == pytest.approx((delay, 1.7), abs=0.03)
    torch.testing.assert_close(layer.rotation, rotation, atol=5e-3, rtol=0)
    torch.testing.assert_close(layer.rotation @ layer.rotation.T, torch.eye(3), atol=1e-5, rtol=0)


def test_figure_4_pca_and_dower_loops_nearly_coincide(data):
    correlations = []
    for path in sorted(data.glob("ptbdb/*/*.hea")):
        ecg = reference(ecg2ecg.read(path).crop(stop=15).select(LEADS))
        dower = torch.from_numpy(VCG_MATRICES["dower"] @ ecg.select(INDEPENDENT_LEADS).signals).float()
        leads, pca, layer = torch.from_numpy(ecg.signals).float(), PCA(12, 3), Registration(3, 6)
        pca.fit(leads)
        register_mean_loops(layer, pca(leads), dower, torch.from_numpy(find_beats(ecg.signals, ecg.rate)))
        assert layer.delay.item() == 0
        correlations.append(np.corrcoef(layer(pca(leads)).detach().flatten(), dower.flatten())[0, 1])
    assert min(correlations) > 0.9
    assert np.mean(correlations) > 0.95
