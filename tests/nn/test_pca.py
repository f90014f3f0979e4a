import numpy as np
import torch
from torch.func import functional_call

from ecg2ecg.nn.pca import PCA


def mixed(channels, sources, seed=0):
    generator = torch.Generator().manual_seed(seed)
    mixing, values = (
        torch.randn(*shape, generator=generator) for shape in [(channels, sources), (sources, 200)]
    )
    return (mixing.double() @ values.double()) + 3


def test_the_axes_are_those_of_numpys_svd_with_fixed_signs():
    signals, pca = mixed(5, 5), PCA(5, 3).double()
    pca.fit(signals)
    axes = np.linalg.svd(signals.numpy() - signals.numpy().mean(axis=1, keepdims=True))[0][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(3)])
    np.testing.assert_allclose(pca.basis, axes, atol=1e-9)


def test_rank_deficient_input_comes_back_whole_with_finite_gradients():
    signals, pca = mixed(6, 2).requires_grad_(), PCA(6, 3, trainable=True).double()
    pca.fit(signals)
    torch.testing.assert_close(pca.inverse(pca(signals)), signals)
    pca(signals).square().sum().backward()
    assert signals.grad.isfinite().all() and pca.turn.grad.isfinite().all()


def test_gradcheck():
    signals, pca = mixed(3, 3)[:, :5], PCA(3, 2, trainable=True).double()
    pca.fit(signals)
    turn = torch.full((3, 3), 0.1).double().triu().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda turn, signals: functional_call(pca, {"turn": turn}, signals), (turn, signals.requires_grad_())
    )


def test_training_turns_the_axes_and_keeps_them_orthonormal():
    signals, pca = mixed(4, 4), PCA(4, 2, trainable=True).double()
    pca.fit(signals)
    before, optimizer = pca.basis.detach(), torch.optim.Adam(pca.parameters(), lr=0.1)
    for _ in range(20):
        optimizer.zero_grad()
        (pca(signals) - signals[:2]).square().mean().backward()
        optimizer.step()
    assert (pca.basis - before).abs().max() > 0.1
    torch.testing.assert_close(pca.basis.T @ pca.basis, torch.eye(2).double())
