import pytest
import torch
from pretend_cuda import Cards

from ecg2ecg.solvers.bayesian import (
    Search,
    TrainingSet,
    effective_parameters,
    nguyen_widrow,
    with_best_output,
)
from ecg2ecg.solvers.cholesky import invert_factor
from ecg2ecg.solvers.jacobian import Jacobian

UNITS = 4


def network(weights, taps):
    first, second, bias = weights[: -UNITS - 1].view(UNITS, -1), weights[-UNITS - 1 : -1], weights[-1]
    return torch.tanh(taps @ first[:, :-1].T + first[:, -1]) @ second + bias


def problem(samples=120, rows=1000, noise=0.05, taps=3, seed=0):
    torch.manual_seed(seed)
    inputs = 2 * torch.rand(samples, taps).double() - 1
    targets = torch.stack([torch.sin(2 * inputs[:, 0]) * inputs[:, 1], inputs[:, 2] ** 2])
    targets += noise * torch.randn(2, samples)
    weights = with_best_output(nguyen_widrow(2, taps, UNITS).double(), inputs, targets)
    return Search(weights, [TrainingSet(inputs, targets)], curvature_samples=rows, tolerance=1e-4), inputs


def autograd_jacobian(weights, taps):
    return torch.autograd.functional.jacobian(lambda weights: network(weights, taps), weights)


def test_the_jacobian_equals_autograds():
    solver, taps = problem()
    factors = Jacobian.at(solver.weights, solver.inputs)
    plain = torch.stack([autograd_jacobian(weights, taps) for weights in solver.weights])
    step, residuals = torch.randn_like(solver.weights), torch.randn_like(solver.targets)
    torch.testing.assert_close(factors.times(step), (plain @ step[..., None])[..., 0])
    torch.testing.assert_close(factors.transposed_times(residuals), (residuals[:, None] @ plain)[:, 0])
    torch.testing.assert_close(factors.gram(), plain @ plain.mT)


def objective(weights, taps, target, alpha, beta):
    return beta * (network(weights, taps) - target).square().sum() + alpha * weights @ weights


def plain_step(weights, taps, target, alpha, beta, damping):
    """Foresee and Hagan's step on the whole Hessian, then ridge regression for the output layer; and γ."""
    jacobian, identity = autograd_jacobian(weights, taps), torch.eye(len(weights))
    hessian = beta * jacobian.T @ jacobian + alpha * identity
    gradient = beta * jacobian.T @ (network(weights, taps) - target) + alpha * weights
    trial = weights - torch.linalg.solve(hessian + damping * identity, gradient)
    design = autograd_jacobian(trial, taps)[:, -UNITS - 1 :]
    ridge = alpha / beta * torch.eye(UNITS + 1)
    trial[-UNITS - 1 :] = torch.linalg.solve(design.T @ design + ridge, design.T @ target)
    return trial, len(weights) - alpha * hessian.inverse().trace()


def test_each_step_of_the_batched_dual_solver_is_the_plain_one():
    solver, taps = problem()
    outcomes = set()
    for step in range(12):
        before = (solver.weights, solver.gamma, solver.alpha, solver.beta, solver.damping)
        state = [value.clone() for value in before]
        solver.step()
        for index, (weights, gamma, alpha, beta, damping) in enumerate(zip(*state, strict=True)):
            given = taps, solver.targets[index], alpha, beta
            trial, fresh_gamma = plain_step(weights, *given, damping)
            better = bool(objective(trial, *given) < objective(weights, *given))
            outcomes.add(better)
            weights, damping = (trial, damping / 2) if better else (weights, max(4 * damping, alpha))
            gamma = gamma if step % 4 else fresh_gamma
            error = (network(weights, taps) - solver.targets[index]).square().sum()
            torch.testing.assert_close(solver.weights[index], weights, atol=1e-5, rtol=1e-5)
            expected = [damping, gamma, gamma / (2 * weights @ weights), (len(taps) - gamma) / (2 * error)]
            found = [solver.damping[index], solver.gamma[index], solver.alpha[index], solver.beta[index]]
            torch.testing.assert_close(found, expected, atol=0, rtol=1e-4)
    assert outcomes == {True, False}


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
    for rows in (600, 64):
        # About one start in ten ends in a local minimum, so take the best of three.
        solvers = [train(problem(samples=600, rows=rows, noise=0.1, seed=seed)[0], 40) for seed in range(3)]
        noise = torch.stack([(2 * solver.beta).rsqrt() for solver in solvers]).amin(dim=0)
        assert noise.tolist() == pytest.approx([0.1, 0.1], rel=0.1)


def test_more_weights_than_samples():
    solver = problem(samples=30, taps=20)[0]
    before = solver.error.clone()
    train(solver, 20)
    assert solver.weights.shape[1] > 30 and solver.weights.isfinite().all()
    assert ((solver.gamma >= 0) & (solver.gamma <= 30)).all()
    assert solver.error.sum() < before.sum()


def test_a_factor_that_is_inverted_by_halves_is_inverted():
    torch.manual_seed(0)
    factor = (torch.randn(2, 101, 101).double() / 10).tril() + 2 * torch.eye(101)
    torch.testing.assert_close(invert_factor(factor), torch.linalg.inv(factor))


def test_training_sets_that_share_a_gpus_batch_end_as_each_does_alone():
    start, taps = problem(samples=150)
    sets = [TrainingSet(taps, start.targets), TrainingSet(2 * taps[:90], start.targets[:, :90])]
    settings = {"curvature_samples": 32, "tolerance": 0.02}
    alone = [train(Search(start.weights, [one], **settings), 12) for one in sets]
    with Cards().installed():
        moved = [TrainingSet(*(part.cuda() for part in one)) for one in sets]
        together = train(Search(start.weights.repeat(2, 1), moved, **settings), 12)
        weights = together.weights.cpu()
    assert together.rows == [one.rows[0] for one in alone] and together.rows[0] != together.rows[1]
    torch.testing.assert_close(weights, torch.cat([one.weights for one in alone]), atol=1e-6, rtol=1e-6)
    torch.testing.assert_close(together.beta, torch.cat([one.beta for one in alone]), atol=0, rtol=1e-6)


def test_a_state_without_its_errors_resumes_as_those_of_the_first_release_must():
    whole, resumed = train(problem()[0], 5), problem()[0]
    released = ("weights", "gamma", "damping", "stalls", "rows", "steps")
    resumed.load_state_dicts([{name: state[name] for name in released} for state in whole.state_dicts()])
    torch.testing.assert_close(train(resumed, 3).weights, train(whole, 3).weights)
