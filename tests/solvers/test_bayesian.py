import pytest
import torch

from ecg2ecg.solvers.bayesian import Search, effective_parameters, nguyen_widrow, with_best_output

UNITS = 4


def network(weights, taps):
    first, second, bias = weights[: -UNITS - 1].view(UNITS, -1), weights[-UNITS - 1 : -1], weights[-1]
    return torch.tanh(taps @ first[:, :-1].T + first[:, -1]) @ second + bias


def problem(samples=120, rows=1000, noise=0.05, taps=3):
    torch.manual_seed(0)
    inputs = 2 * torch.rand(samples, taps).double() - 1
    targets = torch.stack([torch.sin(2 * inputs[:, 0]) * inputs[:, 1], inputs[:, 2] ** 2])
    targets += noise * torch.randn(2, samples)
    weights = with_best_output(nguyen_widrow(2, taps, UNITS).double(), inputs, targets)
    return Search(weights, inputs, targets, curvature_samples=rows, tolerance=1e-4), inputs


def autograd_jacobian(weights, taps):
    return torch.autograd.functional.jacobian(lambda weights: network(weights, taps), weights)


def test_the_jacobian_equals_autograds():
    solver, taps = problem()
    factors = solver.jacobian(torch.arange(2))
    plain = torch.stack([autograd_jacobian(weights, taps) for weights in solver.weights])
    step, residuals = torch.randn_like(solver.weights), torch.randn_like(solver.residuals)
    torch.testing.assert_close(factors.times(step), (plain @ step[..., None])[..., 0])
    torch.testing.assert_close(factors.transposed_times(residuals), (residuals[:, None] @ plain)[:, 0])
    torch.testing.assert_close(factors.gram(), plain @ plain.mT)


def test_each_step_of_the_batched_dual_solver_is_foresee_and_hagans():
    solver, taps = problem()
    for _ in range(5):
        state = [value.clone() for value in (solver.weights, solver.alpha, solver.beta, solver.damping)]
        solver.step()
        for index, (weights, alpha, beta, damping) in enumerate(zip(*state, strict=True)):
            jacobian, identity = autograd_jacobian(weights, taps), torch.eye(len(weights))
            errors = network(weights, taps) - solver.targets[index]
            hessian = beta * jacobian.T @ jacobian + alpha * identity
            gradient = beta * jacobian.T @ errors + alpha * weights
            while True:
                trial = weights - torch.linalg.solve(hessian + damping * identity, gradient)
                error = (network(trial, taps) - solver.targets[index]).square().sum()
                if beta * error + alpha * trial @ trial < beta * errors @ errors + alpha * weights @ weights:
                    break
                damping = max(10 * damping, alpha)
            gamma = len(weights) - alpha * hessian.inverse().trace()
            torch.testing.assert_close(solver.weights[index], trial, atol=1e-5, rtol=1e-5)
            expected = [gamma, gamma / (2 * trial @ trial), (len(taps) - gamma) / (2 * error)]
            found = [solver.gamma[index], solver.alpha[index], solver.beta[index]]
            torch.testing.assert_close(found, expected, atol=0, rtol=1e-4)


def test_gamma_and_the_updates_reach_the_evidences_maximum_on_a_linear_problem():
    torch.manual_seed(0)
    design = torch.randn(40, 10).double() * torch.logspace(0, -2, 10)
    target, gram = design @ torch.randn(10).double() + 0.3 * torch.randn(40), design.T @ design
    alpha = beta = torch.ones(()).double()
    for _ in range(100):
        weights = torch.linalg.solve(gram + alpha / beta * torch.eye(10), design.T @ target)
        gamma = effective_parameters(gram[None], (alpha / beta)[None])[0]
        alpha, beta = (
            gamma / (2 * weights @ weights),
            (40 - gamma) / (2 * (design @ weights - target).square().sum()),
        )
    eigenvalues = beta * torch.linalg.eigvalsh(gram)
    assert gamma == pytest.approx((eigenvalues / (eigenvalues + alpha)).sum())
    assert effective_parameters((design @ design.T)[None], (alpha / beta)[None])[0] == pytest.approx(gamma)

    precisions = torch.stack([alpha, beta]).requires_grad_()
    covariance = design @ design.T / (2 * precisions[0]) + torch.eye(40) / (2 * precisions[1])
    torch.distributions.MultivariateNormal(torch.zeros_like(target), covariance).log_prob(target).backward()
    assert (precisions.grad * precisions).abs().max() < 1e-4


def train(solver, steps=80):
    for _ in range(steps):
        solver.step()
    return solver


def test_beta_finds_each_networks_noise_and_a_subset_of_rows_does_as_well():
    exact, subset = (train(problem(samples=600, rows=rows, noise=0.1)[0]) for rows in (600, 64))
    assert (2 * exact.beta).rsqrt().tolist() == pytest.approx([0.1, 0.1], rel=0.15)
    assert (subset.error < 1.15 * exact.error).all()


def test_more_weights_than_samples():
    solver = problem(samples=30, taps=20)[0]
    before = solver.error
    train(solver, 20)
    assert solver.weights.shape[1] > 30 and solver.weights.isfinite().all()
    assert ((solver.gamma >= 0) & (solver.gamma <= 30)).all()
    assert solver.error.sum() < before.sum()
